//! Unpacks bit-packed integers eight at a time (an *octet*), from any bit position and at any width.
//!
//! Eight integers of `width` bits take exactly `width` bytes, so every octet of a run has the same bit alignment.

use super::path::Path;

/// The integers in an octet.
pub(crate) const OCTET: usize = 8;

/// The bytes from the start of an octet. The bytes past the octet's end may be anything.
pub(crate) type OctetBytes = [u8; 72];

/// A way to unpack octets.
pub(crate) trait Unpacker: Copy {
    /// The reader for integers of `width` bits, at most 64, of which the first starts at bit `skip`, at most 7.
    fn reader(self, skip: u32, width: u32) -> impl Fn(&OctetBytes) -> [u64; OCTET];
}

/// A computation that is compiled once for each SIMD path. Implementations must mark `run` `#[inline(always)]`.
pub(crate) trait OctetJob {
    type Output;
    fn run(self, unpacker: impl Unpacker) -> Self::Output;
}

impl Path {
    /// Runs `job` with this path's instructions and unpacker.
    #[inline]
    pub fn run_octets<J: OctetJob>(self, job: J) -> J::Output {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(proof) => proof.run(
                #[inline(always)]
                || job.run(proof),
            ),
            _ => self.run(
                #[inline(always)]
                || job.run(Scalar),
            ),
        }
    }
}

/// The lowest `width` bits, at most 64.
#[inline(always)]
pub(crate) fn low_bits(width: u32) -> u64 {
    !u64::MAX.unbounded_shl(width)
}

#[derive(Clone, Copy)]
struct Scalar;

impl Unpacker for Scalar {
    #[inline(always)]
    fn reader(self, skip: u32, width: u32) -> impl Fn(&OctetBytes) -> [u64; OCTET] {
        let (skip, width, mask) = (skip as usize % 8, width.min(64) as usize, low_bits(width));
        #[inline(always)]
        move |window| {
            let mut octet = [0; OCTET];
            for (lane, integer) in octet.iter_mut().enumerate() {
                let (byte, bit) = ((skip + lane * width) / 8, (skip + lane * width) % 8);
                let word = |at: usize| window[at..].first_chunk().map_or(0, |bytes| u64::from_le_bytes(*bytes));
                let spill = if width > 56 { word(byte + 8) << 1 << (63 - bit) } else { 0 };
                *integer = (word(byte) >> bit | spill) & mask;
            }
            octet
        }
    }
}

#[cfg(target_arch = "x86_64")]
impl Unpacker for super::path::Avx512 {
    #[inline(always)]
    fn reader(self, skip: u32, width: u32) -> impl Fn(&OctetBytes) -> [u64; OCTET] {
        use std::arch::x86_64::*;
        // SAFETY: `self` proves that the CPU has AVX-512 with VBMI.
        let (picks, shifts, mask) = unsafe {
            let strides = _mm512_mul_epu32(_mm512_setr_epi64(0, 1, 2, 3, 4, 5, 6, 7), _mm512_set1_epi64(width.into()));
            let starts = _mm512_add_epi64(strides, _mm512_set1_epi64(skip.into()));
            let first_bytes = _mm512_multishift_epi64_epi8(_mm512_set1_epi8(3), starts);
            (
                _mm512_add_epi8(first_bytes, _mm512_set1_epi64(0x0706_0504_0302_0100)),
                _mm512_and_si512(starts, _mm512_set1_epi64(7)),
                _mm512_set1_epi64(low_bits(width).cast_signed()),
            )
        };
        #[inline(always)]
        move |window| {
            // SAFETY: `self` proves that the CPU has AVX-512 with VBMI and VBMI2. The loads cover bytes 0..64 and 8..72
            // of the window's 72. Any 512 bits are eight integers.
            unsafe {
                let low = _mm512_permutexvar_epi8(picks, _mm512_loadu_si512(window.as_ptr().cast()));
                let high = _mm512_permutexvar_epi8(picks, _mm512_loadu_si512(window.as_ptr().add(8).cast()));
                let octet = _mm512_and_si512(_mm512_shrdv_epi64(low, high, shifts), mask);
                std::mem::transmute::<__m512i, [u64; OCTET]>(octet)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Read<'a>(u32, u32, &'a OctetBytes);

    impl OctetJob for Read<'_> {
        type Output = [u64; OCTET];
        #[inline(always)]
        fn run(self, unpacker: impl Unpacker) -> Self::Output {
            unpacker.reader(self.0, self.1)(self.2)
        }
    }

    #[test]
    fn every_path_reads_what_a_bit_by_bit_reader_does() {
        let mut window = [0; size_of::<OctetBytes>()];
        fastrand::Rng::with_seed(1).fill(&mut window);
        let bit = |at: u32| u64::from(window[at as usize / 8] >> (at % 8) & 1);
        for (skip, width) in (0..8).flat_map(|skip| (0..=64).map(move |width| (skip, width))) {
            let expected: [u64; 8] =
                std::array::from_fn(|lane| (0..width).map(|i| bit(skip + lane as u32 * width + i) << i).sum());
            for path in Path::available() {
                assert_eq!(path.run_octets(Read(skip, width, &window)), expected, "{path:?}, {skip}, {width}");
            }
        }
    }
}
