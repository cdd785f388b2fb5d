//! A cache with one memory budget for everything that is parsed or fetched from files: footers, chunk heads, zones,
//! indexes and blocks.

use std::any::Any;
use std::hash::{Hash, Hasher};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use quick_cache::{OptionsBuilder, Weighter, unsync};

/// The share of the budget that a scan cannot evict. The rest holds the newest entries. With `quick_cache`'s default of
/// 97%, blocks that were read ahead would be evicted before use, and a full cache would never admit a large new working
/// set.
const PROTECTED: f64 = 0.5;

type Map = unsync::Cache<CacheKey, Entry, Weight, foldhash::fast::RandomState>;

/// The key of a cache entry.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum CacheKey {
    /// A parsed part of a chunk. Scans look these up often, so the key needs no allocation.
    Part {
        file: u64,
        group: usize,
        node: usize,
        kind: u8,
    },
    Other(Box<[u8]>),
}

impl CacheKey {
    /// Builds a key from the bytes that `value` feeds to a hasher, so unequal values never collide. `kind` names the
    /// kind of entry.
    pub fn of(kind: &str, value: impl Hash) -> Self {
        struct Recorder(Vec<u8>);
        impl Hasher for Recorder {
            fn write(&mut self, bytes: &[u8]) {
                self.0.extend_from_slice(bytes);
            }

            fn finish(&self) -> u64 {
                crc32fast::hash(&self.0).into()
            }
        }
        let mut recorder = Recorder(Vec::new());
        (kind, value).hash(&mut recorder);
        Self::Other(recorder.0.into())
    }
}

struct Entry {
    value: Arc<dyn Any + Send + Sync>,
    weight: u64,
}

struct Weight;

impl<K> Weighter<K, Entry> for Weight {
    fn weight(&self, _: &K, entry: &Entry) -> u64 {
        entry.weight
    }
}

/// A thread-safe cache for values of any type. Eviction depends only on the order of accesses.
pub(crate) struct Cache(Mutex<Map>);

impl Cache {
    pub fn new(budget: usize) -> Self {
        let options = OptionsBuilder::new().weight_capacity(budget as u64).hot_allocation(PROTECTED).build();
        let options = options.expect("the capacity is set");
        Self(Mutex::new(Map::with_options(options, Weight, Default::default(), Default::default())))
    }

    fn lock(&self) -> MutexGuard<'_, Map> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn get<T: Any + Send + Sync>(&self, key: &CacheKey) -> Option<Arc<T>> {
        Arc::clone(&self.lock().get(key)?.value).downcast().ok()
    }

    /// Inserts `value`, with its weight capped at the protected share. `quick_cache` would reject a heavier entry,
    /// which would then be parsed again on every use. At most two entries can therefore be larger than their weight.
    pub fn insert<T: Any + Send + Sync>(&self, key: CacheKey, value: &Arc<T>, bytes: usize) {
        let mut entries = self.lock();
        let heaviest = (entries.capacity() as f64 * PROTECTED) as u64;
        let weight = heaviest.min((bytes + size_of::<(CacheKey, Entry, T)>()) as u64);
        entries.insert(key, Entry { value: Arc::clone(value) as _, weight });
    }
}

impl std::fmt::Debug for Cache {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Cache").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use super::*;

    const BYTES: usize = 1_000;

    fn cache_of_a_hundred() -> Cache {
        Cache::new(100 * (BYTES + size_of::<(CacheKey, Entry, i32)>()))
    }

    /// Looks up each key, inserts it on a miss, and returns the number of misses.
    fn misses(cache: &Cache, keys: impl Iterator<Item = i32>) -> usize {
        let missed = keys.filter(|key| cache.get::<i32>(&CacheKey::of("", key)).is_none());
        let misses = missed.map(|key| cache.insert(CacheKey::of("", key), &Arc::new(key), BYTES)).count();
        assert!(cache.lock().len() <= 100);
        misses
    }

    fn ten_rounds(keys: Range<i32>) -> impl Iterator<Item = i32> {
        (0..10).flat_map(move |_| keys.clone())
    }

    #[test]
    fn all_that_fits_stays() {
        assert_eq!(misses(&cache_of_a_hundred(), ten_rounds(0..100)), 100);
    }

    #[test]
    fn a_scan_that_does_not_fit_finds_half_of_the_budget_again() {
        for keys in [110, 150, 200, 400] {
            let cache = cache_of_a_hundred();
            misses(&cache, ten_rounds(0..keys));
            let hits = keys as usize - misses(&cache, 0..keys);
            assert!(hits >= 50, "{hits} of {keys}");
        }
    }

    #[test]
    fn what_is_used_often_stays() {
        let between_others = (1..=2_000).flat_map(|key| [key, 0]);
        assert_eq!(misses(&cache_of_a_hundred(), between_others), 2_001);
    }

    #[test]
    fn a_new_working_set_replaces_the_old_one() {
        for keys in [10, 50, 60, 95] {
            let cache = cache_of_a_hundred();
            misses(&cache, ten_rounds(-100..0).chain(ten_rounds(0..keys)));
            assert_eq!(misses(&cache, 0..keys), 0, "of {keys}");
        }
    }

    #[test]
    fn what_is_read_ahead_into_a_full_cache_stays_until_its_use() {
        let cache = cache_of_a_hundred();
        misses(&cache, ten_rounds(-100..0));
        for start in (0..1_000).step_by(40) {
            assert_eq!(misses(&cache, start..start + 40), 40);
            assert_eq!(misses(&cache, start..start + 40), 0, "from {start}");
        }
    }

    #[test]
    fn entries_beyond_the_budget_are_kept_but_only_two() {
        let cache = cache_of_a_hundred();
        misses(&cache, ten_rounds(-100..0));
        for key in 0..10 {
            cache.insert(CacheKey::of("", key), &Arc::new(key), 1_000 * BYTES);
            assert_eq!(cache.get(&CacheKey::of("", key)), Some(Arc::new(key)));
            assert!((0..10).filter(|key| cache.get::<i32>(&CacheKey::of("", key)).is_some()).count() <= 2);
        }
    }
}
