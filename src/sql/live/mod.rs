//! Live tables: folders whose files are listed by a log of commits. `docs/format/log.md` defines the log.
//!
//! Data files never change, and a commit is created only if its number is free. That is all the coordination there is.
//!
//! | to read | to write |
//! |---|---|
//! | [`names`] and [`mod@format`]: what is stored | [`stage`]: rows to files that no commit has yet |
//! | [`folder`]: requests | [`mod@commit`]: one change, exactly once |
//! | [`snapshot`]: the newest commit | [`append`] and [`adopt`]: the changes that add files |
//! | [`commits`]: one commit for a whole statement | [`drift`]: batches whose columns differ |
//! | [`entry`]: which files a filter leaves | |
//! | [`strays`]: files that the log does not know | |
//! | [`owner`]: the table that a path is inside | |
//!
//! Reading is asynchronous, since queries plan with it. Writing blocks, as encoding does.

pub(crate) mod adopt;
pub(crate) mod append;
pub(crate) mod commit;
pub(crate) mod commits;
mod drift;
pub(crate) mod entry;
pub(crate) mod folder;
pub(crate) mod format;
pub(crate) mod names;
pub(crate) mod owner;
pub(crate) mod snapshot;
pub(crate) mod stage;
pub(crate) mod strays;

pub(crate) use commit::Writer;
pub(crate) use entry::Entry;
pub(crate) use folder::Folder;
pub(crate) use snapshot::Snapshot;
