//! Chooses a set of a damaged table's files that holds every intact row exactly once.
//!
//! A compacted file repeats the rows of the source files that it replaced, which may still exist. Its footer lists
//! those sources.

use std::collections::{HashMap, HashSet};

use crate::table::log::names::{Digest, digest};

/// An existing file that may hold rows of the table.
pub(super) struct Candidate {
    pub path: String,
    pub bytes: u64,
    /// When the file's writer started.
    pub made: u64,
    /// The digests of the files that this file replaces, if its footer lists any.
    pub sources: Vec<Digest>,
}

/// Returns the candidates to copy, in their original order. Calls `is_intact` only for a file whose sources could
/// replace it.
pub(super) fn choose(candidates: &[Candidate], mut is_intact: impl FnMut(&Candidate) -> bool) -> Vec<&Candidate> {
    let present: HashMap<Digest, &Candidate> = candidates.iter().map(|file| (digest(&file.path), file)).collect();
    let ancestors = |file: &Candidate| {
        let (mut found, mut pending) = (HashSet::new(), file.sources.clone());
        while let Some(source) = pending.pop() {
            if found.insert(source) {
                pending.extend(present.get(&source).iter().flat_map(|source| &source.sources));
            }
        }
        found
    };
    // A file comes before its sources, whatever their writers' clocks said.
    let mut compacted =
        Vec::from_iter(candidates.iter().filter(|file| !file.sources.is_empty()).map(|file| (file, ancestors(file))));
    compacted.sort_by_key(|(file, ancestors)| std::cmp::Reverse((ancestors.len(), file.made)));
    let mut left_out = HashSet::new();
    for (file, ancestors) in compacted {
        let file_digest = digest(&file.path);
        if left_out.contains(&file_digest) {
            continue;
        }
        let is_redundant = file.sources.iter().all(|source| present.contains_key(source) || left_out.contains(source));
        // Two compactions may have merged the same files, and one of them then lost the race to commit.
        let has_rival = file.sources.iter().any(|source| left_out.contains(source));
        if is_redundant && (has_rival || !is_intact(file)) {
            left_out.insert(file_digest);
        } else {
            left_out.extend(ancestors);
        }
    }
    candidates.iter().filter(|file| !left_out.contains(&digest(&file.path))).collect()
}
