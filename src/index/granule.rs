//! Granules, the aligned ranges of rows that postings refer to, and how a split index chooses their size.

use std::ops::Range;

use super::key::Columns;
use crate::codec::Result;
use crate::codec::coder::push_run;
use crate::codec::wire::Cursor;

/// An aligned run of 2^n rows, held as n.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Granule(u8);

/// How many rare values are looked up to choose a granule.
const PROBES: usize = 128;
/// Fewer changes of value than this in a sample say nothing about how a chunk moves.
const MIN_CHANGES: usize = 32;

/// Returns the false-positive budget for a chunk of `len` rows: one lookup in this many may return a block that has no
/// match.
///
/// Short chunks get a stricter budget, so that false blocks are under 1% of a column however it is cut.
pub(super) fn lookups_per_false_block(len: usize) -> usize {
    ((1 << 18) / len.max(1)).max(2)
}

impl Granule {
    /// The block that a streaming codec decodes at once. Nothing coarser is used, and anything finer must justify its
    /// extra bits.
    pub const BLOCK: Self = Self(10);
    /// Between this and single rows too few bits are saved to risk a bad lookup that the sample missed.
    const FINEST_SHARED: Self = Self(4);
    const ROW: Self = Self(0);

    pub fn write(self, head: &mut Vec<u8>) {
        head.push(self.0);
    }

    pub fn read(cursor: &mut Cursor) -> Result<Self> {
        cursor.len(Self::BLOCK.0.into()).map(|shift| Self(shift as u8))
    }

    pub fn rows(self) -> usize {
        1 << self.0
    }

    /// The number of the granule that holds `row`.
    #[inline]
    pub fn of(self, row: u32) -> u64 {
        u64::from(row >> self.0)
    }

    /// The rows of ascending `granules`, in a chunk of `len`.
    pub fn runs(self, granules: &[u64], len: usize) -> Vec<Range<usize>> {
        let mut runs = Vec::new();
        for start in granules.iter().map(|&granule| granule as usize * self.rows()) {
            push_run(&mut runs, start..len.min(start + self.rows()));
        }
        runs
    }

    /// The coarsest granule at which intersecting the two trees finds rare values with few false blocks.
    ///
    /// A block is false when one of its granules has the integer part in one row and the decimal part in another.
    /// Values that occur once stand in for those that other chunks hold and this one does not. False blocks count
    /// squared, so that a minority of bad lookups cannot hide behind good ones.
    pub fn for_intersection(columns: &Columns, orders: &Orders) -> Self {
        let values = orders.by_value.chunk_by(|&a, &b| columns.key(a) == columns.key(b));
        let rare: Vec<u32> = values.filter(|rows| rows.len() == 1).map(|rows| rows[0]).collect();
        // In a smooth series that keeps returning to its values, the integer tree alone rules out most blocks and few
        // lookups are for rare values. Postings of single rows would double the index for their sake.
        let is_series = rare.len() < orders.by_value.len() / 8 && moves_smoothly(columns, &orders.by_value);
        let fallback = if is_series { Self::FINEST_SHARED } else { Self::ROW };
        let probes = rare.iter().step_by(rare.len().div_ceil(PROBES).max(1));
        let allowance = probes.len() / lookups_per_false_block(orders.by_value.len());
        let mut penalties = [0; Self::BLOCK.0 as usize + 1];
        for &row in probes {
            let same_integer = sharing(&orders.by_integer, &columns.integers, row);
            let same_decimal = sharing(&orders.by_decimal, &columns.decimals, row);
            let meetings = meetings(same_integer, same_decimal, row);
            for (shift, penalty) in (0..).zip(&mut penalties) {
                *penalty += meetings.iter().filter(|&&from| from <= shift).count().pow(2);
            }
        }
        let mut choices = Self::FINEST_SHARED.0..=Self::BLOCK.0;
        choices.rfind(|&shift| penalties[usize::from(shift)] <= allowance).map_or(fallback, Self)
    }
}

/// A chunk's positions in three orders, each with ties in order of position.
pub(super) struct Orders {
    pub by_integer: Vec<u32>,
    pub by_decimal: Vec<u32>,
    pub by_value: Vec<u32>,
}

/// Whether most changes from one row to the next stay within an eighth of the ranks. Under a quarter do by chance.
fn moves_smoothly(columns: &Columns, by_value: &[u32]) -> bool {
    let rank = |row| by_value.partition_point(|&other| (columns.key(other), other) < (columns.key(row), row));
    let len = by_value.len();
    let sample = (1..len as u32).step_by(len.div_ceil(2 * PROBES) | 1);
    let changes: Vec<u32> = sample.filter(|&row| columns.key(row) != columns.key(row - 1)).collect();
    let small = changes.iter().filter(|&&row| rank(row).abs_diff(rank(row - 1)) < len / 8).count();
    changes.len() >= MIN_CHANGES && 2 * small > changes.len()
}

/// The rows that have the same entry in `column` as `row`. `order` is sorted by that column.
fn sharing<'a>(order: &'a [u32], column: &[u64], row: u32) -> &'a [u32] {
    let part = column[row as usize];
    let rest = &order[order.partition_point(|&other| column[other as usize] < part)..];
    &rest[..rest.partition_point(|&other| column[other as usize] == part)]
}

/// For each block but that of `own` in which both lists have a row, the least n at which two share a run of 2^n rows.
fn meetings(a: &[u32], b: &[u32], own: u32) -> Vec<u32> {
    let (few, many) = if a.len() <= b.len() { (a, b) } else { (b, a) };
    let block = |row| Granule::BLOCK.of(row);
    let in_block = |rows: &[u32]| {
        let rest = &many[many.partition_point(|&row| block(row) < block(rows[0]))..];
        let others = &rest[..rest.partition_point(|&row| block(row) == block(rows[0]))];
        let distances = rows.iter().flat_map(|&row| {
            let after = others.partition_point(|&other| other < row);
            others[after.saturating_sub(1)..].iter().take(2).map(move |other| other ^ row)
        });
        distances.min().map(|differing| u32::BITS - differing.leading_zeros())
    };
    few.chunk_by(|&x, &y| block(x) == block(y))
        .filter(|rows| block(rows[0]) != block(own))
        .filter_map(in_block)
        .collect()
}
