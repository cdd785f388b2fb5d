//! Plans a table scan: prunes files and row groups by the filter, and cuts what is left into splits of about equal
//! size.

use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::Schema;
use futures::{StreamExt, TryStreamExt};

use super::TableRequest;
use super::file::FileView;
use super::split::{Piece, Split};
use crate::column::key::Overlap;
use crate::column::zones::ZONE_ROWS;
use crate::error::Result;
use crate::file::predicate::{Predicate, Test};
use crate::table::TableReader;
use crate::table::files::Footer;
use crate::table::listing::{FileFilter, Listing, TableFile};
use crate::table::open::CONCURRENT_FOOTERS;
use crate::thresholds::Threshold;

/// About how many rows a split has.
const SPLIT_ROWS: Threshold<u64> = Threshold { normal: 1 << 20, tiny: 1500 };
/// With more files than this, the row counts in a live table's log are enough to cut even splits, and planning reads no
/// footer.
pub(crate) const FEW_FILES: Threshold<usize> = Threshold { normal: 64, tiny: 3 };

impl FileFilter for TableRequest {
    fn pins(&self, level: usize) -> bool {
        let pins = |test: &Test| self.partition_level(test.column) == Some(level) && test.keys.is_single_key();
        self.predicate.conjuncts().iter().any(|part| matches!(part, Predicate::Test(test) if pins(test)))
    }

    fn passes(&self, values: &[ArrayRef], only: Option<usize>) -> Result<bool> {
        let known =
            |test: &Test| self.partition_level(test.column).filter(|&level| only.is_none_or(|only| only == level));
        Ok(self.predicate.holds(&|test| known(test).is_none_or(|level| test.passes(&values[level]))))
    }

    fn rows(&self) -> (Predicate, &Schema) {
        (self.predicate.clone(), &self.columns.schema)
    }
}

pub(super) async fn splits(table: &TableReader, request: TableRequest, threads: usize) -> Result<Vec<Split>> {
    if request.limit == Some(0) {
        return Ok(Vec::new());
    }
    let listing = Listing {
        partitions: table.columns.partitions(),
        filter: Some(&request),
        expects_log: table.was_live,
        is_one_file: table.file.is_some(),
        ..Listing::all(&table.env)
    };
    let files = listing.files(&table.location, table.pinned.as_ref().map(|commit| &commit.0)).await?;
    let is_logged = files.iter().all(|file| file.rows.is_some());
    let pieces = match request.limit.is_some() || is_logged && files.len() > FEW_FILES.get() {
        true => files.into_iter().map(Piece::whole).collect(),
        false => prune(table, &request, files).await?,
    };
    let groups = if request.limit.is_some() {
        Vec::from_iter((!pieces.is_empty()).then_some(pieces))
    } else {
        cut(pieces, &request, threads)
    };
    let (threads, request) = (threads / groups.len().max(1), Arc::new(request));
    Ok(groups.into_iter().map(|pieces| Split::new(request.clone(), pieces, threads)).collect())
}

/// Reads the footers of `files`, and trims each file to the span of row groups that its footer cannot rule out.
async fn prune(table: &TableReader, request: &TableRequest, files: Vec<TableFile>) -> Result<Vec<Piece>> {
    let cache = &table.env.files;
    let read = |file: TableFile| async move { cache.footer(&file.object).await.map(|footer| (file, footer)) };
    let (mut footers, mut pieces) = (futures::stream::iter(files).map(read).buffered(CONCURRENT_FOOTERS), Vec::new());
    while let Some((file, footer)) = footers.try_next().await? {
        let (predicate, _) = FileView::new(request, &footer.metadata, &file.partition).filter();
        let groups = footer.metadata.row_groups();
        let may_match = |group| predicate.overlap(group) != Overlap::None;
        let rest = &groups[groups.iter().position(may_match).unwrap_or(groups.len())..];
        let kept = &rest[..rest.iter().rposition(may_match).map_or(0, |last| last + 1)];
        cache.metrics.row_groups_skipped.add(groups.len() - kept.len());
        if let Some((first, last)) = kept.first().zip(kept.last()) {
            pieces.push(Piece { rows: Some(first.rows().start..last.rows().end), footer: Some(footer.clone()), file });
        }
    }
    Ok(pieces)
}

/// Distributes `pieces`, in order, over splits of about equal numbers of rows. A file is cut where a split ends inside
/// it.
fn cut(pieces: Vec<Piece>, request: &TableRequest, threads: usize) -> Vec<Vec<Piece>> {
    let total = pieces.iter().map(Piece::len).fold(0, u64::saturating_add);
    let count = total.div_ceil(SPLIT_ROWS.get()).max(threads.min(pieces.len()) as u64).clamp(1, MOST_SPLITS);
    let (share, is_filtered) = (total.div_ceil(count).max(1), request.predicate != Predicate::constant(true));
    let (mut splits, mut dealt) = (vec![Vec::new(); count as usize], 0u64);
    let mut deal = |piece: Piece, before: u64| {
        splits[(before.saturating_add(piece.len() / 2) / share).min(count - 1) as usize].push(piece)
    };
    for piece in pieces {
        let (before, len) = (dealt, piece.len());
        dealt = dealt.saturating_add(len);
        let (Some(footer), Some(rows)) = (&piece.footer, &piece.rows) else {
            deal(piece, before);
            continue;
        };
        let ends = (before / share + 1..dealt.div_ceil(share)).map(|split| rows.start + split * share - before);
        let mut start = rows.start;
        for end in ends.map(|row| boundary_near(footer, row, is_filtered)).chain([rows.end]) {
            if end > start {
                deal(Piece { rows: Some(start..end), ..piece.clone() }, before + start - rows.start);
                start = end;
            }
        }
    }
    splits.retain(|pieces| !pieces.is_empty());
    splits
}

/// A footer can claim any number of rows, and that must not size an allocation.
const MOST_SPLITS: u64 = 100_000;

/// Returns the place near `row` where a file may be cut.
///
/// That is the edge of a row group, unless a local file of several is read in full. Such a file is cut between zones,
/// because whole row groups could give the splits very unequal work.
fn boundary_near(footer: &Footer, row: u64, is_filtered: bool) -> u64 {
    let groups = footer.metadata.row_groups();
    let Some(rows) = groups.get(groups.partition_point(|group| group.rows().end <= row)).map(|group| group.rows())
    else {
        return row;
    };
    match !is_filtered && footer.is_local() && groups.len() > 1 {
        true => row - (row - rows.start) % ZONE_ROWS as u64,
        false if row < rows.start.midpoint(rows.end) => rows.start,
        false => rows.end,
    }
}
