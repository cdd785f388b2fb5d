//! Reads a Parquet footer, working around two quirks that the `parquet` crate mishandles.
//!
//! Some writers store private fields under Thrift field IDs that Parquet later assigned. Thrift's rule is to skip a
//! field of the wrong type, but the crate misreads it. Other writers use a dictionary offset of 0 to mean none. The
//! crate has no hook for either, so this module copies the footer without those fields.

use parquet::file::metadata::{FileMetaData, ParquetMetaData, ParquetMetaDataReader};

use crate::codec::wire::{Cursor, Put};
use crate::convert::input::Input;
use crate::error::{Error, Result};
use crate::file::Source;

const MAGIC: &[u8] = b"PAR1";
const ENCRYPTED_MAGIC: &[u8] = b"PARE";
const TRAILER: u64 = 8;

// The types of Thrift's compact protocol.
const TRUE: u8 = 1;
const FALSE: u8 = 2;
const BYTE: u8 = 3;
const I16: u8 = 4;
const I32: u8 = 5;
const I64: u8 = 6;
const DOUBLE: u8 = 7;
const BINARY: u8 = 8;
const LIST: u8 = 9;
const SET: u8 = 10;
const STRUCT: u8 = 12;
const MAX_DEPTH: usize = 32;

/// The Thrift field ID paths from the file's metadata to its encryption algorithm, and to each column chunk's metadata.
const ENCRYPTION: &[i64] = &[8];
const COLUMN: &[i64] = &[4, 1, 3];
/// The field ID paths to the keys and values of the file's key-value metadata.
const KEY: &[i64] = &[5, 1];
const VALUE: &[i64] = &[5, 2];
const DICTIONARY_OFFSET: i64 = 11;
/// The later fields of a column chunk's metadata, with their types.
const LATER_FIELDS: [(i64, u8); 4] = [(14, I64), (15, I32), (16, STRUCT), (17, STRUCT)];

fn refuse<T>(fault: &str) -> Result<T> {
    Err(Error::InvalidInput(fault.into()))
}

fn encrypted<T>() -> Result<T> {
    refuse("the Parquet file is encrypted, and Floe cannot decrypt it")
}

pub(super) fn binary_metadata(key: &str) -> Error {
    Error::InvalidInput(format!(
        "the metadata {key:?} is not UTF-8, as Arrow's must be; remove it, or write it as base64"
    ))
}

pub(super) fn read(file: &Input) -> Result<ParquetMetaData> {
    let size = file.size()?;
    match &file.read(0..size.min(MAGIC.len() as u64))?[..] {
        MAGIC => {}
        ENCRYPTED_MAGIC => return encrypted(),
        _ => return refuse("not a Parquet file"),
    }
    let end = size.saturating_sub(TRAILER);
    let len = file.read(end..size)?.strip_suffix(MAGIC).and_then(|len| Some(u32::from_le_bytes(len.try_into().ok()?)));
    let Some(start) = len.and_then(|len| end.checked_sub(len.into())) else {
        return refuse("the Parquet file is truncated");
    };

    let mut copier = Copier {
        input: Cursor::new(file.read(start..end)?),
        out: Vec::new(),
        path: Vec::new(),
        encrypted: false,
        key: String::new(),
        binary_key: None,
    };
    match copier.value(STRUCT, 0) {
        _ if copier.encrypted => encrypted(),
        Ok(()) if let Some(key) = &copier.binary_key => Err(binary_metadata(key)),
        Ok(()) => Ok(recount(ParquetMetaDataReader::decode_metadata(&copier.out)?)),
        Err(_) => refuse("the Parquet file's footer is damaged"),
    }
}

/// Recomputes the file's row count from its row groups. Some writers leave it at zero, and the crate then reads no
/// rows.
fn recount(metadata: ParquetMetaData) -> ParquetMetaData {
    let rows = metadata.row_groups().iter().map(|group| group.num_rows()).fold(0, i64::saturating_add);
    let old = metadata.file_metadata();
    let (writer, pairs) = (old.created_by().map(Into::into), old.key_value_metadata().cloned());
    let file =
        FileMetaData::new(old.version(), rows, writer, pairs, old.schema_descr_ptr(), old.column_orders().cloned());
    ParquetMetaData::new(file, metadata.into_builder().take_row_groups())
}

struct Copier {
    input: Cursor,
    out: Vec<u8>,
    /// The numbers of the fields that lead to the value being copied.
    path: Vec<i64>,
    encrypted: bool,
    /// The last key of the metadata, and the first whose pair is not UTF-8.
    key: String,
    binary_key: Option<String>,
}

impl Copier {
    fn value(&mut self, kind: u8, depth: usize) -> Result<()> {
        match kind {
            _ if depth > MAX_DEPTH => return refuse("too deep"),
            // A boolean is stored in its field's header, and takes a byte only as an element of a list.
            TRUE | FALSE | BYTE => self.out.push(self.input.byte()?),
            I16 | I32 | I64 => self.out.put_varint(self.input.varint()?),
            DOUBLE => self.out.put_word(self.input.word()?),
            BINARY => {
                let bytes = self.input.blob()?;
                if self.path == KEY {
                    self.key = String::from_utf8_lossy(&bytes).into();
                }
                if [KEY, VALUE].contains(&&self.path[..]) && str::from_utf8(&bytes).is_err() {
                    self.binary_key.get_or_insert_with(|| self.key.clone());
                }
                self.out.put_blob(&bytes);
            }
            LIST | SET => {
                let header = self.input.byte()?;
                self.out.push(header);
                let mut len = u64::from(header >> 4);
                if len == 15 {
                    len = self.input.varint()?;
                    self.out.put_varint(len);
                }
                (0..len).try_for_each(|_| self.value(header & 15, depth + 1))?;
            }
            STRUCT => self.fields(depth)?,
            _ => return refuse("no type of Parquet's"),
        }
        Ok(())
    }

    fn fields(&mut self, depth: usize) -> Result<()> {
        let (mut number, mut last_kept) = (0i64, 0);
        while let header @ 1.. = self.input.byte()? {
            let (kind, start) = (header & 15, self.out.len());
            number = if header >> 4 == 0 { self.input.signed()? } else { number.wrapping_add((header >> 4).into()) };
            if let step @ 1..=15 = number.wrapping_sub(last_kept) {
                self.out.push((step as u8) << 4 | kind);
            } else {
                self.out.push(kind);
                self.out.put_signed(number);
            }
            let value = self.out.len();
            self.path.push(number);
            self.encrypted |= self.path == ENCRYPTION && kind == STRUCT;
            if !matches!(kind, TRUE | FALSE) {
                self.value(kind, depth + 1)?;
            }
            self.path.pop();

            let foreign = LATER_FIELDS.iter().any(|&(later, expected)| later == number && expected != kind);
            if self.path == COLUMN && (foreign || number == DICTIONARY_OFFSET && self.out[value..] == [0]) {
                self.out.truncate(start);
            } else {
                last_kept = number;
            }
        }
        self.out.push(0);
        Ok(())
    }
}
