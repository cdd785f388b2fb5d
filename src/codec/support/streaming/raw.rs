//! Uncompressed values: the fallback for a block that its codec would expand.

use crate::codec::value::{narrow, widen};

/// The type of the values in a chunk or a stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::codec) enum Width {
    Double,
    /// `f32` values, which are held widened to `f64`. See [`singles`](super::singles).
    Single,
}

impl Width {
    /// The bytes that `len` raw values take.
    pub const fn size(self, len: usize) -> usize {
        len * if let Self::Single = self { size_of::<f32>() } else { size_of::<f64>() }
    }

    pub fn write(self, values: &[f64], out: &mut Vec<u8>) {
        match self {
            Self::Double => out.extend(values.iter().flat_map(|value| value.to_le_bytes())),
            Self::Single => out.extend(values.iter().flat_map(|&value| narrow(value).to_le_bytes())),
        }
    }

    /// Fills `out` from the start of `bytes`, which must be long enough.
    pub fn read(self, bytes: &[u8], out: &mut [f64]) {
        let out = out.iter_mut();
        match self {
            Self::Double => out.zip(bytes.as_chunks().0).for_each(|(value, own)| *value = f64::from_le_bytes(*own)),
            Self::Single => {
                out.zip(bytes.as_chunks().0).for_each(|(value, own)| *value = widen(f32::from_le_bytes(*own)))
            }
        }
    }
}
