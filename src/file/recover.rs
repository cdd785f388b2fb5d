//! Recovers the intact row groups of a damaged file.

use std::io::Write;
use std::ops::Range;
use std::sync::Arc;

use super::frame::{self, ROW_GROUP, SIGNATURE_LEN};
use super::metadata::FileMetadata;
use super::source::Source;
use super::table::Table;
use super::write::Assembler;
use super::{FloeFile, descriptor};
use crate::codec;
use crate::error::{At, Error, Result};

/// Bytes copied, or searched for the next row group, at a time.
const WINDOW: u64 = 1 << 20;

/// The report of [`recover`]: what was saved, and what was lost.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Recovery {
    /// The number of row groups saved.
    pub row_groups: usize,
    /// The number of rows saved.
    pub rows: u64,
    /// The row ranges of the damaged file that are known to be lost, each with the cause.
    pub lost: Vec<(Range<u64>, Error)>,
    /// Whether the footer was lost. If so, more rows may have followed the last row group that was found.
    pub footer_lost: bool,
}

/// Copies every intact row group of `source` to `out`, unchanged, as a complete file of the same format version.
///
/// Fails if both the header and the footer are damaged, since only they hold the schema.
pub fn recover(source: impl Source, out: impl Write) -> Result<Recovery> {
    let size = source.size()?;
    let mut recovery = Recovery::default();
    let metadata = FileMetadata::read(&source, size).or_else(|_| {
        recovery.footer_lost = true;
        search(&source, size)
    })?;
    let file = FloeFile::new(Arc::new(source), metadata);

    let mut assembler = Assembler::new(out, file.metadata.table.clone())?;
    let mut next_row = 0;
    for (number, group) in file.metadata.groups.iter().enumerate() {
        if next_row < group.first_row {
            recovery.lost.push((next_row..group.first_row, Error::corrupt("no intact descriptor tells of them")));
        }
        next_row = group.rows().end;
        let intact = if group.bytes.end > size {
            Err(Error::corrupt("the file ends among them"))
        } else {
            file.verify_chunks(number)
        };
        // Checksums are checked first, so a row group with an unknown feature is intact. Keep it for a later release.
        let is_newer = |error: &Error| {
            matches!(error.root(), Error::UnknownFeature { .. } | Error::Codec(codec::Error::UnknownCodec(_)))
        };
        if let Some(error) = intact.err().filter(|error| !is_newer(error)) {
            recovery.lost.push((group.rows(), error));
            continue;
        }
        let start = group.chunks.first().map_or(group.bytes.end, |first| first.byte_range().start);
        let pieces = (start..group.bytes.end)
            .step_by(WINDOW as usize)
            .map(|at| file.fetch(at..group.bytes.end.min(at + WINDOW)));
        assembler.append(&group.description, pieces)?;
        recovery.row_groups += 1;
        recovery.rows += group.rows as u64;
    }
    assembler.finish(&file.metadata.sort_key, &file.metadata.categories, &[])?;
    Ok(recovery)
}

/// Rebuilds the metadata of a lost footer by scanning the header and the row groups' frames.
fn search(source: &dyn Source, size: u64) -> Result<FileMetadata> {
    let version = frame::check_signature(&source.read(0..size.min(SIGNATURE_LEN))?)?;
    let tag = frame::header_tag(version);
    let table = frame::read(&tag, source, 0, size).and_then(|bytes| Table::decode(bytes, version));
    let table = table.at("the footer is lost, and the header has the only other copy of the schema")?;
    let mut offset = frame::len(&tag, table.bytes.len());
    let mut metadata = FileMetadata::without_rows(table, size);
    while offset + ROW_GROUP.len() as u64 <= size {
        let window = source.read(offset..size.min(offset + WINDOW))?;
        let tags = window.windows(ROW_GROUP.len()).zip(offset..).filter(|(bytes, _)| *bytes == ROW_GROUP);
        let found = tags.into_iter().find_map(|(_, start)| {
            let group =
                descriptor::decode(frame::read(ROW_GROUP, source, start, size).ok()?, &metadata.table, start).ok()?;
            (group.first_row >= metadata.num_rows()).then_some(group)
        });
        offset = match &found {
            // Bytes may be missing from this group, so the next group can start anywhere after the start of its frame.
            Some(group) if !followed_by_group(source, group.bytes.end) => group.bytes.start + 1,
            Some(group) => group.bytes.end,
            None => offset + (window.len() + 1 - ROW_GROUP.len()) as u64,
        };
        metadata.groups.extend(found);
    }
    Ok(metadata)
}

fn followed_by_group(source: &dyn Source, end: u64) -> bool {
    source.read(end..end + ROW_GROUP.len() as u64).is_ok_and(|tag| tag == ROW_GROUP)
}
