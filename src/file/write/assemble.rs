//! Lays the header, encoded row groups and the footer end to end.

use std::io::Write;

use crate::codec::wire::Put;
use crate::error::Result;
use crate::file::frame::{self, FOOTER, HEADER, ROW_GROUP};
use crate::file::metadata::{ChunkMetadata, RowGroupMetadata};
use crate::file::table::Table;

pub(in crate::file) struct Assembler<W> {
    pub out: W,
    table: Table,
    /// The footer's copy of each row group's descriptor.
    descriptors: Vec<u8>,
    rows: u64,
}

impl<W: Write> Assembler<W> {
    pub fn new(mut out: W, table: Table) -> Result<Self> {
        out.write_all(&frame::encode(HEADER, &table.bytes)?)?;
        Ok(Self { out, table, descriptors: Vec::new(), rows: 0 })
    }

    /// Writes a row group, given the stored bytes of each of its chunks.
    pub fn append(
        &mut self,
        rows: usize,
        chunks: &[ChunkMetadata],
        bytes: impl Iterator<Item = Result<impl AsRef<[u8]>>>,
    ) -> Result<()> {
        let descriptor = RowGroupMetadata::encode(self.rows, rows, chunks);
        self.descriptors.put_blob(&descriptor);
        frame::check_len(self.descriptors.len())?;
        self.out.write_all(&frame::encode(ROW_GROUP, &descriptor)?)?;
        for chunk in bytes {
            self.out.write_all(chunk?.as_ref())?;
        }
        self.rows += rows as u64;
        Ok(())
    }

    pub fn finish(mut self, sort_key: &[usize]) -> Result<W> {
        let mut payload = Vec::new();
        payload.put_blob(&self.table.bytes);
        payload.put_len(sort_key.len());
        sort_key.iter().for_each(|&column| payload.put_len(column));
        payload.append(&mut self.descriptors);
        let footer = frame::encode(FOOTER, &payload)?;
        self.out.write_all(&footer)?;
        self.out.write_all(&frame::trailer(footer.len()))?;
        self.out.flush()?;
        Ok(self.out)
    }
}
