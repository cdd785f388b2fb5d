//! Implements [`Vector`](super::vector::Vector) with AVX2. AVX2 lacks most operations for one lane width or another, so
//! each width has its own module and technique.

mod medium;
mod narrow;
mod wide;

use std::arch::x86_64::*;

use super::path::Avx2;

impl Avx2 {
    /// A register of the first 16 bytes of `low` and of `high`. A byte shuffle stays within each half.
    #[inline(always)]
    fn halves<T>(self, low: &[T], high: &[T]) -> __m256i {
        let (low, high) = (&low[..16 / size_of::<T>()], &high[..16 / size_of::<T>()]);
        // SAFETY: `self` proves that the CPU has AVX2, and each slice has 16 bytes.
        unsafe { _mm256_loadu2_m128i(high.as_ptr().cast(), low.as_ptr().cast()) }
    }
}
