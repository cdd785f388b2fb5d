//! AVX2 operations on sixteen lanes of 16 bits.
//!
//! Eight fields take a whole number of bytes, so both halves of a register use one shuffle. AVX2 cannot shift these
//! lanes by different counts, so a product with a power of two first moves every field to bit 7 of its lane.

use std::arch::x86_64::*;

use crate::codec::support::kernels::path::Avx2;
use crate::codec::support::kernels::vector::{EXPANSIONS, Vector};
use crate::codec::support::kernels::windows::WINDOW;

const LEN: usize = 16;
/// An index of a shuffle that gives zero, even with up to 16 added or taken away.
const NOTHING: u8 = 0xc0;

/// The bits of a field that its first two bytes always have.
const IN_TWO_BYTES: usize = 9;

/// For each width and first bit, and for each of eight lanes: the shuffle that takes a field's first two bytes; and
/// 2^(7 - n), if it starts at bit n of those.
static PLACES: [[[[u16; 8]; 2]; 8]; 17] = {
    let (mut table, mut at) = ([[[[0; 8]; 2]; 8]; 17], 0);
    while at < 17 * 64 {
        let (width, first, lane) = (at / 64, at / 8 % 8, at % 8);
        let bit = (first + lane * width) as u16;
        table[width][first][0][lane] = (bit / 8 + 1) << 8 | (bit / 8);
        table[width][first][1][lane] = 128 >> (bit % 8);
        at += 1;
    }
    table
};

/// [`EXPANSIONS`], as shuffles of bytes.
static SHUFFLES: [[u8; 16]; 256] = {
    let (mut table, mut at) = ([[NOTHING; 16]; 256], 0);
    while at < 256 * 16 {
        if let lane @ 0.. = EXPANSIONS[at / 16][at % 16 / 2] {
            table[at / 16][at % 16] = 2 * lane as u8 + at as u8 % 2;
        }
        at += 1;
    }
    table
};

#[derive(Clone, Copy)]
pub(in crate::codec::support::kernels) struct Fields {
    picks: __m256i,
    factors: __m256i,
    mask: __m256i,
    width: usize,
}

impl Avx2 {
    #[inline(always)]
    fn shuffles(self, marks: u32) -> __m256i {
        self.halves(&SHUFFLES[marks as usize % 256], &SHUFFLES[(marks >> 8) as usize % 256])
    }

    /// The last lane of each half, in every lane of that half.
    #[inline(always)]
    fn last_of_halves(self, lanes: __m256i) -> __m256i {
        // SAFETY: `self` proves that the CPU has AVX2.
        unsafe { _mm256_shuffle_epi8(lanes, _mm256_set1_epi16(0x0f0e)) }
    }
}

impl Vector<i16> for Avx2 {
    const LEN: usize = LEN;
    type Lanes = __m256i;
    type Fields = Fields;

    #[inline(always)]
    fn run<R>(self, body: impl FnOnce() -> R) -> R {
        Self::run(self, body)
    }

    /// Only a block's one layer can be 16 bits wide, and that starts with a byte. So eight fields lie within 16 bytes.
    #[inline(always)]
    fn fields(self, width: u32, first: u32) -> Fields {
        let width = width.min(16) as usize;
        let [picks, factors] = &PLACES[width][first as usize % 8];
        Fields {
            picks: self.halves(picks, picks),
            factors: self.halves(factors, factors),
            // SAFETY: `self` proves that the CPU has AVX2.
            mask: unsafe { _mm256_set1_epi16(!(-1i32 << width) as i16) },
            width,
        }
    }

    #[inline(always)]
    fn unpack(self, Fields { picks, factors, mask, width }: Fields, window: &[u8; WINDOW]) -> __m256i {
        let bytes = self.halves(window, &window[width..]);
        // SAFETY: `self` proves that the CPU has AVX2.
        unsafe {
            let mut lanes = _mm256_srli_epi16::<7>(_mm256_mullo_epi16(_mm256_shuffle_epi8(bytes, picks), factors));
            if width > IN_TWO_BYTES {
                let next = _mm256_shuffle_epi8(bytes, _mm256_add_epi8(picks, _mm256_set1_epi8(1)));
                lanes = _mm256_or_si256(lanes, _mm256_mullo_epi16(next, _mm256_add_epi16(factors, factors)));
            }
            _mm256_and_si256(lanes, mask)
        }
    }

    /// The high half takes lanes from both halves of `dense`, in a shuffle for each.
    #[inline(always)]
    fn expand(self, marks: u32, dense: __m256i) -> __m256i {
        // SAFETY: `self` proves that the CPU has AVX2.
        unsafe {
            let taken = _mm256_set_m128i(_mm_set1_epi8(2 * (marks as u8).count_ones() as i8), _mm_setzero_si128());
            let sources = _mm256_add_epi8(self.shuffles(marks), taken);
            let (low, below_16) =
                (_mm256_permute4x64_epi64::<0x44>(dense), _mm256_adds_epu8(sources, _mm256_set1_epi8(0x70)));
            let from_high = _mm256_shuffle_epi8(dense, _mm256_sub_epi8(sources, _mm256_set1_epi8(16)));
            _mm256_or_si256(_mm256_shuffle_epi8(low, below_16), from_high)
        }
    }

    #[inline(always)]
    fn load_expanded(self, marks: u32, dense: &[i16; 32]) -> __m256i {
        let dense = self.halves(dense, &dense[(marks as u8).count_ones() as usize..]);
        // SAFETY: `self` proves that the CPU has AVX2.
        unsafe { _mm256_shuffle_epi8(dense, self.shuffles(marks)) }
    }

    #[inline(always)]
    fn load(self, from: &[i16]) -> __m256i {
        // SAFETY: `self` proves that the CPU has AVX2, and the slice is as long as the register.
        unsafe { _mm256_loadu_si256(from[..LEN].as_ptr().cast()) }
    }

    #[inline(always)]
    fn store(self, lanes: __m256i, to: &mut [i16]) {
        // SAFETY: `self` proves that the CPU has AVX2, and the slice is as long as the register.
        unsafe { _mm256_storeu_si256(to[..LEN].as_mut_ptr().cast(), lanes) }
    }

    #[inline(always)]
    fn splat(self, value: i8) -> __m256i {
        // SAFETY: `self` proves that the CPU has AVX2.
        unsafe { _mm256_set1_epi16(value.into()) }
    }

    #[inline(always)]
    fn add(self, a: __m256i, b: __m256i) -> __m256i {
        // SAFETY: `self` proves that the CPU has AVX2.
        unsafe { _mm256_add_epi16(a, b) }
    }

    #[inline(always)]
    fn multiply(self, a: __m256i, b: __m256i) -> __m256i {
        // SAFETY: `self` proves that the CPU has AVX2.
        unsafe { _mm256_mullo_epi16(a, b) }
    }

    #[inline(always)]
    fn shift_left(self, lanes: __m256i, bits: u32) -> __m256i {
        // SAFETY: `self` proves that the CPU has AVX2.
        unsafe { _mm256_sll_epi16(lanes, _mm_cvtsi32_si128(bits.cast_signed())) }
    }

    #[inline(always)]
    fn unzigzag(self, lanes: __m256i) -> __m256i {
        // SAFETY: `self` proves that the CPU has AVX2.
        unsafe {
            _mm256_xor_si256(_mm256_srli_epi16::<1>(lanes), _mm256_srai_epi16::<15>(_mm256_slli_epi16::<15>(lanes)))
        }
    }

    #[inline(always)]
    fn running_sum(self, lanes: __m256i) -> __m256i {
        // SAFETY: `self` proves that the CPU has AVX2.
        unsafe {
            let pairs = _mm256_add_epi16(lanes, _mm256_slli_si256::<2>(lanes));
            let quads = _mm256_add_epi16(pairs, _mm256_slli_si256::<4>(pairs));
            let halves = _mm256_add_epi16(quads, _mm256_slli_si256::<8>(quads));
            let totals = self.last_of_halves(halves);
            _mm256_add_epi16(halves, _mm256_permute2x128_si256::<0x08>(totals, totals))
        }
    }

    #[inline(always)]
    fn splat_last(self, lanes: __m256i) -> __m256i {
        // SAFETY: `self` proves that the CPU has AVX2.
        unsafe { _mm256_permute4x64_epi64::<0xff>(self.last_of_halves(lanes)) }
    }
}
