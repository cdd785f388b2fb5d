//! Limits the decompressed size of a row group in format version 1.
//!
//! Unlike later versions, its footer does not record that size. So the sizes that the chunks declare are checked before
//! the chunks are read.

use super::chunks::Reader;
use crate::column::layout::Layout;
use crate::column::packed::MAX_UNPACKED;
use crate::column::read::Chunks;
use crate::column::shape::check_unpacked;
use crate::column::tree::Version;
use crate::error::Result;

/// Fails if the chunks of `nodes` together decompress to more than a row group's limit. Each chunk also has its own
/// limit.
pub(in crate::file) fn check_claims(reader: &mut Reader, nodes: impl Iterator<Item = usize>) -> Result<()> {
    if reader.chunks.file.metadata.table.version != Version::One {
        return Ok(());
    }
    let is_packed = |&node: &usize| match reader.chunks.shape(node) {
        shape if shape.layout == Layout::Text => shape.values() > 0,
        shape => shape.layout == Layout::Whole && shape.unknown.is_none(),
    };
    let mut nodes: Vec<usize> = nodes.filter(is_packed).collect();
    nodes.sort_unstable();
    nodes.dedup();
    if nodes.len() < 2 {
        return Ok(());
    }
    let claim = |reader: &mut Reader, node| match reader.chunks.shape(node).layout {
        Layout::Text => reader.chunks.dictionary_claim(node),
        _ => reader.whole_claim(node),
    };
    let mut claims =
        nodes.iter().map(|&node| reader.at(node, |reader| claim(reader, node))).collect::<Result<Vec<_>>>()?;
    check_unpacked(claims.iter().sum()).map_err(|error| reader.place(error))?;

    // The dictionaries are now known to fit, and tell how much text their rows have.
    let enough = (MAX_UNPACKED / 4 / nodes.len()) as u64;
    for (&node, claim) in nodes.iter().zip(&mut claims) {
        *claim = reader.at(node, |reader| reader.text_size(node, enough))?.max(*claim);
    }
    check_unpacked(claims.iter().sum()).map(drop).map_err(|error| reader.place(error))
}
