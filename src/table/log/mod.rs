//! Reads the log of a live table, which lists the table's files in a sequence of commits. `docs/format/log.md` defines
//! it.
//!
//! Data files never change, and a commit is created only if its number is free. No other coordination is needed.
//! Reading is asynchronous, because queries plan with it. The `live` module writes the log.
//!
//! | module | job |
//! |---|---|
//! | [`names`], [`mod@format`] | the names and bytes of the log's files |
//! | [`folder`] | requests to the store |
//! | [`snapshot`] | loads the newest commit |
//! | [`commits`] | keeps all the scans of a statement at one commit |
//! | [`entry`] | a data file's statistics, and pruning by them |
//! | [`strays`] | reports files that the log does not list |
//! | [`owner`] | finds the table that a path is inside |

pub(crate) mod commits;
pub(crate) mod entry;
pub(crate) mod folder;
pub(crate) mod format;
pub(crate) mod names;
pub(crate) mod owner;
pub(crate) mod snapshot;
pub(crate) mod strays;

pub(crate) use entry::Entry;
pub(crate) use folder::Folder;
pub(crate) use snapshot::Snapshot;
