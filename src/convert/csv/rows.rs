//! Iterates over a table's data rows, skipping comments and repeated headers.

use std::collections::HashSet;

use super::records::{Record, Records, Skipped};
use super::sample::is_word;
use super::text::Text;
use crate::error::{Error, Result};

/// The labels of summary rows beneath the data, in lower case.
const TOTALS: [&str; 22] = [
    "total",
    "totals",
    "grand total",
    "sum",
    "mean",
    "average",
    "avg",
    "minimum",
    "maximum",
    "summe",
    "gesamt",
    "insgesamt",
    "mittelwert",
    "totale",
    "totaal",
    "somme",
    "suma",
    "итого",
    "всего",
    "合计",
    "合計",
    "总计",
];

pub(super) struct Rows {
    records: Records<Text>,
    width: usize,
    heading: Vec<Record>,
    names: HashSet<String>,
    repeats: Skipped,
}

/// Returns the column of the row's label, if that is Total or the like and the row has no other word.
pub(super) fn total_label(record: &Record) -> Option<usize> {
    let (column, label) = record.cells().enumerate().find(|(_, cell)| !cell.is_blank())?;
    let may_be = label.text.len() <= 16 && label.text.starts_with(char::is_alphabetic) && record.len() > 1;
    let is_total = may_be && TOTALS.contains(&label.text.trim_end_matches(':').to_lowercase().as_str());
    (is_total && record.cells().skip(column + 1).all(|cell| !is_word(cell.text))).then_some(column)
}

impl Rows {
    /// `heading` has the title and header records, which may recur in concatenated files. `names` are the column names.
    pub fn new(records: Records<Text>, width: usize, heading: Vec<Record>, names: HashSet<String>) -> Self {
        Self { records, width, heading, names, repeats: Skipped::default() }
    }

    pub fn next(&mut self, record: &mut Record) -> Result<bool> {
        while self.records.next(record)? {
            if !self.heading.iter().any(|line| record.repeats(line)) {
                return Ok(true);
            }
            self.repeats.add(record.line);
        }
        Ok(false)
    }

    /// Fails unless `record` has a cell for every column, and is not the header of another table.
    pub fn check(&self, record: &Record) -> Result<()> {
        let words = || record.cells().filter(|cell| !cell.is_blank());
        let is_name = |text: &str| !text.starts_with(|c: char| c.is_ascii_digit()) && self.names.contains(text);
        let fault = if words().next().is_some_and(|cell| is_name(cell.text))
            && words().all(|cell| is_word(cell.text))
            && words().filter(|cell| is_name(cell.text)).map(|cell| cell.text).collect::<HashSet<_>>().len()
                > words().count().max(2) / 2
        {
            "is the header of a table with other columns; put each table in a file of its own, and convert them together".to_owned()
        } else if !(record.filled_len()..=record.len()).contains(&self.width) {
            format!(
                "has {} cells, and the table has {} columns; see --delimiter and --skip-lines if it was misread",
                record.len(),
                self.width
            )
        } else {
            return Ok(());
        };
        Err(Error::InvalidInput(format!("line {} {fault}", record.line)))
    }

    /// Returns notes about the lines that were skipped.
    pub fn notes(&self) -> impl Iterator<Item = String> {
        let comments = self.records.comment_lines.note("a comment; --comment none says otherwise");
        comments.into_iter().chain(self.repeats.note("a repeat of the header"))
    }
}
