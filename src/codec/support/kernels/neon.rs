//! Implements [`Vector`] with NEON: eight lanes of 16, 32 or 64 bits, in one, two or four registers.

use std::arch::aarch64::*;
use std::array::from_fn;

use super::path::Neon;
use super::vector::{EXPANSIONS, Vector};
use super::windows::WINDOW;

const LEN: usize = 8;

/// The field positions for one register. A table lookup gives each lane the bytes that its field starts in, and a
/// second lookup the bytes after those.
#[derive(Clone, Copy)]
pub(super) struct Fields<R> {
    /// The byte of the window at which the register's first field starts.
    start: usize,
    picks: uint8x16_t,
    /// NEON shifts down by a negative count.
    down: R,
    up: R,
    mask: R,
}

impl Neon {
    #[inline(always)]
    fn bytes(self, from: &[u8]) -> uint8x16_t {
        // SAFETY: `self` proves that the CPU has NEON, and the slice is as long as the register.
        unsafe { vld1q_u8(from[..16].as_ptr()) }
    }

    #[inline(always)]
    fn pick_1(self, from: [uint8x16_t; 1], picks: uint8x16_t) -> uint8x16_t {
        // SAFETY: `self` proves that the CPU has NEON.
        unsafe { vqtbl1q_u8(from[0], picks) }
    }

    #[inline(always)]
    fn pick_2(self, [a, b]: [uint8x16_t; 2], picks: uint8x16_t) -> uint8x16_t {
        // SAFETY: `self` proves that the CPU has NEON.
        unsafe { vqtbl2q_u8(uint8x16x2_t(a, b), picks) }
    }

    #[inline(always)]
    fn pick_4(self, [a, b, c, d]: [uint8x16_t; 4], picks: uint8x16_t) -> uint8x16_t {
        // SAFETY: `self` proves that the CPU has NEON.
        unsafe { vqtbl4q_u8(uint8x16x4_t(a, b, c, d), picks) }
    }
}

macro_rules! vector {
    ($lane:ty, $register:ty, $count:literal: $pick:ident $load:ident $store:ident $splat:ident $add:ident $sub:ident
        $and:ident $or:ident $xor:ident $shift:ident $unsigned:ident $as_bytes:ident $of_bytes:ident $of_unsigned:ident
        $unsigned_shift:ident) => {
        const _: () = {
            const SIZE: usize = size_of::<$lane>();
            /// The lanes in one register.
            const EACH: usize = 16 / SIZE;

            /// For each byte of the registers, the lane that it is in.
            const LANES: [u8; 16 * $count] = {
                let (mut lanes, mut byte) = ([0; _], 0);
                while byte < lanes.len() {
                    lanes[byte] = (byte / SIZE) as u8;
                    byte += 1;
                }
                lanes
            };

            /// Shifts in zeros, by counts that are negative.
            #[inline(always)]
            fn shift_down(_: Neon, lanes: $register, counts: $register) -> $register {
                // SAFETY: a `Neon` proves that the CPU has NEON.
                unsafe { $of_unsigned($unsigned_shift($unsigned(lanes), counts)) }
            }

            /// The last lane of a register, in each of its lanes.
            #[inline(always)]
            fn last(neon: Neon, lanes: $register) -> $register {
                let picks = neon.bytes(&from_fn::<u8, 16, _>(|byte| (16 - SIZE + byte % SIZE) as u8));
                // SAFETY: `neon` proves that the CPU has NEON.
                unsafe { $of_bytes(vqtbl1q_u8($as_bytes(lanes), picks)) }
            }

            impl Vector<$lane> for Neon {
                const LEN: usize = LEN;
                type Lanes = [$register; $count];
                type Fields = [Fields<$register>; $count];

                #[inline(always)]
                fn run<R>(self, body: impl FnOnce() -> R) -> R {
                    body()
                }

                #[inline(always)]
                fn fields(self, width: u32, first: u32) -> Self::Fields {
                    // The limits change nothing, but show the compiler that every load is inside the window.
                    let (width, first) = (width.min(<$lane>::BITS) as usize, first as usize % 8);
                    let (lanes, within) =
                        (self.bytes(&LANES), self.bytes(&from_fn::<u8, 16, _>(|byte| (byte % SIZE) as u8)));
                    // SAFETY: `self` proves that the CPU has NEON.
                    from_fn(|register| unsafe {
                        let bit = first + register * EACH * width;
                        let bits = vmlaq_u8(vdupq_n_u8(bit as u8 % 8), lanes, vdupq_n_u8(width as u8));
                        let down = $sub($splat(0), $and($of_bytes(bits), $splat(7)));
                        Fields {
                            start: bit / 8,
                            picks: vsraq_n_u8::<3>(within, bits),
                            down,
                            up: $add(down, $splat(<$lane>::BITS as $lane)),
                            mask: $splat(!<$lane>::unbounded_shl(-1, width as u32)),
                        }
                    })
                }

                #[inline(always)]
                fn unpack(self, fields: Self::Fields, window: &[u8; WINDOW]) -> Self::Lanes {
                    // SAFETY: `self` proves that the CPU has NEON.
                    fields.map(|Fields { start, picks, down, up, mask }| unsafe {
                        let low = $of_bytes(vqtbl1q_u8(self.bytes(&window[start..]), picks));
                        let high = $of_bytes(vqtbl1q_u8(self.bytes(&window[start + SIZE..]), picks));
                        $and($or(shift_down(self, low, down), $shift(high, up)), mask)
                    })
                }

                /// A lane without a mark has the source -1. Its picks are then beyond the table, which gives zeros.
                #[inline(always)]
                fn expand(self, marks: u32, dense: Self::Lanes) -> Self::Lanes {
                    let within = self.bytes(&from_fn::<u8, 16, _>(|byte| (byte % SIZE) as u8));
                    // SAFETY: `self` proves that the CPU has NEON, and the load takes the eight bytes of one entry.
                    unsafe {
                        let sources = vld1_u8(EXPANSIONS[marks as usize % 256].as_ptr().cast());
                        let (sources, dense) =
                            (vcombine_u8(sources, vdup_n_u8(0)), dense.map(|lanes| $as_bytes(lanes)));
                        from_fn(|register| {
                            let sources = vqtbl1q_u8(sources, self.bytes(&LANES[16 * register..]));
                            $of_bytes(self.$pick(dense, vmlaq_u8(within, sources, vdupq_n_u8(SIZE as u8))))
                        })
                    }
                }

                #[inline(always)]
                fn load(self, from: &[$lane]) -> Self::Lanes {
                    let registers = from[..LEN].as_chunks::<EACH>().0;
                    // SAFETY: `self` proves that the CPU has NEON, and each array is as long as a register.
                    from_fn(|register| unsafe { $load(registers[register].as_ptr()) })
                }

                #[inline(always)]
                fn store(self, lanes: Self::Lanes, to: &mut [$lane]) {
                    for (to, lanes) in to[..LEN].as_chunks_mut::<EACH>().0.iter_mut().zip(lanes) {
                        // SAFETY: `self` proves that the CPU has NEON, and the array is as long as the register.
                        unsafe { $store(to.as_mut_ptr(), lanes) }
                    }
                }

                #[inline(always)]
                fn splat(self, value: i8) -> Self::Lanes {
                    // SAFETY: `self` proves that the CPU has NEON.
                    [unsafe { $splat(value.into()) }; $count]
                }

                #[inline(always)]
                fn add(self, a: Self::Lanes, b: Self::Lanes) -> Self::Lanes {
                    // SAFETY: `self` proves that the CPU has NEON.
                    from_fn(|register| unsafe { $add(a[register], b[register]) })
                }

                /// The compiler turns this loop into one instruction for each register, where NEON has such an
                /// instruction.
                #[inline(always)]
                fn multiply(self, lanes: Self::Lanes, weights: Self::Lanes) -> Self::Lanes {
                    let [mut a, mut b]: [[$lane; LEN]; 2] = [[0; LEN]; 2];
                    self.store(lanes, &mut a[..]);
                    self.store(weights, &mut b[..]);
                    self.load(&from_fn::<$lane, LEN, _>(|lane| a[lane].wrapping_mul(b[lane]))[..])
                }

                #[inline(always)]
                fn shift_left(self, lanes: Self::Lanes, bits: u32) -> Self::Lanes {
                    // SAFETY: `self` proves that the CPU has NEON.
                    lanes.map(|lanes| unsafe { $shift(lanes, $splat(bits as $lane)) })
                }

                #[inline(always)]
                fn unzigzag(self, lanes: Self::Lanes) -> Self::Lanes {
                    // SAFETY: `self` proves that the CPU has NEON.
                    lanes.map(|lanes| unsafe {
                        $xor(shift_down(self, lanes, $splat(-1)), $sub($splat(0), $and(lanes, $splat(1))))
                    })
                }

                #[inline(always)]
                fn running_sum(self, lanes: Self::Lanes) -> Self::Lanes {
                    // SAFETY: `self` proves that the CPU has NEON.
                    unsafe {
                        let (zero, mut carry) = (vdupq_n_u8(0), $splat(0));
                        lanes.map(|mut sums| {
                            if SIZE <= 2 {
                                sums = $add(sums, $of_bytes(vextq_u8::<14>(zero, $as_bytes(sums))));
                            }
                            if SIZE <= 4 {
                                sums = $add(sums, $of_bytes(vextq_u8::<12>(zero, $as_bytes(sums))));
                            }
                            sums = $add($add(sums, $of_bytes(vextq_u8::<8>(zero, $as_bytes(sums)))), carry);
                            carry = last(self, sums);
                            sums
                        })
                    }
                }

                #[inline(always)]
                fn splat_last(self, lanes: Self::Lanes) -> Self::Lanes {
                    [last(self, lanes[$count - 1]); $count]
                }
            }
        };
    };
}

vector!(i16, int16x8_t, 1: pick_1 vld1q_s16 vst1q_s16 vdupq_n_s16 vaddq_s16 vsubq_s16 vandq_s16 vorrq_s16 veorq_s16
    vshlq_s16 vreinterpretq_u16_s16 vreinterpretq_u8_s16 vreinterpretq_s16_u8 vreinterpretq_s16_u16 vshlq_u16);
vector!(i32, int32x4_t, 2: pick_2 vld1q_s32 vst1q_s32 vdupq_n_s32 vaddq_s32 vsubq_s32 vandq_s32 vorrq_s32 veorq_s32
    vshlq_s32 vreinterpretq_u32_s32 vreinterpretq_u8_s32 vreinterpretq_s32_u8 vreinterpretq_s32_u32 vshlq_u32);
vector!(i64, int64x2_t, 4: pick_4 vld1q_s64 vst1q_s64 vdupq_n_s64 vaddq_s64 vsubq_s64 vandq_s64 vorrq_s64 veorq_s64
    vshlq_s64 vreinterpretq_u64_s64 vreinterpretq_u8_s64 vreinterpretq_s64_u8 vreinterpretq_s64_u64 vshlq_u64);
