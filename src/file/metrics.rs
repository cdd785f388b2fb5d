//! Counts of the work that reads do.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

macro_rules! metrics {
    ($(#[$doc:meta] $name:ident,)*) => {
        /// How much work reads did, and how much they avoided.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        #[non_exhaustive]
        pub struct Metrics {
            $(#[$doc] pub $name: u64,)*
        }

        impl Metrics {
            /// Each count with its name.
            pub fn iter(&self) -> impl Iterator<Item = (&'static str, u64)> + use<> {
                [$((stringify!($name), self.$name)),*].into_iter()
            }
        }

        /// [`Metrics`] that threads can add to.
        #[derive(Debug, Default)]
        pub(crate) struct Counters {
            $(pub $name: Counter,)*
        }

        impl Counters {
            pub fn get(&self) -> Metrics {
                Metrics { $($name: self.$name.0.load(Relaxed),)* }
            }

            /// The counts, which start again from zero.
            pub fn take(&self) -> Metrics {
                Metrics { $($name: self.$name.0.swap(0, Relaxed),)* }
            }

            pub fn add(&self, metrics: Metrics) {
                $(self.$name.0.fetch_add(metrics.$name, Relaxed);)*
            }
        }
    };
}

metrics! {
    /// Bytes fetched from files.
    bytes_read,
    /// Values decoded in all columns. A block that is read in part counts whole.
    values_decoded,
    /// Row groups that a filter ruled out from the footer alone.
    row_groups_skipped,
    /// Zones that a filter ruled out by their bounds.
    zones_skipped,
    /// Zones whose stored summaries stood in for their values in an aggregate.
    zones_summarised,
    /// Searches of a chunk's value index.
    index_lookups,
}

#[derive(Debug, Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    pub fn add(&self, count: usize) {
        self.0.fetch_add(count as u64, Relaxed);
    }
}
