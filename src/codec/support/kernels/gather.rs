//! A gather with software prefetching.

/// Returns the values at `positions`, which interleave many sequential runs.
///
/// The hardware prefetcher tracks only a few such runs, so each read also prefetches the next cache line.
pub(crate) fn gather<T: Copy>(values: &[T], positions: &[u32]) -> Vec<T> {
    let take = |&position: &u32| {
        let value = &values[position as usize];
        #[cfg(target_arch = "x86_64")]
        // SAFETY: Every x86-64 CPU has SSE, and a prefetch may name any address.
        unsafe {
            use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
            _mm_prefetch(std::ptr::from_ref(value).cast::<i8>().wrapping_add(64), _MM_HINT_T0);
        }
        *value
    };
    positions.iter().map(take).collect()
}
