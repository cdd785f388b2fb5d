use fastrand::Rng;

use super::{exact_pieces, wander};
use crate::codec::body::{Body, Segment};
use crate::codec::coder::Head;
use crate::codec::conformance::{check, inputs};
use crate::codec::neats::decoder::Fragments;
use crate::codec::neats::{Neats, Variant};
use crate::codec::support::kernels::Path;
use crate::codec::{Chunk, Codec};

const CODECS: [Codec; 3] = [Codec::Neats, Codec::Leats, Codec::Sneats];

/// Every shape of the conformance suite, and every kind of function under narrow and wide bands.
fn shapes(rng: &mut Rng) -> Vec<(&'static str, Vec<i64>)> {
    let mut shapes = inputs::integers(rng, 1500);
    for (kind, values) in exact_pieces() {
        shapes.push((kind, values.iter().map(|value| (value << 36) + rng.i64(0..1 << 38)).collect()));
        shapes.push((kind, values));
    }
    shapes.push(("multiples", wander(rng, 500).iter().map(|value| value * 1000 - 7).collect()));
    shapes.push(("wander", wander(rng, 3000)));
    shapes
}

#[test]
fn every_path_decodes_the_same_bits() {
    let rng = &mut Rng::with_seed(1);
    for (shape, values) in shapes(rng) {
        let parts = Neats::encode(&values);
        let head = Head { bytes: parts.head.into(), len: values.len(), body_len: parts.body.len() };
        let fragments = Fragments::open(head, 0).unwrap();
        let body = [Segment { offset: 0, bytes: parts.body.into() }];
        for (path, start) in Path::available().flat_map(|path| [(path, 0), (path, 301)]) {
            let mut out = vec![0; values.len() - start];
            fragments.decode_on(path, Body::new(&body), start, &mut out).unwrap();
            assert_eq!(out, values[start..], "{shape} on {path:?}");
        }
    }
}

#[test]
fn every_value_lies_in_its_band_and_among_its_candidates() {
    for (shape, values) in shapes(&mut Rng::with_seed(2)) {
        let chunk = Chunk::encode(&values, Codec::Neats).unwrap();
        let rows = 7..values.len() - 3;
        let fragments = chunk.fragments(rows.clone()).unwrap();
        assert!(fragments.iter().flat_map(|fragment| fragment.rows.clone()).eq(rows.clone()), "{shape}");
        for (row, band) in rows.clone().zip(fragments.iter().flat_map(|fragment| &fragment.band)) {
            let mut runs = Vec::new();
            chunk.decoder().unwrap().candidates(rows.clone(), values[row]..=values[row], &mut runs);
            assert!(band.contains(&values[row]) && runs.iter().any(|run| run.contains(&row)), "{shape}, {row}");
        }
    }
}

#[test]
fn a_lookup_in_a_clock_touches_a_few_rows_and_bytes() {
    let rng = &mut Rng::with_seed(3);
    let clock: Vec<i64> = (0..50_000).map(|i| 1_767_225_600_000 + i * 10_000 + rng.i64(0..16)).collect();
    for codec in CODECS {
        let chunk = Chunk::encode(&clock, codec).unwrap();
        assert!(chunk.size() < clock.len() / 2 + 100, "{codec}: {}", chunk.size());
        let (decoder, mut runs, mut extents) = (chunk.decoder().unwrap(), Vec::new(), Vec::new());
        decoder.candidates(0..clock.len(), clock[31_415]..=clock[31_415], &mut runs);
        assert!(matches!(&runs[..], [run] if run.contains(&31_415) && run.len() <= 64), "{runs:?}");
        decoder.extents(31_415..31_416, &mut extents);
        assert!(matches!(&extents[..], [extent] if extent.len() <= 2), "{extents:?}");
    }
}

#[test]
fn seconds_cost_the_same_in_nanoseconds() {
    let seconds: Vec<i64> = wander(&mut Rng::with_seed(5), 2000).iter().map(|value| 1_767_225_600 + value).collect();
    let nanoseconds: Vec<i64> = seconds.iter().map(|value| value * 1_000_000_000).collect();
    let [coarse, fine] = [&seconds, &nanoseconds].map(|values| Chunk::encode(values, Codec::Leats).unwrap());
    assert!(fine.size() < coarse.size() + 30, "{fine:?}, {coarse:?}");
    check(&fine, &nanoseconds, &mut Rng::with_seed(6), "nanoseconds");
}

#[test]
fn integers_grow_by_a_few_bytes_at_most() {
    let rng = &mut Rng::with_seed(4);
    for len in [1, 2, 50, 2000] {
        for (shape, values) in inputs::integers(rng, len) {
            for codec in CODECS {
                assert!(Chunk::encode(&values, codec).unwrap().size() <= 8 * len + 48, "{codec} on {shape}");
            }
        }
    }
}
