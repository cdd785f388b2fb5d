//! Implements [`Vector`] with AVX-512 and VBMI2, for lanes of 16, 32 and 64 bits.

use std::arch::x86_64::*;
use std::array::from_fn;

use super::path::Avx512;
use super::vector::Vector;
use super::windows::WINDOW;

/// A field is the high bits of one word of the window and the low bits of the next.
#[derive(Clone, Copy)]
pub(super) struct Fields {
    word: __m512i,
    /// A funnel shift reads only the low bits of this, which are the place within the word.
    bit: __m512i,
    mask: __m512i,
}

/// For each power of two, the lanes whose number has that bit.
const UPPER_HALVES: [u32; 5] = [0xaaaa_aaaa, 0xcccc_cccc, 0xf0f0_f0f0, 0xff00_ff00, 0xffff_0000];

macro_rules! vector {
    ($lane:ty, $len:literal: $set1:ident $add:ident $mask_add:ident $sub:ident $mullo:ident $sllv:ident
        $srlv:ident $shrdv:ident $permute:ident $expand:ident) => {
        impl Vector<$lane> for Avx512 {
            const LEN: usize = $len;
            type Lanes = __m512i;
            type Fields = Fields;

            #[inline(always)]
            fn run<R>(self, body: impl FnOnce() -> R) -> R {
                Self::run(self, body)
            }

            #[inline(always)]
            fn fields(self, width: u32, first: u32) -> Fields {
                let numbers = self.load(&from_fn::<$lane, $len, _>(|lane| lane as $lane));
                // SAFETY: `self` proves that the CPU has AVX-512.
                unsafe {
                    let bit = $add(_mm512_mullo_epi16(numbers, $set1(width as $lane)), $set1(first as $lane));
                    let word = $srlv(bit, $set1(<$lane>::BITS.ilog2() as $lane));
                    Fields { word, bit, mask: $set1(!<$lane>::unbounded_shl(-1, width)) }
                }
            }

            #[inline(always)]
            fn unpack(self, Fields { word, bit, mask }: Fields, window: &[u8; WINDOW]) -> __m512i {
                // SAFETY: `self` proves that the CPU has AVX-512, and the loads end by byte 72 of the window.
                unsafe {
                    let low = $permute(word, _mm512_loadu_si512(window.as_ptr().cast()));
                    let high = $permute(word, _mm512_loadu_si512(window[size_of::<$lane>()..].as_ptr().cast()));
                    _mm512_and_si512($shrdv(low, high, bit), mask)
                }
            }

            #[inline(always)]
            fn expand(self, marks: u32, dense: __m512i) -> __m512i {
                // SAFETY: `self` proves that the CPU has AVX-512.
                unsafe { $expand(marks as _, dense) }
            }

            #[inline(always)]
            fn load(self, from: &[$lane]) -> __m512i {
                // SAFETY: `self` proves that the CPU has AVX-512, and the slice is as long as the register.
                unsafe { _mm512_loadu_si512(from[..$len].as_ptr().cast()) }
            }

            #[inline(always)]
            fn store(self, lanes: __m512i, to: &mut [$lane]) {
                // SAFETY: `self` proves that the CPU has AVX-512, and the slice is as long as the register.
                unsafe { _mm512_storeu_si512(to[..$len].as_mut_ptr().cast(), lanes) }
            }

            #[inline(always)]
            fn splat(self, value: i8) -> __m512i {
                // SAFETY: `self` proves that the CPU has AVX-512.
                unsafe { $set1(value.into()) }
            }

            #[inline(always)]
            fn add(self, a: __m512i, b: __m512i) -> __m512i {
                // SAFETY: `self` proves that the CPU has AVX-512.
                unsafe { $add(a, b) }
            }

            #[inline(always)]
            fn multiply(self, a: __m512i, b: __m512i) -> __m512i {
                // SAFETY: `self` proves that the CPU has AVX-512.
                unsafe { $mullo(a, b) }
            }

            #[inline(always)]
            fn shift_left(self, lanes: __m512i, bits: u32) -> __m512i {
                // SAFETY: `self` proves that the CPU has AVX-512.
                unsafe { $sllv(lanes, $set1(bits as $lane)) }
            }

            #[inline(always)]
            fn unzigzag(self, lanes: __m512i) -> __m512i {
                // SAFETY: `self` proves that the CPU has AVX-512.
                unsafe {
                    let sign = $sub($set1(0), _mm512_and_si512(lanes, $set1(1)));
                    _mm512_xor_si512($srlv(lanes, $set1(1)), sign)
                }
            }

            /// Computes a prefix sum: in groups of 2, 4, 8, … lanes, adds the last lane of the lower half to all of the
            /// upper half.
            #[inline(always)]
            fn running_sum(self, mut lanes: __m512i) -> __m512i {
                for level in 0..usize::ilog2($len) as usize {
                    let source = self.load(&from_fn::<$lane, $len, _>(|lane| (lane >> level << level) as $lane - 1));
                    // SAFETY: `self` proves that the CPU has AVX-512.
                    lanes = unsafe { $mask_add(lanes, UPPER_HALVES[level] as _, lanes, $permute(source, lanes)) };
                }
                lanes
            }

            #[inline(always)]
            fn splat_last(self, lanes: __m512i) -> __m512i {
                // SAFETY: `self` proves that the CPU has AVX-512.
                unsafe { $permute($set1($len - 1), lanes) }
            }
        }
    };
}

vector!(i16, 32: _mm512_set1_epi16 _mm512_add_epi16 _mm512_mask_add_epi16 _mm512_sub_epi16 _mm512_mullo_epi16
    _mm512_sllv_epi16 _mm512_srlv_epi16 _mm512_shrdv_epi16 _mm512_permutexvar_epi16 _mm512_maskz_expand_epi16);
vector!(i32, 16: _mm512_set1_epi32 _mm512_add_epi32 _mm512_mask_add_epi32 _mm512_sub_epi32 _mm512_mullo_epi32
    _mm512_sllv_epi32 _mm512_srlv_epi32 _mm512_shrdv_epi32 _mm512_permutexvar_epi32 _mm512_maskz_expand_epi32);
vector!(i64, 8: _mm512_set1_epi64 _mm512_add_epi64 _mm512_mask_add_epi64 _mm512_sub_epi64 _mm512_mullo_epi64
    _mm512_sllv_epi64 _mm512_srlv_epi64 _mm512_shrdv_epi64 _mm512_permutexvar_epi64 _mm512_maskz_expand_epi64);
