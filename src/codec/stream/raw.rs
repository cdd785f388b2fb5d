//! Values as they are, for a block that its codec would grow.

/// The bytes that `len` raw values take.
pub(super) const fn size(len: usize) -> usize {
    len * size_of::<f64>()
}

pub(super) fn write(values: &[f64], out: &mut Vec<u8>) {
    out.extend(values.iter().flat_map(|value| value.to_le_bytes()));
}

/// Fills `out` from the start of `bytes`, which must be long enough.
pub(super) fn read(bytes: &[u8], out: &mut [f64]) {
    for (value, word) in out.iter_mut().zip(bytes.as_chunks().0) {
        *value = f64::from_le_bytes(*word);
    }
}
