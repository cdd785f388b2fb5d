//! Decodes dictionary-encoded text into a plain Arrow array, in which each row has its own copy of its entry.
//!
//! Arrow's `take` calls `memcpy` for each row. Copying a fixed 16 bytes instead is one instruction, and the next row
//! overwrites whatever that took too much.

use arrow::array::{GenericByteArray, OffsetSizeTrait};
use arrow::buffer::{Buffer, NullBuffer, OffsetBuffer};
use arrow::datatypes::{ArrowNativeType, ByteArrayType};

use super::vectorised;

/// The most bytes that are copied for each row whatever its length.
const WIDEST: usize = 64;
/// Where runs of one entry are this long on average, each is filled by doubling what it has so far.
const LONG_RUN: usize = 32;

/// Builds an array of the `entries` at `codes`. No entry may be longer than `longest`. Returns `None` if the text would
/// overflow the type's offsets.
pub(crate) fn copy_entries<T: ByteArrayType>(
    entries: &GenericByteArray<T>,
    longest: usize,
    codes: &[u32],
    nulls: Option<NullBuffer>,
) -> Option<GenericByteArray<T>> {
    // The last entries have too little after them for a wide copy, which matters only where entries are few.
    let padded = (entries.value_data().len() <= codes.len()).then(|| [entries.value_data(), &[0; WIDEST]].concat());
    let source = Source { bytes: padded.as_deref().unwrap_or(entries.value_data()), starts: entries.value_offsets() };
    let changes = vectorised(
        #[inline(always)]
        || {
            codes
                .iter()
                .zip(codes.get(1..).unwrap_or_default())
                .map(|(a, b)| u32::from(a != b))
                .fold(0, u32::wrapping_add)
        },
    );
    let (offsets, bytes) = match longest {
        _ if nulls.is_none() && LONG_RUN * (changes as usize) < codes.len() => source.by_runs(codes),
        ..=16 => source.by_rows::<16>(codes, nulls.as_ref(), longest * codes.len()),
        17..=32 => source.by_rows::<32>(codes, nulls.as_ref(), source.size(codes, nulls.as_ref())),
        _ => source.by_rows::<WIDEST>(codes, nulls.as_ref(), source.size(codes, nulls.as_ref())),
    };
    T::Offset::from_usize(bytes.len()).filter(|_| nulls.as_ref().is_none_or(|nulls| nulls.len() == codes.len()))?;
    // SAFETY: The offsets rise from zero to the length of `bytes`, which fits their type, and there is one more of them
    // than `nulls` has rows. Between two of them lies either nothing or one whole value of `entries`, which has this
    // type.
    Some(unsafe {
        GenericByteArray::new_unchecked(OffsetBuffer::new_unchecked(offsets.into()), Buffer::from_vec(bytes), nulls)
    })
}

#[derive(Clone, Copy)]
struct Source<'a, O> {
    bytes: &'a [u8],
    starts: &'a [O],
}

impl<O: OffsetSizeTrait> Source<'_, O> {
    /// Where an entry starts, and its length.
    #[inline(always)]
    fn place(self, code: u32) -> (usize, usize) {
        let (end, start) = (self.starts[code as usize + 1].as_usize(), self.starts[code as usize].as_usize());
        (start, end - start)
    }

    fn size(self, codes: &[u32], nulls: Option<&NullBuffer>) -> usize {
        match nulls {
            None => codes.iter().map(|&code| self.place(code).1).sum(),
            Some(nulls) => nulls.valid_indices().map(|row| self.place(codes[row]).1).sum(),
        }
    }

    fn by_runs(self, codes: &[u32]) -> (Vec<O>, Vec<u8>) {
        let runs = Vec::from_iter(codes.chunk_by(u32::eq).map(|run| (self.place(run[0]), run.len())));
        let mut bytes = Vec::with_capacity(runs.iter().map(|((_, len), rows)| len * rows).sum());
        let mut offsets = Vec::with_capacity(codes.len() + 1);
        for ((first, len), rows) in runs {
            let (start, size) = (bytes.len(), len * rows);
            offsets.extend((0..rows).map(|row| O::usize_as(start + row * len)));
            bytes.extend_from_slice(&self.bytes[first..first + len]);
            while let filled = bytes.len() - start
                && filled < size
            {
                bytes.extend_from_within(start..start + filled.min(size - filled));
            }
        }
        offsets.push(O::usize_as(bytes.len()));
        (offsets, bytes)
    }

    /// Copies row by row, `WIDTH` bytes at a time. The rows must total at most `room` bytes.
    fn by_rows<const WIDTH: usize>(self, codes: &[u32], nulls: Option<&NullBuffer>, room: usize) -> (Vec<O>, Vec<u8>) {
        let (mut offsets, mut bytes) = (vec![O::default(); codes.len() + 1], vec![0; room + WIDTH]);
        let (ends, out) = (&mut offsets[1..], &mut bytes[..]);
        let size = vectorised(
            #[inline(always)]
            move || match nulls {
                None => self.copy::<WIDTH>(codes.iter().map(|&code| (code, true)), ends, out),
                Some(nulls) => self.copy::<WIDTH>(codes.iter().copied().zip(nulls), ends, out),
            },
        );
        bytes.truncate(size);
        (offsets, bytes)
    }

    /// Takes each row's code and whether it is valid. Returns the bytes that they fill of `out`.
    #[inline(always)]
    fn copy<const WIDTH: usize>(
        self,
        rows: impl Iterator<Item = (u32, bool)>,
        ends: &mut [O],
        out: &mut [u8],
    ) -> usize {
        /// If it were inlined, the compiler would make one call of `memcpy` serve both cases.
        #[inline(never)]
        fn copy_exactly(entry: &[u8], out: &mut [u8]) {
            out[..entry.len()].copy_from_slice(entry);
        }

        let mut size = 0;
        for ((code, is_valid), end) in rows.zip(ends) {
            let (start, len) = self.place(code);
            let len = if is_valid { len } else { 0 };
            match self.bytes.get(start..start + WIDTH).filter(|_| len <= WIDTH) {
                Some(wide) => out[size..size + WIDTH].copy_from_slice(wide),
                None => copy_exactly(&self.bytes[start..start + len], &mut out[size..]),
            }
            size += len;
            *end = O::usize_as(size);
        }
        size
    }
}

#[cfg(test)]
mod tests {
    use arrow::array::{Array, StringArray, UInt32Array};

    use super::*;

    #[test]
    fn copies_are_valid_and_are_those_that_arrow_takes() {
        let rng = &mut fastrand::Rng::with_seed(1);
        for _ in 0..300 {
            let (most, run) = (rng.choice([1, 8, 16, 50]).unwrap(), rng.choice([1, 100]).unwrap());
            let entries = StringArray::from_iter_values((0..rng.usize(1..40)).map(|_| "é".repeat(rng.usize(..=most))));
            let codes = Vec::from_iter((0..rng.usize(..200)).flat_map(|_| vec![rng.u32(..entries.len() as u32); run]));
            let nulls = rng.bool().then(|| NullBuffer::from_iter(codes.iter().map(|_| rng.bool())));
            let copies = copy_entries(&entries, 2 * most, &codes, nulls.clone()).unwrap();
            copies.to_data().validate_full().unwrap();
            let taken = arrow::compute::take(&entries, &UInt32Array::new(codes.into(), nulls), None).unwrap();
            assert_eq!(copies.to_data(), taken.to_data());
        }
    }
}
