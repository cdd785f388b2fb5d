//! AVX2 operations on eight lanes of 32 bits.

use std::arch::x86_64::*;

use crate::codec::support::kernels::path::Avx2;
use crate::codec::support::kernels::vector::{EXPANSIONS, Vector};
use crate::codec::support::kernels::windows::WINDOW;

const LEN: usize = 8;

/// A field is the high bits of one word of the window and the low bits of the next.
#[derive(Clone, Copy)]
pub(in crate::codec::support::kernels) struct Fields {
    word: __m256i,
    down: __m256i,
    up: __m256i,
    mask: __m256i,
}

impl Vector<i32> for Avx2 {
    const LEN: usize = LEN;
    type Lanes = __m256i;
    type Fields = Fields;

    #[inline(always)]
    fn run<R>(self, body: impl FnOnce() -> R) -> R {
        Self::run(self, body)
    }

    #[inline(always)]
    fn fields(self, width: u32, first: u32) -> Fields {
        // SAFETY: `self` proves that the CPU has AVX2.
        unsafe {
            let bit =
                _mm256_mullo_epi16(_mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7), _mm256_set1_epi32(width.cast_signed()));
            let bit = _mm256_add_epi32(bit, _mm256_set1_epi32(first.cast_signed()));
            let down = _mm256_and_si256(bit, _mm256_set1_epi32(31));
            let mask = _mm256_set1_epi32(!(-1i32).unbounded_shl(width));
            Fields { word: _mm256_srli_epi32::<5>(bit), down, up: _mm256_sub_epi32(_mm256_set1_epi32(32), down), mask }
        }
    }

    #[inline(always)]
    fn unpack(self, Fields { word, down, up, mask }: Fields, window: &[u8; WINDOW]) -> __m256i {
        // SAFETY: `self` proves that the CPU has AVX2, and the loads end at byte 36 of the window.
        unsafe {
            let low = _mm256_permutevar8x32_epi32(_mm256_loadu_si256(window.as_ptr().cast()), word);
            let high = _mm256_permutevar8x32_epi32(_mm256_loadu_si256(window[4..].as_ptr().cast()), word);
            _mm256_and_si256(_mm256_or_si256(_mm256_srlv_epi32(low, down), _mm256_sllv_epi32(high, up)), mask)
        }
    }

    #[inline(always)]
    fn expand(self, marks: u32, dense: __m256i) -> __m256i {
        // SAFETY: `self` proves that the CPU has AVX2, and the load takes the eight bytes of one entry.
        unsafe {
            let source = _mm256_cvtepi8_epi32(_mm_loadl_epi64(EXPANSIONS[marks as usize % 256].as_ptr().cast()));
            _mm256_andnot_si256(_mm256_srai_epi32::<31>(source), _mm256_permutevar8x32_epi32(dense, source))
        }
    }

    #[inline(always)]
    fn load(self, from: &[i32]) -> __m256i {
        // SAFETY: `self` proves that the CPU has AVX2, and the slice is as long as the register.
        unsafe { _mm256_loadu_si256(from[..LEN].as_ptr().cast()) }
    }

    #[inline(always)]
    fn store(self, lanes: __m256i, to: &mut [i32]) {
        // SAFETY: `self` proves that the CPU has AVX2, and the slice is as long as the register.
        unsafe { _mm256_storeu_si256(to[..LEN].as_mut_ptr().cast(), lanes) }
    }

    #[inline(always)]
    fn splat(self, value: i8) -> __m256i {
        self.load(&[i32::from(value); LEN])
    }

    #[inline(always)]
    fn add(self, a: __m256i, b: __m256i) -> __m256i {
        // SAFETY: `self` proves that the CPU has AVX2.
        unsafe { _mm256_add_epi32(a, b) }
    }

    #[inline(always)]
    fn multiply(self, a: __m256i, b: __m256i) -> __m256i {
        // SAFETY: `self` proves that the CPU has AVX2.
        unsafe { _mm256_mullo_epi32(a, b) }
    }

    #[inline(always)]
    fn shift_left(self, lanes: __m256i, bits: u32) -> __m256i {
        // SAFETY: `self` proves that the CPU has AVX2.
        unsafe { _mm256_sllv_epi32(lanes, _mm256_set1_epi32(bits.cast_signed())) }
    }

    #[inline(always)]
    fn unzigzag(self, lanes: __m256i) -> __m256i {
        // SAFETY: `self` proves that the CPU has AVX2.
        unsafe {
            _mm256_xor_si256(_mm256_srli_epi32::<1>(lanes), _mm256_srai_epi32::<31>(_mm256_slli_epi32::<31>(lanes)))
        }
    }

    #[inline(always)]
    fn running_sum(self, lanes: __m256i) -> __m256i {
        // SAFETY: `self` proves that the CPU has AVX2.
        unsafe {
            let pairs = _mm256_add_epi32(lanes, _mm256_slli_si256::<4>(lanes));
            let halves = _mm256_add_epi32(pairs, _mm256_slli_si256::<8>(pairs));
            let totals = _mm256_shuffle_epi32::<0xff>(halves);
            _mm256_add_epi32(halves, _mm256_permute2x128_si256::<0x08>(totals, totals))
        }
    }

    #[inline(always)]
    fn splat_last(self, lanes: __m256i) -> __m256i {
        // SAFETY: `self` proves that the CPU has AVX2.
        unsafe { _mm256_permutevar8x32_epi32(lanes, _mm256_set1_epi32(7)) }
    }
}
