//! Keeps what was parsed from files, within a budget of memory.

use std::any::Any;
use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

type Cached = (Arc<dyn Any + Send + Sync>, usize);

/// Approximates least-recently-used eviction with two generations. Entries join the young one, and move back to it when
/// used. Over the budget, old ones go in no order, so a scan that comes round again still finds most of what fits. When
/// none is left, the young ones become the old.
pub(crate) struct Cache<K> {
    budget: usize,
    generations: Mutex<Generations<K>>,
}

struct Generations<K> {
    young: HashMap<K, Cached, foldhash::fast::RandomState>,
    old: HashMap<K, Cached, foldhash::fast::RandomState>,
    bytes: usize,
}

impl<K: Hash + Eq> Cache<K> {
    pub fn new(budget: usize) -> Self {
        Self {
            budget,
            generations: Mutex::new(Generations { young: HashMap::default(), old: HashMap::default(), bytes: 0 }),
        }
    }

    fn lock(&self) -> MutexGuard<'_, Generations<K>> {
        self.generations.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn get<T: Any + Send + Sync>(&self, key: &K) -> Option<Arc<T>> {
        let mut generations = self.lock();
        if let Some((value, _)) = generations.young.get(key) {
            return Arc::clone(value).downcast().ok();
        }
        let (key, entry) = generations.old.remove_entry(key)?;
        let value = Arc::clone(&entry.0);
        generations.young.insert(key, entry);
        value.downcast().ok()
    }

    pub fn insert<T: Any + Send + Sync>(&self, key: K, value: &Arc<T>, bytes: usize) {
        let bytes = bytes + size_of::<(K, Cached, T)>();
        let Generations { young, old, bytes: held } = &mut *self.lock();
        *held -= young.remove(&key).or_else(|| old.remove(&key)).map_or(0, |(_, bytes)| bytes);
        // Making some more room than is needed spares a pass over the map for each entry.
        let room = if *held + bytes > self.budget { bytes + self.budget / 16 } else { 0 };
        while *held > self.budget.saturating_sub(room) {
            if old.is_empty() {
                std::mem::swap(young, old);
            }
            for (_, (_, bytes)) in old.extract_if(|_, _| true) {
                *held -= bytes;
                if *held + room <= self.budget {
                    break;
                }
            }
        }
        young.insert(key, (Arc::clone(value) as _, bytes));
        *held += bytes;
    }
}

impl<K> std::fmt::Debug for Cache<K> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Cache").field("budget", &self.budget).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The misses of ten rounds over `keys` entries that each take a hundredth of the budget.
    fn misses(keys: i32) -> usize {
        let cache = Cache::new(100 * (1_000 + size_of::<(i32, Cached, i32)>()));
        let rounds = (0..10).flat_map(|_| 0..keys);
        let misses = rounds.filter(|key| cache.get::<i32>(key).is_none());
        let misses = misses.map(|key| cache.insert(key, &Arc::new(key), 1_000)).count();
        let generations = cache.lock();
        assert!(generations.young.len() + generations.old.len() <= 100);
        misses
    }

    #[test]
    fn all_that_fits_stays_and_so_does_some_of_what_does_not() {
        assert_eq!(misses(100), 100);
        assert!((110..600).contains(&misses(110)));
    }

    #[test]
    fn what_is_used_often_mostly_stays() {
        let (cache, mut misses) = (Cache::new(100_000), 0);
        for key in 1..2000 {
            cache.insert(key, &Arc::new(key), 1_000);
            if cache.get::<i32>(&0).is_none() {
                cache.insert(0, &Arc::new(0), 1_000);
                misses += 1;
            }
        }
        assert!(misses < 15, "{misses}");
    }
}
