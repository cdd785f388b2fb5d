//! Every codec returns what it is given, and its decoder survives any damage.

#![no_main]

use bytes::Bytes;
use floe::codec::{Chunk, Result, Value};
use floe_fuzz::Case;

fn read<T: Value>(bytes: Bytes) -> Result<()> {
    let chunk = Chunk::<T>::from_bytes(bytes)?;
    let len = chunk.len();
    let _ =
        (chunk.gather(&[len / 2, len / 2 + 1, 0]), chunk.get(len.saturating_sub(1)), chunk.fragments(0..len.min(5000)));
    assert_eq!(chunk.decode()?.len(), len);
    Ok(())
}

fn run<T: Value>(case: &Case<'_>, values: &[T], bits: fn(T) -> u64) {
    let chunk = Chunk::encode(values, case.codec).expect("any values encode");
    assert!(chunk.decode().expect("a new chunk decodes").into_iter().map(bits).eq(values.iter().copied().map(bits)));
    let _ = read::<T>(case.damage(&chunk.to_bytes()).into());
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let _ = (read::<f64>(Bytes::copy_from_slice(input)), read::<i64>(Bytes::copy_from_slice(input)));
    match Case::new(input) {
        Some(case) if case.as_integers => run(&case, &case.integers, i64::cast_unsigned),
        Some(case) => run(&case, &case.floats(), f64::to_bits),
        None => {}
    }
});
