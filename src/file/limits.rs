//! What a file may hold. The writer refuses more, and so does the reader, before it allocates.

/// Rows in a row group.
pub const MAX_GROUP_ROWS: usize = crate::codec::MAX_CHUNK_LEN;
/// Columns in a table.
pub const MAX_COLUMNS: usize = 100_000;
/// Levels of lists, structs and maps in a column's type.
pub const MAX_DEPTH: usize = 48;
/// Bytes in a schema with its metadata, as Arrow IPC.
pub const MAX_SCHEMA_BYTES: usize = 32 << 20;
/// Bytes in a footer.
pub const MAX_FOOTER_BYTES: usize = 128 << 20;
/// Bytes that a row group takes when it is decompressed, in all its columns together.
pub const MAX_UNPACKED_BYTES: usize = crate::column::packed::MAX_UNPACKED;

/// Items in one list of a row group. Each counts as eight bytes.
pub(super) const MAX_ITEMS: usize = MAX_UNPACKED_BYTES / 8;
/// Stored bytes in any one part of a chunk: the above, and room for what surrounds it.
pub(super) const MAX_PART_BYTES: usize = MAX_UNPACKED_BYTES + (1 << 20);
