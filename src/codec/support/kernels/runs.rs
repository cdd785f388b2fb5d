//! Decodes run-length encoded values a SIMD register at a time.

#[cfg(target_arch = "x86_64")]
use std::arch::x86_64::*;

use super::path::Path;

/// A number of 32 or 64 bits, whose bytes a register can move.
pub(crate) trait Bits: Copy {}
impl Bits for u32 {}
impl Bits for i64 {}
impl Bits for f64 {}

/// For the starts at all but the first place of a register, the 32-bit lane that each lane takes. A value has `LANES`
/// lanes.
#[cfg(target_arch = "x86_64")]
const fn sources<const LANES: usize>() -> [[u8; 8]; 128] {
    let (mut table, mut at) = ([[0; 8]; 128], 0);
    while at < 128 * 8 {
        let (starts, lane) = (at / 8, at % 8);
        table[starts][lane] =
            ((starts & ((1 << (lane / LANES)) - 1)).count_ones() as usize * LANES + lane % LANES) as u8;
        at += 1;
    }
    table
}

/// Expands runs: each element of `out` takes the next of `values` if its bit is set in `starts`, and otherwise repeats
/// the previous element. The element before the first is `values[0]`. Does nothing and returns `false` on a path that
/// has no permutes.
#[cfg(target_arch = "x86_64")]
#[inline]
pub(crate) fn fill_runs<T: Bits>(path: Path, starts: u64, values: &[T; 65], out: &mut [T; 64]) -> bool {
    static SOURCES: [[[u8; 8]; 128]; 2] = [sources::<1>(), sources::<2>()];
    if matches!(path, Path::Portable) {
        return false;
    }
    let len = size_of::<__m256i>() / size_of::<T>();
    path.run(
        #[inline(always)]
        || {
            for (register, out) in out.chunks_exact_mut(len).enumerate() {
                let first = register * len;
                let values = &values[(starts << (63 - first)).count_ones() as usize..][..len];
                let sources = &SOURCES[size_of::<T>() / 8][(starts >> first >> 1) as usize % (1 << (len - 1))];
                // SAFETY: Every path but the portable one has AVX2. `values` and `out` are each as long as a register,
                // and `sources` has eight bytes. Whole values move, and `T` has no padding.
                unsafe {
                    let sources = _mm256_cvtepu8_epi32(_mm_loadl_epi64(sources.as_ptr().cast()));
                    let lanes = _mm256_permutevar8x32_epi32(_mm256_loadu_si256(values.as_ptr().cast()), sources);
                    _mm256_storeu_si256(out.as_mut_ptr().cast(), lanes);
                }
            }
        },
    );
    true
}

#[cfg(not(target_arch = "x86_64"))]
pub(crate) fn fill_runs<T: Bits>(_path: Path, _starts: u64, _values: &[T; 65], _out: &mut [T; 64]) -> bool {
    false
}
