//! [`Metrics`], the counters of the work that reads do.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

macro_rules! metrics {
    ($(#[$doc:meta] $name:ident,)*) => {
        /// Counters of the work that reads did, and of the work that pruning avoided.
        ///
        /// ```no_run
        /// use floe::file::{Filter, FloeFile};
        ///
        /// let mut reader = FloeFile::open("readings.floe")?.reader().with_filter(Filter::is_null("value")).build()?;
        /// let batches = reader.by_ref().collect::<Result<Vec<_>, _>>()?;
        /// let metrics = reader.metrics();
        /// println!("read {} bytes, pruned {} row groups", metrics.bytes_read, metrics.row_groups_skipped);
        /// # Ok::<(), floe::Error>(())
        /// ```
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        #[non_exhaustive]
        pub struct Metrics {
            $(#[$doc] pub $name: u64,)*
        }

        impl Metrics {
            /// Returns the name and value of each counter.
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

            /// Returns the counts, and resets them to zero.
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
    /// Row groups that a filter pruned using only the footer.
    row_groups_skipped,
    /// Zones that a filter pruned by their bounds.
    zones_skipped,
    /// Zones that an aggregate answered from their stored summaries, without decoding.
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
