//! The limits of the file format. The writer rejects anything larger, and so does the reader, before it allocates.

/// The maximum number of rows in a row group.
pub const MAX_GROUP_ROWS: usize = crate::codec::MAX_CHUNK_LEN;
/// The maximum number of columns in a table.
pub const MAX_COLUMNS: usize = 100_000;
/// The maximum nesting depth of lists, structs and maps in a column's type.
pub const MAX_DEPTH: usize = 48;
/// The maximum size in bytes of a schema with its metadata, as Arrow IPC.
pub const MAX_SCHEMA_BYTES: usize = 32 << 20;
/// The maximum size in bytes of a footer.
pub const MAX_FOOTER_BYTES: usize = 128 << 20;
/// The maximum decompressed size in bytes of a row group, over all its columns.
pub const MAX_UNPACKED_BYTES: usize = crate::column::packed::MAX_UNPACKED;

/// The maximum number of items in one list column of a row group. Each counts as eight bytes.
pub(super) const MAX_ITEMS: usize = MAX_UNPACKED_BYTES / 8;
/// The maximum stored size of one part of a chunk: [`MAX_UNPACKED_BYTES`], plus room for framing.
pub(super) const MAX_PART_BYTES: usize = MAX_UNPACKED_BYTES + (1 << 20);
