//! Writes the header, the encoded row groups and the footer to the output, in order.

use std::io::Write;

use crate::codec::wire::Put;
use crate::error::Result;
use crate::file::fields::Fields;
use crate::file::frame::{self, ROW_GROUP};
use crate::file::metadata::REPLACED;
use crate::file::table::Table;
use crate::file::{categories, descriptor};

pub(in crate::file) struct Assembler<W> {
    pub out: W,
    table: Table,
    /// The footer's copy of each row group's descriptor.
    descriptors: Vec<u8>,
    rows: u64,
}

impl<W: Write> Assembler<W> {
    pub fn new(mut out: W, table: Table) -> Result<Self> {
        out.write_all(&frame::encode(&frame::header_tag(table.version), &table.bytes)?)?;
        Ok(Self { out, table, descriptors: Vec::new(), rows: 0 })
    }

    /// Writes a row group, given its descriptor without the first-row number, and the bytes of its chunks.
    pub fn append(
        &mut self,
        description: &[u8],
        bytes: impl IntoIterator<Item = Result<impl AsRef<[u8]>>>,
    ) -> Result<()> {
        let mut descriptor = Vec::new();
        descriptor.put_varint(self.rows);
        descriptor.extend_from_slice(description);
        // Parse the descriptor back, so that anything a reader would reject fails now.
        let rows = descriptor::decode(descriptor.clone().into(), &self.table, 0)?.rows;
        self.descriptors.put_blob(&descriptor);
        frame::check_len(self.descriptors.len())?;
        self.out.write_all(&frame::encode(ROW_GROUP, &descriptor)?)?;
        for chunk in bytes {
            self.out.write_all(chunk?.as_ref())?;
        }
        self.rows += rows as u64;
        Ok(())
    }

    pub fn finish(mut self, sort_key: &[usize], categories: &categories::CategoryLists, replaced: &[u8]) -> Result<W> {
        let mut payload = Vec::new();
        payload.put_blob(&self.table.bytes);
        payload.put_len(sort_key.len());
        sort_key.iter().for_each(|&column| payload.put_len(column));
        payload.append(&mut self.descriptors);
        if !categories.is_empty() || !replaced.is_empty() {
            let mut fields = Fields::default();
            categories::write(categories, &mut fields)?;
            if !replaced.is_empty() {
                fields.add(REPLACED, |value| value.put_blob(replaced));
            }
            payload.put_blob(&[]);
            fields.write(&mut payload);
        }
        let footer = frame::encode(&frame::footer_tag(self.table.version), &payload)?;
        self.out.write_all(&footer)?;
        self.out.write_all(&frame::trailer(footer.len()))?;
        self.out.flush()?;
        Ok(self.out)
    }
}
