//! Tagged fields, which let a later release add to a descriptor without a new version of the format.
//!
//! A reader skips a field with an even tag that it does not know. An odd tag changes what the bytes mean, so a reader
//! that does not know it must not read them.

use crate::codec::wire::{Cursor, Put};
use crate::column::shape::Unknown;
use crate::error::Result;

/// Fields that are being written.
#[derive(Default)]
pub(super) struct Fields {
    count: usize,
    bytes: Vec<u8>,
}

impl Fields {
    pub fn add(&mut self, tag: u64, write: impl FnOnce(&mut Vec<u8>)) {
        let mut value = Vec::new();
        write(&mut value);
        self.bytes.put_varint(tag);
        self.bytes.put_blob(&value);
        self.count += 1;
    }

    pub fn write(self, out: &mut Vec<u8>) {
        out.put_len(self.count);
        out.extend(self.bytes);
    }
}

/// Calls `take` with each field's tag and value. `take` returns whether it knows the tag. Returns an unknown required
/// field, or `None` if there is none.
pub(super) fn read(cursor: &mut Cursor, mut take: impl FnMut(u64, Cursor) -> Result<bool>) -> Result<Option<Unknown>> {
    let mut unknown = None;
    for _ in 0..cursor.len(cursor.remaining())? {
        let tag = cursor.varint()?;
        if !take(tag, Cursor::new(cursor.blob()?))? && tag % 2 == 1 {
            unknown = Some(Unknown::Field(tag));
        }
    }
    Ok(unknown)
}
