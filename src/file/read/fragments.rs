//! Reads the functions that NeaTS fitted to a column.

use std::ops::Range;

use super::FloeFile;
use super::chunks::Reader;
use super::wanted::Wanted;
use crate::codec::Fragment;
use crate::column::read::Chunks;
use crate::column::selection::Selection;
use crate::column::shape::Order;
use crate::error::Result;

impl FloeFile {
    /// Returns the functions that NeaTS fitted to `rows` of a float column, as fragments with the file's row numbers. A
    /// fragment's band has an entry for each non-null row. Chunks of other codecs have no fragments.
    ///
    /// In a regrouped column a function covers rows that are not adjacent, so it is returned as one fragment per row.
    pub fn fragments(&self, column: usize, rows: Range<u64>) -> Result<Vec<Fragment<f64>>> {
        self.schema().project(&[column])?;
        let mut fragments = Vec::new();
        for (number, group) in self.metadata.groups.iter().enumerate() {
            let first = group.first_row as usize;
            let local = |row: u64| (row as usize).saturating_sub(first).min(group.rows);
            let (rows, mut reader) = (local(rows.start)..local(rows.end), Reader::of(self, number));
            let own = match reader.chunks.shape(column).order {
                _ if rows.is_empty() => continue,
                Order::Rows => in_stored_order(&mut reader, column, rows)?,
                Order::Slots => row_by_row(&mut reader, column, rows)?,
            };
            fragments.extend(
                own.into_iter().map(|own| Fragment { rows: first + own.rows.start..first + own.rows.end, ..own }),
            );
        }
        Ok(fragments)
    }
}

fn in_stored_order(reader: &mut Reader, column: usize, rows: Range<usize>) -> Result<Vec<Fragment<f64>>> {
    reader.at(column, |reader| reader.with_cursor(column, &[], |cursor, body| cursor.fragments(body, rows)))
}

fn row_by_row(reader: &mut Reader, column: usize, rows: Range<usize>) -> Result<Vec<Fragment<f64>>> {
    let window = Wanted::of_rows(Selection::of_runs(reader.chunks.group().rows, [rows])).locate(reader)?;
    let (head, mut row_of_slot) = (reader.at(column, |reader| reader.head(column))?, window.rows_by_slot());
    let mut fragments = Vec::new();
    for span in window.slots().spans() {
        for Fragment { rows: slots, kind, band } in in_stored_order(reader, column, span)? {
            let valid = slots.filter(|&slot| head.valid().is_none_or(|valid| valid.contains(slot)));
            let rows = valid.zip(band).filter_map(|(slot, band)| Some((row_of_slot.remove(&slot)?, band)));
            fragments.extend(rows.map(|(row, band)| Fragment { rows: row..row + 1, kind, band: vec![band] }));
        }
    }
    fragments.sort_unstable_by_key(|fragment| fragment.rows.start);
    Ok(fragments)
}
