//! Checks a whole file.

use rayon::prelude::*;

use super::FloeFile;
use super::frame::{self, HEADER, ROW_GROUP};
use super::metadata::RowGroupMetadata;
use super::read::ChunkReader;
use super::zones::ZONE_ROWS;
use crate::array::layout::Layout;
use crate::array::selection::Selection;
use crate::codec::error::ensure;
use crate::error::{At, Result};

/// Rows decoded at a time.
const STRIP: usize = 8 * ZONE_ROWS;

impl FloeFile {
    /// Checks every checksum and decodes every value, on all cores. The error is that of the first damaged place.
    pub fn verify(&self) -> Result<()> {
        // What was cached was sound when it was read. This is about what the file holds now.
        let fresh = super::read::read_metadata(self.source.as_ref()).map_err(|error| self.name_error(error))?;
        let file = Self { name: self.name.clone(), ..Self::new(self.source.clone(), fresh.0) };
        file.verify_header().at("header").map_err(|error| file.name_error(error))?;
        let check = |number| {
            let frame = file.verify_frame(number).at(format_args!("row group {number}"));
            frame.map_err(|error| file.name_error(error)).and_then(|()| file.verify_chunks(number)).err()
        };
        (0..file.metadata.groups.len()).into_par_iter().find_map_first(check).map_or(Ok(()), Err)
    }

    fn verify_header(&self) -> Result<()> {
        let table = frame::read(HEADER, self.source.as_ref(), 0, self.metadata.size)?;
        Ok(ensure(table == self.metadata.table.bytes, "it disagrees with the footer")?)
    }

    fn verify_frame(&self, number: usize) -> Result<()> {
        let group = &self.metadata.groups[number];
        let descriptor = frame::read(ROW_GROUP, self.source.as_ref(), group.bytes.start, group.bytes.end)?;
        let own = RowGroupMetadata::decode(descriptor, self.schema(), group.bytes.start)?;
        Ok(ensure(own == *group, "it disagrees with the footer")?)
    }

    /// Checks and decodes the chunks of one row group.
    pub(super) fn verify_chunks(&self, number: usize) -> Result<()> {
        (0..self.schema().fields().len()).try_for_each(|column| {
            let mut chunk = ChunkReader::new(self, number, column);
            verify_chunk(&mut chunk).map_err(|error| chunk.place(error))
        })
    }
}

fn verify_chunk(chunk: &mut ChunkReader) -> Result<()> {
    chunk.check()?;
    if Layout::of(chunk.field()) != Layout::Whole {
        chunk.zones()?;
    }
    let all = Selection::all(chunk.metadata().shape.rows);
    chunk.preload(&all.spans())?;
    (0..all.len()).step_by(STRIP).try_for_each(|start| {
        let span = start..all.len().min(start + STRIP);
        chunk.read(&[span], &all).map(drop)
    })
}
