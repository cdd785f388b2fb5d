//! [`TableEnv`], the state that the tables of one reader or one SQL session share.

use std::sync::{Mutex, PoisonError};

use super::files::FileCache;
use super::log::commits::Commits;

/// The most notes that are kept, since a program may never ask for them.
const MOST_NOTES: usize = 100;

#[derive(Debug, Default)]
pub(crate) struct TableEnv {
    pub files: FileCache,
    pub commits: Commits,
    pub notes: Notes,
}

/// Warnings that wait to be shown to the user, each once.
#[derive(Debug, Default)]
pub(crate) struct Notes(Mutex<Vec<String>>);

impl Notes {
    pub fn add(&self, more: impl IntoIterator<Item = String>) {
        let mut notes = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        for note in more {
            if notes.len() < MOST_NOTES && !notes.contains(&note) {
                notes.push(note);
            }
        }
    }

    pub fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }
}
