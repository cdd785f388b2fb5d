//! Decides which of two conventions a column follows: decimal point or comma, or day or month first.

use crate::error::{Error, Result};

/// A cell and its position, to quote in a note or an error.
#[derive(Clone)]
pub(super) struct Example {
    pub file: String,
    pub line: u64,
    pub text: String,
}

impl Example {
    pub fn describe(&self, column: &str, what: &str) -> String {
        format!("{}: line {}, column {column:?}: {:?} {what}", self.file, self.line, self.text)
    }

    pub fn refuse<T>(&self, column: &str, what: &str) -> Result<T> {
        Err(Error::InvalidInput(self.describe(column, what)))
    }
}

/// The conventions that a column's cells are consistent with. The two conventions are numbered 0 and 1.
#[derive(Clone, Default)]
pub(super) struct Conventions {
    /// The first cell that rules out each convention.
    against: [Option<Example>; 2],
    /// The first cell that is valid under both conventions, with different values.
    ambiguous: Option<Example>,
}

/// Evidence for a convention from outside a column's own cells.
pub(super) struct Advice<'a> {
    /// The convention that the user specified.
    pub given: Option<usize>,
    /// The convention shown by earlier batches, or by the steps between rows.
    pub shown: Option<usize>,
    /// The convention that the other columns, or common usage, suggest.
    pub likely: Option<usize>,
    /// Whether following `likely` is worth a note.
    pub doubtful: bool,
    /// The command-line options that resolve the ambiguity, for messages.
    pub options: &'a str,
}

impl Conventions {
    pub fn observe<T>(
        &mut self,
        readings: &[Option<T>; 2],
        differ: impl Fn(&T, &T) -> bool,
        example: impl Fn() -> Example,
    ) {
        for (against, _) in self.against.iter_mut().zip(readings).filter(|(_, reading)| reading.is_none()) {
            against.get_or_insert_with(&example);
        }
        if matches!(readings, [Some(a), Some(b)] if differ(a, b)) {
            self.ambiguous.get_or_insert_with(example);
        }
    }

    /// Whether no cell rules the convention out.
    pub fn allows(&self, convention: usize) -> bool {
        self.against[convention].is_none()
    }

    /// Returns the convention that the cells allow, if they allow exactly one.
    pub fn only(&self) -> Option<usize> {
        match &self.against {
            [None, Some(_)] => Some(0),
            [Some(_), None] => Some(1),
            _ => None,
        }
    }

    /// Chooses the convention: the one given, else the one shown, else the likely one. Fails if a cell contradicts the
    /// choice, or if the cells are ambiguous and no convention is likely.
    pub fn settle(&self, column: &str, advice: &Advice<'_>, notes: &mut Vec<String>) -> Result<usize> {
        let (certain, options) = (advice.given.or(self.only()).or(advice.shown), advice.options);
        let chosen = certain.or(advice.likely).unwrap_or(0);
        if let Some(cell) = &self.against[chosen] {
            return cell.refuse(
                column,
                &format!("is not written as the other cells are, or as the options say; see {options}"),
            );
        }
        match (self.ambiguous.as_ref().filter(|_| certain.is_none()), advice.likely) {
            (Some(cell), None) => {
                return cell.refuse(column, &format!("can be read in two ways; say which with {options}"));
            }
            (Some(cell), _) if advice.doubtful => {
                notes.push(cell.describe(column, &format!("was read in the likelier of two ways; see {options}")))
            }
            _ => {}
        }
        Ok(chosen)
    }
}
