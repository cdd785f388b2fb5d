//! Verifies the integrity of a whole file.

use rayon::prelude::*;

use super::frame::ROW_GROUP;
use super::read::group::{End, GroupScan};
use super::read::projection::Projection;
use super::read::{Reader, check_claims};
use super::{FloeFile, descriptor, frame};
use crate::codec::error::ensure;
use crate::column::layout::Layout;
use crate::column::read::{Hidden, Picks};
use crate::column::selection::Selection;
use crate::column::series::Window;
use crate::column::words::Values;
use crate::error::{At, Result};
use crate::threads::DECODERS;

/// Rows decoded at a time.
const STRIP: usize = 8192;

impl FloeFile {
    /// Checks every checksum, decodes every value, and compares the stored bounds, zones and sums with the values.
    ///
    /// Runs on all cores. The error describes the first damage in the file.
    pub fn verify(&self) -> Result<()> {
        // Bypass the cache: its entries were valid when they were read, but the file may have changed since.
        let fresh = super::read::read_metadata(self.source.as_ref()).map_err(|error| self.name_error(error))?;
        let file = Self { name: self.name.clone(), ..Self::new(self.source.clone(), fresh.0) };
        file.verify_header().at("header").map_err(|error| file.name_error(error))?;
        let check = |number| {
            let frame = file.verify_frame(number).at(format_args!("row group {number}"));
            frame.map_err(|error| file.name_error(error)).and_then(|()| file.verify_chunks(number)).err()
        };
        let first_fault = || (0..file.metadata.groups.len()).into_par_iter().find_map_first(check);
        DECODERS.lend_after_fork(first_fault)?.map_or(Ok(()), Err)
    }

    fn verify_header(&self) -> Result<()> {
        let table =
            frame::read(&frame::header_tag(self.metadata.table.version), self.source.as_ref(), 0, self.metadata.size)?;
        Ok(ensure(table == self.metadata.table.bytes, "it disagrees with the footer")?)
    }

    fn verify_frame(&self, number: usize) -> Result<()> {
        let group = &self.metadata.groups[number];
        let own = frame::read(ROW_GROUP, self.source.as_ref(), group.bytes.start, group.bytes.end)?;
        Ok(ensure(
            descriptor::decode(own, &self.metadata.table, group.bytes.start)? == *group,
            "it disagrees with the footer",
        )?)
    }

    /// Checks the checksums of all the chunks of one row group, and then their values.
    pub(super) fn verify_chunks(&self, number: usize) -> Result<()> {
        let (group, tree, mut reader) = (&self.metadata.groups[number], self.metadata.tree(), Reader::of(self, number));
        for node in 0..group.chunks.len() {
            reader.at(node, |reader| reader.chunks.check(node))?;
        }
        check_claims(&mut reader, 0..tree.columns())?;
        for node in 0..group.chunks.len() {
            Reader::of(self, number).at(node, |reader| audit(reader, node, node == tree.len()))?;
        }
        // Only a read shows whether a nested column, or one that is stored whole, makes a valid array.
        for column in (0..tree.columns()).filter(|&column| !group.chunks[column].shape.layout.has_keys()) {
            let mut scan =
                GroupScan::new(self, number, &Projection::new(self.schema(), vec![column], Hidden::Zeros)?.into(), [])?;
            scan.expect_to_finish(1, STRIP);
            while scan.next_batch(STRIP, End::Front)?.is_some() {}
        }
        Ok(())
    }
}

fn audit(reader: &mut Reader, node: usize, has_row_numbers: bool) -> Result<()> {
    let chunk = reader.chunks.group().chunks[node].clone();
    match chunk.shape.layout {
        Layout::List => reader.audit_list(node)?,
        layout if layout.has_keys() => reader.audit_leaf(node, &reader.zones(node)?, chunk.bounds.as_ref())?,
        _ => drop(reader.head(node)?),
    }
    if has_row_numbers {
        let all = Selection::all(chunk.shape.rows);
        Window::new(all.clone(), Values::Wide(reader.words(node, Picks::all(&all.spans()))?).into_positions(), &all)?;
    }
    Ok(())
}
