//! Chooses, among a damaged table's files, a set that holds every intact row once.
//!
//! A file that compaction wrote repeats the rows of the files that it replaced, which may still be there. Its footer says
//! which those are.

use std::collections::{HashMap, HashSet};

use crate::table::log::names::{Digest, digest};

/// A file that is there, and may hold rows of the table.
pub(super) struct Candidate {
    pub path: String,
    pub bytes: u64,
    /// When its writer started.
    pub made: u64,
    /// The files that it replaces, if its footer lists any.
    pub sources: Vec<Digest>,
}

/// The candidates to copy, in their order. `is_intact` is asked only about a file whose sources could stand in for it.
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
    let mut joined =
        Vec::from_iter(candidates.iter().filter(|file| !file.sources.is_empty()).map(|file| (file, ancestors(file))));
    joined.sort_by_key(|(file, ancestors)| std::cmp::Reverse((ancestors.len(), file.made)));
    let mut left_out = HashSet::new();
    for (file, ancestors) in joined {
        let own = digest(&file.path);
        if left_out.contains(&own) {
            continue;
        }
        let is_redundant = file.sources.iter().all(|source| present.contains_key(source) || left_out.contains(source));
        // Two compactions can have joined the same files, of which one then lost the race to commit.
        let has_rival = file.sources.iter().any(|source| left_out.contains(source));
        if is_redundant && (has_rival || !is_intact(file)) {
            left_out.insert(own);
        } else {
            left_out.extend(ancestors);
        }
    }
    candidates.iter().filter(|file| !left_out.contains(&digest(&file.path))).collect()
}
