//! Test helpers that spell out a codec's bits as strings of 0 and 1. Spaces in the strings are ignored.

use super::Scheme;
use super::bits::{BitWriter, Code};
use super::scheme::Runs;
use crate::codec::Error;
use crate::codec::conformance::assert_same_bits;

/// The bits of `values` as one run, after checking that they decode.
pub(crate) fn compress<S: Scheme>(values: &[f64]) -> String {
    let mut writer = BitWriter::new();
    S::default().encode(values, &mut writer);
    let (len, bytes) = (writer.len(), writer.take());
    let mut decoded = vec![0.0; values.len()];
    S::default().decode(bytes, values.len(), &mut decoded).unwrap();
    assert_same_bits(&decoded, values, std::any::type_name::<S>());
    bytes.iter().map(|byte| format!("{byte:08b}")).collect::<String>()[..len].to_owned()
}

#[track_caller]
pub(crate) fn assert_bits<S: Scheme>(values: &[f64], expected: &[&str]) {
    assert_eq!(compress::<S>(values), expected.concat().replace(' ', ""));
}

/// Checks that a block of `len` values that starts with `bits` is invalid, and for another reason than its length.
#[track_caller]
pub(crate) fn assert_refused<S: Scheme>(len: usize, bits: &str) {
    let mut writer = BitWriter::new();
    bits.replace(' ', "").bytes().for_each(|bit| writer.put(Code::new((bit == b'1').into(), 1)));
    (0..len * 2).for_each(|_| writer.put(Code::new(0, 64)));
    let result = S::default().decode(writer.take(), len + 1, &mut vec![0.0; len]);
    assert!(matches!(result, Err(Error::Corrupt(_))), "{result:?}");
}
