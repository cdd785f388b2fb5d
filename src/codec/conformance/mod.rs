//! The conformance suite, which every codec in the registry must pass. Set `FLOE_TEST_CODEC=name,name` to run it on the
//! named codecs only.

pub(crate) mod inputs;

use std::ops::Range;

use bytes::Bytes;
use fastrand::Rng;

use super::body::{Body, Segment};
use super::coder::push_run;
use super::wire::Put;
use super::{Chunk, Codec, Error, Goal, MAX_CHUNK_LEN, Value};

fn codecs() -> Vec<Codec> {
    match std::env::var("FLOE_TEST_CODEC") {
        Ok(names) => names.split(',').map(|name| Codec::from_name(name).unwrap()).collect(),
        Err(_) => Codec::ALL.to_vec(),
    }
}

#[track_caller]
pub(crate) fn assert_same_bits<T: Value>(actual: &[T], expected: &[T], case: &str) {
    assert_eq!(actual.len(), expected.len(), "{case}");
    if let Some(i) = (0..actual.len()).find(|&i| actual[i].to_word() != expected[i].to_word()) {
        panic!("{case}: position {i} is {:?}, not {:?}", actual[i], expected[i]);
    }
}

/// Checks every way of reading `chunk` against `values`.
pub(crate) fn check<T: Value>(chunk: &Chunk<T>, values: &[T], rng: &mut Rng, case: &str) {
    let case = &format!("{} on {case} of {}", chunk.codec(), values.len());
    let chunk = Chunk::<T>::from_bytes(chunk.to_bytes()).expect(case);
    let len = values.len();
    assert_same_bits(&chunk.decode().expect(case), values, case);
    assert_eq!(chunk.get(len).err(), Some(Error::OutOfBounds { index: len, len }));
    assert!(chunk.decode_into(1, &mut values.to_vec()).is_err());
    if len == 0 {
        return;
    }

    let indices: Vec<usize> = (0..20).map(|_| rng.usize(..len)).chain([0, len - 1]).collect();
    let expected: Vec<T> = indices.iter().map(|&i| values[i]).collect();
    assert_same_bits(&indices.iter().map(|&i| chunk.get(i).expect(case)).collect::<Vec<_>>(), &expected, case);
    assert_same_bits(&chunk.gather(&indices).expect(case), &expected, case);

    let decoder = chunk.decoder().unwrap();
    for &start in &indices[14..] {
        let longest = [1, 200, len][rng.usize(..3)];
        let rows = start..len.min(start + rng.usize(1..=longest));
        let segments = only_extents(&chunk, rows.clone());
        let mut out = vec![T::default(); rows.len()];
        let load = |range: Range<usize>| Ok(Segment { offset: range.start, bytes: chunk.body().slice(range) });
        let body = Body::new(&segments).loading(&load);
        decoder.decode(body, start, &mut out).expect(case);
        assert_same_bits(&out, &values[rows.clone()], case);
        let mut narrow = vec![0; rows.len()];
        decoder.decode_narrow(body, start, &mut narrow).expect(case);
        assert!(narrow.into_iter().eq(out.iter().map(|value| value.to_narrow())), "{case}: {rows:?} in 32 bits");
        assert_same_bits(&[decoder.get(body, start).expect(case)], &[values[start]], case);

        let mut bound = || values[rng.usize(..len)].key().saturating_add(rng.i64(-1..=1));
        let (a, b, own) = (bound(), bound(), values[start].key());
        for keys in [a.min(b)..=a.max(b), own..=own, i64::MIN..=a, b..=i64::MAX] {
            let mut runs = Vec::new();
            decoder.candidates(rows.clone(), keys.clone(), &mut runs);
            assert!(runs.iter().all(|run| rows.start <= run.start && run.end <= rows.end), "{case}");
            assert!(runs.is_sorted_by(|a, b| a.end <= b.start), "{case}");
            let mut matches = rows.clone().filter(|&i| keys.contains(&values[i].key()));
            assert_eq!(matches.find(|i| !runs.iter().any(|run| run.contains(i))), None, "{case}: {keys:?}");
        }
    }
}

/// The bytes that the decoder says `rows` need, and not one more.
fn only_extents<T: Value>(chunk: &Chunk<T>, rows: Range<usize>) -> Vec<Segment> {
    let (mut extents, mut merged) = (Vec::new(), Vec::new());
    chunk.decoder().unwrap().extents(rows, &mut extents);
    extents.sort_by_key(|extent| extent.start);
    extents.into_iter().for_each(|extent| push_run(&mut merged, extent));
    let copy = |extent: Range<usize>| Bytes::copy_from_slice(&chunk.body()[extent]);
    merged.into_iter().map(|extent| Segment { offset: extent.start, bytes: copy(extent) }).collect()
}

fn round_trip<T: Value>(codec: Codec, values: &[T], rng: &mut Rng, case: &str) {
    let chunk = Chunk::encode(values, codec).unwrap();
    assert_eq!(chunk.codec(), codec);
    check(&chunk, values, rng, case);
}

#[test]
fn every_shape_returns_at_every_length() {
    for codec in codecs() {
        let rng = &mut Rng::with_seed(1);
        for &len in inputs::LENGTHS.iter().chain(&[20_000]) {
            for (shape, values) in inputs::floats(rng, len) {
                round_trip(codec, &values, rng, shape);
            }
            for (shape, values) in inputs::integers(rng, len).iter().filter(|_| codec.supports_integers()) {
                round_trip(codec, values, rng, shape);
            }
        }
    }
}

#[test]
fn pitfalls_return_alone_repeated_and_among_ordinary_values() {
    fn run<T: Value>(codec: Codec, cases: Vec<Vec<T>>, ordinary: impl Fn(i32) -> T) {
        let rng = &mut Rng::with_seed(2);
        let around: Vec<T> = (0..1024).map(ordinary).collect();
        for case in cases {
            for values in [case.clone(), case.repeat(150), [&around[..], &case, &around, &case].concat()] {
                round_trip(codec, &values, rng, &format!("{case:?}"));
            }
        }
    }
    for codec in codecs() {
        run(codec, inputs::float_pitfalls(), |i| f64::from(i * 7 % 500) / 100.0);
        if codec.supports_integers() {
            run(codec, inputs::integer_pitfalls(), i64::from);
        }
    }
}

/// A file's zone bounds and sums are short arrays like these, and reach corners that long series do not.
#[test]
fn short_mixtures_of_special_values_return() {
    let specials = inputs::float_pitfalls().concat();
    for codec in codecs() {
        let rng = &mut Rng::with_seed(6);
        for _ in 0..if codec == Codec::Strata { 20_000 } else { 1000 } {
            let pool: Vec<f64> = (0..rng.usize(1..5)).map(|_| specials[rng.usize(..specials.len())]).collect();
            let values: Vec<f64> = (0..rng.usize(1..12)).map(|_| pool[rng.usize(..pool.len())]).collect();
            round_trip(codec, &values, rng, &format!("{values:?}"));
        }
    }
}

#[test]
fn chosen_codecs_return_every_shape() {
    let rng = &mut Rng::with_seed(3);
    for goal in [Goal::Balanced, Goal::Smallest] {
        for len in [0, 1, 129, 5000] {
            for (shape, values) in inputs::floats(rng, len) {
                check(&Chunk::encode_for(&values, goal).unwrap(), &values, rng, shape);
            }
            for (shape, values) in inputs::integers(rng, len) {
                check(&Chunk::encode_for(&values, goal).unwrap(), &values, rng, shape);
            }
        }
    }
}

#[test]
fn the_longest_chunk_returns_and_a_longer_one_is_refused() {
    let rng = &mut Rng::with_seed(4);
    let values: Vec<f64> = (0..=MAX_CHUNK_LEN).map(|_| f64::from(rng.u8(..4)) / 10.0).collect();
    for codec in codecs() {
        assert_eq!(Chunk::encode(&values, codec).err(), Some(Error::TooLong(values.len() as u64)));
        assert_same_bits(&Chunk::encode(&values[1..], codec).unwrap().decode().unwrap(), &values[1..], codec.name());
    }
}

#[test]
fn a_header_that_claims_a_trillion_values_is_refused() {
    for codec in codecs() {
        let mut bytes = vec![codec.id(), 0];
        bytes.put_varint(1 << 40);
        bytes.extend([0, 0]);
        assert_eq!(Chunk::<f64>::from_bytes(bytes.into()).err(), Some(Error::TooLong(1 << 40)));
    }
}

/// Reads a possibly corrupt chunk in every way. Errors are allowed; a panic is not, nor is a candidate out of bounds.
pub(crate) fn survive<T: Value>(codec: Codec, len: usize, head: Vec<u8>, body: Vec<u8>) {
    let Ok(chunk) = Chunk::<T>::from_parts(codec, len, head.into(), body.into()) else { return };
    let _ = (chunk.decode(), chunk.get(0), chunk.get(len / 2), chunk.get(len - 1), chunk.fragments(0..len));
    let decoder = chunk.decoder().unwrap();
    assert!(decoder.block_len() > 0);
    decoder.extents(len / 3..len, &mut Vec::new());
    let mut runs = Vec::new();
    decoder.candidates(0..len, -5..=1 << 62, &mut runs);
    assert!(runs.is_sorted_by(|a, b| a.end <= b.start) && runs.iter().all(|run| run.end <= len));
}

#[test]
fn damaged_bytes_never_panic() {
    fn run<T: Value>(codec: Codec, values: &[T], rng: &mut Rng) {
        let chunk = Chunk::encode(values, codec).unwrap();
        for _ in 0..200 {
            let mut parts = [chunk.head().to_vec(), chunk.body().to_vec()];
            let mut len = values.len();
            for _ in 0..rng.usize(1..4) {
                let part = &mut parts[rng.usize(..2)];
                let reach = if rng.bool() { part.len().min(24) } else { part.len() };
                let at = rng.usize(..reach.max(1));
                match (rng.u8(..10), part.get_mut(at)) {
                    (0, _) => part.truncate(at),
                    (1, _) => len = rng.usize(1..=2 * len),
                    (2, _) => part.iter_mut().skip(at).take(10).for_each(|byte| *byte = 0xff),
                    (3 | 4, Some(byte)) => *byte = rng.u8(..),
                    (_, Some(byte)) => *byte ^= 1 << rng.u8(..8),
                    (_, None) => part.push(rng.u8(..)),
                }
            }
            let [head, body] = parts;
            survive::<T>(codec, len, head, body);
        }
    }
    for codec in codecs() {
        let rng = &mut Rng::with_seed(5);
        for len in [5, 300, 1500] {
            inputs::floats(rng, len).iter().for_each(|(_, values)| run(codec, values, rng));
            if codec.supports_integers() {
                inputs::integers(rng, len).iter().for_each(|(_, values)| run(codec, values, rng));
            }
        }
    }
}
