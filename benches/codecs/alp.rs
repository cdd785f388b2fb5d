//! ALP with FastLanes, put together as the two crates' docs show: exponents for the series, then for each 1,024 values
//! a frame of reference and bit packing, and patches for what does not fit. Floats that are no decimals take ALP-RD,
//! which packs the low bits of each and a code for the rest. As in the paper, a sample chooses between the two.

use alp::{Exponents, RDEncoder};
use fastlanes::BitPacking;

use super::harness::{Encoded, Result, Subject};

const VECTOR: usize = 1024;
const SAMPLED_VECTORS: usize = 8;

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
        let vectors = values.chunks(VECTOR).step_by(values.len().div_ceil(SAMPLED_VECTORS * VECTOR));
        let sample: Vec<f64> = vectors.flatten().copied().collect();
        let splitter = RDEncoder::new(&sample);
        let is_decimal = Alp::new(&sample).size() <= RealDoubles::new(&splitter, &sample).size();
        Ok(if is_decimal { Either::Alp(Alp::new(values)) } else { Either::Rd(RealDoubles::new(&splitter, values)) })
    })
}

enum Either {
    Alp(Alp),
    Rd(RealDoubles),
}

impl Encoded for Either {
    fn size(&self) -> usize {
        match self {
            Self::Alp(alp) => alp.size(),
            Self::Rd(rd) => rd.size(),
        }
    }

    fn decode(&self, out: &mut [f64]) -> Result<()> {
        match self {
            Self::Alp(alp) => alp.decode(out),
            Self::Rd(rd) => rd.decode(out),
        }
        Ok(())
    }
}

struct RealDoubles {
    /// The commonest left parts, in their place.
    dictionary: [u64; 8],
    widths: [usize; 2],
    /// For each vector, its codes and its right parts.
    vectors: Vec<(Vec<u32>, Vec<u64>)>,
    patches: Vec<(u64, f64)>,
}

impl RealDoubles {
    fn new(splitter: &RDEncoder, values: &[f64]) -> Self {
        let (codes, rights, positions, _) = splitter.split_parts(values);
        let widths = [splitter.left_bit_width(), splitter.right_bit_width()].map(usize::from);
        let vector = |(codes, rights): (&[u16], &[u64])| {
            let codes = std::array::from_fn(|i| codes.get(i).copied().unwrap_or(0).into());
            let rights = std::array::from_fn(|i| rights.get(i).copied().unwrap_or(0));
            (pack_narrow(widths[0], &codes), pack_wide(widths[1], &rights))
        };
        let left = |code: usize| splitter.codes().get(code).map_or(0, |&left| u64::from(left) << widths[1]);
        Self {
            dictionary: std::array::from_fn(left),
            widths,
            vectors: codes.chunks(VECTOR).zip(rights.chunks(VECTOR)).map(vector).collect(),
            patches: positions.into_iter().map(|position| (position, values[position as usize])).collect(),
        }
    }

    /// An exception needs only its place and its left part.
    fn size(&self) -> usize {
        16 + self.vectors.len() * VECTOR * (self.widths[0] + self.widths[1]) / 8 + 4 * self.patches.len()
    }

    fn decode(&self, out: &mut [f64]) {
        let (mut codes, mut rights) = ([0; VECTOR], [0; VECTOR]);
        for (vector, out) in self.vectors.iter().zip(out.chunks_mut(VECTOR)) {
            unpack_narrow(self.widths[0], &vector.0, &mut codes);
            unpack_wide(self.widths[1], &vector.1, &mut rights);
            for ((value, &code), right) in out.iter_mut().zip(&codes).zip(&rights) {
                *value = f64::from_bits(self.dictionary[code as usize % 8] | right);
            }
        }
        self.patches.iter().for_each(|&(position, value)| out[position as usize] = value);
    }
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

impl Alp {
    fn new(values: &[f64]) -> Self {
        let (exponents, integers, positions, patches, _) = alp::encode(values, None);
        let vectors = integers.chunks(VECTOR).map(pack).collect();
        Self { exponents, vectors, patches: positions.into_iter().zip(patches).collect() }
    }

    fn size(&self) -> usize {
        self.vectors.iter().map(|vector| 9 + VECTOR * vector.width / 8).sum::<usize>() + 10 * self.patches.len()
    }

    fn decode(&self, out: &mut [f64]) {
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
    }
}
