//! Interleaved series, regrouped.
//!
//! | row | sensor | value | | slot | row number | sensor | value |
//! |---|---|---|---|---|---|---|---|
//! | 0 | a | 20.1 | | 0 | 0 | a | 20.1 |
//! | 1 | b | 997 | | 1 | 2 | a | 20.2 |
//! | 2 | a | 20.2 | | 2 | 1 | b | 997 |
//! | 3 | b | 998 | | 3 | 3 | b | 998 |
//!
//! The writer has to [`find`] the *key*, the columns that name the series. Sorting by it gives a [`Regrouping`], and it
//! must then [`choose`] the leaves that are stored by *slot*, as on the right. The key then costs next to nothing, and a
//! chunk of row numbers has what it told. A reader puts rows back in order a [`Window`] at a time.

mod choose;
mod find;
mod regrouping;
mod window;

pub(super) use choose::choose;
pub(super) use find::find;
pub(crate) use find::interleaving;
pub(crate) use regrouping::OWN_ZONES;
pub(super) use regrouping::Regrouping;
pub(crate) use window::Window;

/// Which columns name the series.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) enum SeriesKey<Column> {
    /// Those that the writer finds, if regrouping pays.
    #[default]
    Found,
    /// These. With none, rows are never regrouped.
    Named(Vec<Column>),
}
