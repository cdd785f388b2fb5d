//! The permutation that sorts the rows of a row group by their series key.
//!
//! A row's *slot* is its position once the row group has been sorted by series.

use std::collections::HashMap;
use std::ops::Range;

use crate::column::stream::even_ends;
use crate::column::words::Words;
use crate::column::write::{Plain, SECTION_ROWS};
use crate::column::zones;

/// A series of `OWN_ZONES` rows is worth zones of its own, and one of `OWN_SECTION` rows a section.
pub(crate) const OWN_ZONES: usize = 256;
const OWN_SECTION: usize = 1024;

pub(in crate::column) struct Regrouping {
    /// The row of each slot.
    pub rows: Vec<u32>,
    /// The slot at which each series ends.
    ends: Vec<usize>,
}

impl Regrouping {
    /// Sorts by `key`, nulls first, and keeps the order of the rows within each series.
    pub fn new(key: &[&Plain]) -> Self {
        let ranks: Vec<Vec<u32>> = key.iter().map(|column| ranks(column)).collect();
        let (mut rows, mut ends) = (Vec::from_iter(0..ranks[0].len() as u32), Vec::new());
        for ranks in ranks.iter().rev() {
            (rows, ends) = counting_sort(&rows, ranks);
        }
        if ranks.len() > 1 {
            let differ =
                |slot: usize| ranks.iter().any(|ranks| ranks[rows[slot - 1] as usize] != ranks[rows[slot] as usize]);
            ends = (1..rows.len()).filter(|&slot| differ(slot)).chain([rows.len()]).collect();
        }
        ends.dedup();
        ends.retain(|&end| end > 0);
        Self { rows, ends }
    }

    pub fn series(&self) -> usize {
        self.ends.len()
    }

    /// Whether the rows were in this order already.
    pub fn changes_nothing(&self) -> bool {
        self.rows.is_sorted()
    }

    /// Each series of at least `least` rows, and the stretches of shorter ones between them.
    fn stretches(&self, least: usize) -> Vec<Range<usize>> {
        let (mut cuts, mut start) = (vec![0], 0);
        for &end in &self.ends {
            cuts.extend([start, end].into_iter().filter(|_| end - start >= least));
            start = end;
        }
        cuts.push(start);
        cuts.dedup();
        cuts.windows(2).map(|pair| pair[0]..pair[1]).collect()
    }

    pub fn zone_ends(&self) -> Vec<usize> {
        self.stretches(OWN_ZONES).into_iter().flat_map(zones::ends).collect()
    }

    /// The ends of sections that keep long series apart.
    pub fn section_ends(&self) -> Vec<usize> {
        let ends =
            |slots: Range<usize>| even_ends(slots.len(), SECTION_ROWS).into_iter().map(move |end| slots.start + end);
        self.stretches(OWN_SECTION).into_iter().flat_map(ends).collect()
    }
}

/// For each row, a small number that orders as its value does; zero for a null.
fn ranks(column: &Plain) -> Vec<u32> {
    let ranks: Vec<u32> = match &column.words {
        Words::Integers(codes) if column.is_text() => codes.iter().map(|&code| code as u32 + 1).collect(),
        words => {
            let mut numbers = HashMap::<i64, u32, foldhash::fast::RandomState>::default();
            let number = |position| {
                let next = numbers.len() as u32;
                *numbers.entry(words.key(position)).or_insert(next)
            };
            let numbered: Vec<u32> = (0..words.len()).map(number).collect();
            let (mut ranks, mut sorted) = (vec![0; numbers.len()], Vec::from_iter(numbers));
            sorted.sort_unstable();
            sorted.iter().zip(1..).for_each(|(&(_, number), rank)| ranks[number as usize] = rank);
            numbered.into_iter().map(|number| ranks[number as usize]).collect()
        }
    };
    column.spread(ranks)
}

/// `rows` in the order of their `ranks`, and where those of each rank end.
fn counting_sort(rows: &[u32], ranks: &[u32]) -> (Vec<u32>, Vec<usize>) {
    let mut next = vec![0; ranks.iter().max().map_or(0, |&most| most as usize + 1)];
    ranks.iter().for_each(|&rank| next[rank as usize] += 1);
    next.iter_mut().fold(0, |start, count| start + std::mem::replace(count, start));
    let mut sorted = vec![0; rows.len()];
    for &row in rows {
        let place = &mut next[ranks[row as usize] as usize];
        sorted[*place] = row;
        *place += 1;
    }
    (sorted, next)
}
