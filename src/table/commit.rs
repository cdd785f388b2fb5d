//! [`Commit`], a public handle to one state of a live table.

use std::sync::Arc;

use super::log::Snapshot;
use crate::error::Result;

/// One state of a live table. A reader that is [pinned to it](super::TableReader::at) returns the same rows until
/// compaction deletes their files.
#[derive(Clone, Debug)]
pub struct Commit(pub(crate) Arc<Snapshot>);

impl Commit {
    /// Returns the commit's number. A table's first commit is number 0.
    pub fn number(&self) -> u64 {
        self.0.commit.number
    }

    /// Serialises the commit, with its list of files, so that another process can read the same state.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        self.0.to_bytes()
    }

    /// Deserialises the output of [`to_bytes`](Self::to_bytes).
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Snapshot::from_bytes(bytes).map(|snapshot| Self(Arc::new(snapshot)))
    }
}
