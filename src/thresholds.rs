//! The sizes at which Floe changes strategy: where a sort spills, a row group ends, or a log gets a checkpoint.
//!
//! With `FLOE_TINY_THRESHOLDS=1` each threshold takes its tiny value, so that a small test input crosses all of them.

use std::sync::LazyLock;

/// A size, with the value that tests use instead.
pub(crate) struct Threshold<T> {
    pub normal: T,
    pub tiny: T,
}

impl<T: Copy> Threshold<T> {
    pub fn get(&self) -> T {
        static ARE_TINY: LazyLock<bool> =
            LazyLock::new(|| std::env::var_os("FLOE_TINY_THRESHOLDS").is_some_and(|set| set == "1"));
        if *ARE_TINY { self.tiny } else { self.normal }
    }
}
