//! AVX2 operations on eight lanes of 64 bits, in two registers.

use std::arch::x86_64::*;

use crate::codec::support::kernels::path::Avx2;
use crate::codec::support::kernels::vector::{EXPANSIONS, Vector};
use crate::codec::support::kernels::windows::{WINDOW, WORD_BITS};

const LEN: usize = 8;

type Lanes = [__m256i; 2];

/// For the marks of four lanes, the two 32-bit words of the dense lanes that each takes, or negative ones.
static PERMUTATIONS: [[i32; 8]; 16] = {
    let (mut table, mut at) = ([[0; 8]; 16], 0);
    while at < 16 * 8 {
        table[at / 8][at % 8] = 2 * EXPANSIONS[at / 8][at % 8 / 2] as i32 + at as i32 % 2;
        at += 1;
    }
    table
};

/// Each pair of fields has a load of 16 bytes, from which a shuffle takes the eight that start each field.
#[derive(Clone, Copy)]
pub(in crate::codec::support::kernels) struct Fields {
    pair_starts: [usize; 4],
    shuffles: Lanes,
    down: Lanes,
    mask: __m256i,
    /// Whether a field can reach a ninth byte.
    spills: bool,
}

/// Applies `$body` to each register.
macro_rules! each {
    (|$half:ident| $body:expr) => {{
        let low = {
            let $half = 0;
            $body
        };
        let $half = 1;
        [low, $body]
    }};
}

impl Avx2 {
    #[inline(always)]
    fn quad(self, from: &[i64]) -> __m256i {
        // SAFETY: `self` proves that the CPU has AVX2, and the slice is as long as the register.
        unsafe { _mm256_loadu_si256(from[..4].as_ptr().cast()) }
    }
}

impl Vector<i64> for Avx2 {
    const LEN: usize = LEN;
    type Lanes = Lanes;
    type Fields = Fields;

    #[inline(always)]
    fn run<R>(self, body: impl FnOnce() -> R) -> R {
        Self::run(self, body)
    }

    #[inline(always)]
    fn fields(self, width: u32, first: u32) -> Fields {
        // The limits change nothing, but show the compiler that every load is inside the window.
        let (width, first) = (width.min(64), first % 8);
        // SAFETY: `self` proves that the CPU has AVX2.
        unsafe {
            let (widths, firsts) = (_mm256_set1_epi64x(width.into()), _mm256_set1_epi64x(first.into()));
            let numbers = [_mm256_setr_epi64x(0, 1, 2, 3), _mm256_setr_epi64x(4, 5, 6, 7)];
            let bits = each!(|half| _mm256_add_epi64(_mm256_mul_epu32(numbers[half], widths), firsts));
            let shuffles = each!(|half| {
                let bytes = _mm256_srli_epi64::<3>(bits[half]);
                let in_pair = _mm256_sub_epi64(bytes, _mm256_unpacklo_epi64(bytes, bytes));
                let spread = _mm256_setr_epi64x(0, 0x0808_0808_0808_0808, 0, 0x0808_0808_0808_0808);
                _mm256_add_epi8(_mm256_shuffle_epi8(in_pair, spread), _mm256_set1_epi64x(0x0706_0504_0302_0100))
            });
            Fields {
                pair_starts: [0, 2, 4, 6].map(|lane| ((first + lane * width) / 8) as usize),
                shuffles,
                down: each!(|half| _mm256_and_si256(bits[half], _mm256_set1_epi64x(7))),
                mask: _mm256_set1_epi64x(!(-1i64).unbounded_shl(width)),
                spills: width as usize > WORD_BITS,
            }
        }
    }

    #[inline(always)]
    fn unpack(self, Fields { pair_starts, shuffles, down, mask, spills }: Fields, window: &[u8; WINDOW]) -> Lanes {
        // SAFETY: `self` proves that the CPU has AVX2.
        unsafe {
            each!(|half| {
                let (low, high) = (&window[pair_starts[2 * half]..], &window[pair_starts[2 * half + 1]..]);
                let mut lanes =
                    _mm256_srlv_epi64(_mm256_shuffle_epi8(self.halves(low, high), shuffles[half]), down[half]);
                if spills {
                    let next = _mm256_shuffle_epi8(self.halves(&low[8..], &high[8..]), shuffles[half]);
                    let up = _mm256_sub_epi64(_mm256_set1_epi64x(64), down[half]);
                    lanes = _mm256_or_si256(lanes, _mm256_sllv_epi64(next, up));
                }
                _mm256_and_si256(lanes, mask)
            })
        }
    }

    #[inline(always)]
    fn expand(self, marks: u32, dense: Lanes) -> Lanes {
        let mut stored = [0i64; 32];
        self.store(dense, &mut stored[..]);
        self.load_expanded(marks, &stored)
    }

    #[inline(always)]
    fn load_expanded(self, marks: u32, dense: &[i64; 32]) -> Lanes {
        let (marks, starts) = ([marks % 16, marks / 16 % 16], [0, (marks % 16).count_ones() as usize]);
        // SAFETY: `self` proves that the CPU has AVX2, and the load takes one entry.
        unsafe {
            each!(|half| {
                let sources = _mm256_loadu_si256(PERMUTATIONS[marks[half] as usize].as_ptr().cast());
                let lanes = _mm256_permutevar8x32_epi32(self.quad(&dense[starts[half]..]), sources);
                _mm256_andnot_si256(_mm256_srai_epi32::<31>(sources), lanes)
            })
        }
    }

    #[inline(always)]
    fn load(self, from: &[i64]) -> Lanes {
        each!(|half| self.quad(&from[4 * half..]))
    }

    #[inline(always)]
    fn store(self, lanes: Lanes, to: &mut [i64]) {
        for (to, lanes) in to[..LEN].as_chunks_mut::<4>().0.iter_mut().zip(lanes) {
            // SAFETY: `self` proves that the CPU has AVX2, and the array is as long as the register.
            unsafe { _mm256_storeu_si256(to.as_mut_ptr().cast(), lanes) }
        }
    }

    #[inline(always)]
    fn splat(self, value: i8) -> Lanes {
        [self.quad(&[value.into(); 4]); 2]
    }

    #[inline(always)]
    fn add(self, a: Lanes, b: Lanes) -> Lanes {
        // SAFETY: `self` proves that the CPU has AVX2.
        unsafe { [_mm256_add_epi64(a[0], b[0]), _mm256_add_epi64(a[1], b[1])] }
    }

    #[inline(always)]
    fn multiply(self, a: Lanes, weights: Lanes) -> Lanes {
        // SAFETY: `self` proves that the CPU has AVX2.
        unsafe {
            each!(|half| {
                let high = _mm256_mul_epu32(_mm256_srli_epi64::<32>(a[half]), weights[half]);
                _mm256_add_epi64(_mm256_mul_epu32(a[half], weights[half]), _mm256_slli_epi64::<32>(high))
            })
        }
    }

    #[inline(always)]
    fn shift_left(self, lanes: Lanes, bits: u32) -> Lanes {
        // SAFETY: `self` proves that the CPU has AVX2.
        unsafe { each!(|half| _mm256_sllv_epi64(lanes[half], _mm256_set1_epi64x(bits.into()))) }
    }

    #[inline(always)]
    fn unzigzag(self, lanes: Lanes) -> Lanes {
        // SAFETY: `self` proves that the CPU has AVX2.
        unsafe {
            each!(|half| {
                let sign =
                    _mm256_sub_epi64(_mm256_setzero_si256(), _mm256_and_si256(lanes[half], _mm256_set1_epi64x(1)));
                _mm256_xor_si256(_mm256_srli_epi64::<1>(lanes[half]), sign)
            })
        }
    }

    #[inline(always)]
    fn running_sum(self, lanes: Lanes) -> Lanes {
        // SAFETY: `self` proves that the CPU has AVX2.
        unsafe {
            let [low, high] = each!(|half| {
                let pairs = _mm256_add_epi64(lanes[half], _mm256_slli_si256::<8>(lanes[half]));
                let totals = _mm256_unpackhi_epi64(pairs, pairs);
                _mm256_add_epi64(pairs, _mm256_permute2x128_si256::<0x08>(totals, totals))
            });
            [low, _mm256_add_epi64(high, _mm256_permute4x64_epi64::<0xff>(low))]
        }
    }

    #[inline(always)]
    fn splat_last(self, lanes: Lanes) -> Lanes {
        // SAFETY: `self` proves that the CPU has AVX2.
        unsafe { [_mm256_permute4x64_epi64::<0xff>(lanes[1]); 2] }
    }
}
