//! Keeps what was parsed from files, within a budget of memory.

use std::any::Any;
use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

type Entry = (Arc<dyn Any + Send + Sync>, usize);

/// Approximates least-recently-used eviction with two generations. Entries join the young one, and move back to it
/// when used. When it has filled half the budget, the old one is dropped.
pub(crate) struct Cache<K> {
    budget: usize,
    generations: Mutex<Generations<K>>,
}

struct Generations<K> {
    young: HashMap<K, Entry>,
    young_bytes: usize,
    old: HashMap<K, Entry>,
}

impl<K: Hash + Eq> Cache<K> {
    pub fn new(budget: usize) -> Self {
        Self {
            budget,
            generations: Mutex::new(Generations { young: HashMap::new(), young_bytes: 0, old: HashMap::new() }),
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
        let (key, (value, bytes)) = generations.old.remove_entry(key)?;
        drop(generations);
        let value = value.downcast().ok()?;
        self.insert(key, &value, bytes);
        Some(value)
    }

    pub fn insert<T: Any + Send + Sync>(&self, key: K, value: &Arc<T>, bytes: usize) {
        let bytes = bytes + size_of::<(K, Entry, T)>();
        let mut generations = self.lock();
        if generations.young_bytes + bytes > self.budget / 2 {
            generations.old = std::mem::take(&mut generations.young);
            generations.young_bytes = 0;
        }
        generations.young.insert(key, (Arc::clone(value) as _, bytes));
        generations.young_bytes += bytes;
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

    #[test]
    fn what_is_used_stays_and_the_rest_goes() {
        let cache = Cache::new(10_000);
        for key in 0..100 {
            cache.insert(key, &Arc::new(key), 1_000);
            assert_eq!(cache.get::<i32>(&0).as_deref(), Some(&0));
        }
        let generations = cache.lock();
        assert!(generations.young.len() + generations.old.len() <= 10);
    }
}
