//! ALP with FastLanes, put together as the two crates' docs show: exponents for the series, then for each 1,024 values
//! a frame of reference and bit packing, and patches for what does not fit. It has no ALP-RD, so it is large on floats
//! that are no decimals.

use alp::Exponents;
use fastlanes::BitPacking;

use super::harness::{Encoded, Result, Subject};

const VECTOR: usize = 1024;

struct Vector {
    base: i64,
    width: usize,
    /// 32-bit lanes unpack faster, so they are used where they are wide enough.
    narrow: Vec<u32>,
    wide: Vec<u64>,
}

struct Alp {
    exponents: Exponents,
    vectors: Vec<Vector>,
    patches: Vec<(u64, f64)>,
}

/// FastLanes is safe to call only with the width as a constant.
macro_rules! by_width {
    ($pack:ident, $unpack:ident, $lane:ty, $($width:literal)*) => {
        fn $pack(width: usize, offsets: &[$lane; VECTOR]) -> Vec<$lane> {
            match width {
                $($width => {
                    let mut packed = [0; VECTOR * $width / <$lane>::BITS as usize];
                    BitPacking::pack::<$width, _>(offsets, &mut packed);
                    packed.to_vec()
                })*
                _ => Vec::new(),
            }
        }

        fn $unpack(width: usize, packed: &[$lane], offsets: &mut [$lane; VECTOR]) {
            match width {
                $($width => if let Some(packed) = packed.first_chunk::<{ VECTOR * $width / <$lane>::BITS as usize }>() {
                    BitPacking::unpack::<$width, _>(packed, offsets);
                })*
                _ => offsets.fill(0),
            }
        }
    };
}

by_width!(pack_narrow, unpack_narrow, u32, 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31 32);
by_width!(pack_wide, unpack_wide, u64, 33 34 35 36 37 38 39 40 41 42 43 44 45 46 47 48 49 50 51 52 53 54 55 56 57 58 59 60 61 62 63 64);

pub fn subject() -> Subject {
    Subject::new("alp + fastlanes", |values| {
        let (exponents, integers, positions, patches, _) = alp::encode(values, None);
        let vectors = integers.chunks(VECTOR).map(pack).collect();
        Ok(Alp { exponents, vectors, patches: positions.into_iter().zip(patches).collect() })
    })
}

fn pack(integers: &[i64]) -> Vector {
    let base = integers.iter().copied().min().unwrap_or(0);
    let offsets: [u64; VECTOR] = std::array::from_fn(|i| integers.get(i).map_or(0, |integer| integer.abs_diff(base)));
    let width = (u64::BITS - offsets.iter().fold(0, |all, offset| all | offset).leading_zeros()) as usize;
    Vector {
        base,
        width,
        narrow: pack_narrow(width, &offsets.map(|offset| offset as u32)),
        wide: pack_wide(width, &offsets),
    }
}

impl Encoded for Alp {
    fn size(&self) -> usize {
        self.vectors.iter().map(|vector| 9 + VECTOR * vector.width / 8).sum::<usize>() + 10 * self.patches.len()
    }

    fn decode(&self, out: &mut [f64]) -> Result<()> {
        let (mut narrow, mut wide) = ([0; VECTOR], [0; VECTOR]);
        for (vector, out) in self.vectors.iter().zip(out.chunks_mut(VECTOR)) {
            let restore = |offset: u64| alp::decode_single(vector.base.wrapping_add_unsigned(offset), self.exponents);
            if vector.width <= 32 {
                unpack_narrow(vector.width, &vector.narrow, &mut narrow);
                out.iter_mut().zip(&narrow).for_each(|(value, &offset)| *value = restore(offset.into()));
            } else {
                unpack_wide(vector.width, &vector.wide, &mut wide);
                out.iter_mut().zip(&wide).for_each(|(value, &offset)| *value = restore(offset));
            }
        }
        self.patches.iter().for_each(|&(position, value)| out[position as usize] = value);
        Ok(())
    }
}
