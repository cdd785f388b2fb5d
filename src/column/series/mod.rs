//! Regroups interleaved time series, so that the values of each series are stored together.
//!
//! | row | sensor | value | | slot | row number | sensor | value |
//! |---|---|---|---|---|---|---|---|
//! | 0 | a | 20.1 | | 0 | 0 | a | 20.1 |
//! | 1 | b | 997 | | 1 | 2 | a | 20.2 |
//! | 2 | a | 20.2 | | 2 | 1 | b | 997 |
//! | 3 | b | 998 | | 3 | 3 | b | 998 |
//!
//! The writer has to [`find`] the *key*, the columns that name the series. Sorting by the key gives a [`Regrouping`],
//! in which a row's position is its *slot*. The writer must then [`choose`] the leaves that are stored by slot, as on
//! the right. The key then costs next to nothing, and a chunk of row numbers records the original order. A reader puts
//! rows back in order a [`Window`] at a time.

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
    /// The writer detects the columns, and regroups only if that pays.
    #[default]
    Found,
    /// The caller names the columns. With an empty list, rows are never regrouped.
    Named(Vec<Column>),
}
