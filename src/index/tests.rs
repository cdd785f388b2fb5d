//! Tests both index forms against brute force, reading only the extents that they declare.

use std::ops::{Range, RangeInclusive};

use bytes::Bytes;
use fastrand::Rng;

use super::key::DecimalUnit;
use super::{IndexForm, ValueIndex, build};
use crate::codec::body::{Body, Segment};
use crate::codec::coder::{Head, Parts, push_run};
use crate::codec::conformance::inputs;
use crate::codec::value::Word;
use crate::codec::{Error, MAX_CHUNK_LEN, Result};

const BLOCK: usize = 1024;

struct Stored {
    index: ValueIndex,
    body: Bytes,
    len: usize,
}

impl Stored {
    fn new(values: &[f64], form: IndexForm) -> Self {
        Self::open(build(values, form).unwrap(), values.len(), form).unwrap()
    }

    fn open(parts: Parts, len: usize, form: IndexForm) -> Result<Self> {
        let head = Head { bytes: parts.head.into(), len, body_len: parts.body.len() };
        Ok(Self { index: ValueIndex::open(head, form)?, body: parts.body.into(), len })
    }

    fn extents(&self, keys: RangeInclusive<i64>) -> Vec<Range<usize>> {
        let (mut extents, mut joined) = (Vec::new(), Vec::new());
        self.index.extents(keys, &mut extents);
        extents.sort_by_key(|extent| extent.start);
        extents.into_iter().for_each(|extent| push_run(&mut joined, extent));
        joined
    }

    fn lookup(&self, keys: RangeInclusive<i64>) -> Result<Vec<Range<usize>>> {
        let fetch = |extent: Range<usize>| Segment { offset: extent.start, bytes: self.body.slice(extent) };
        let segments: Vec<Segment> = self.extents(keys.clone()).into_iter().map(fetch).collect();
        let runs = self.index.lookup(Body::new(&segments), keys)?;
        assert!(runs.iter().all(|run| run.start < run.end && run.end <= self.len));
        assert!(runs.is_sorted_by(|a, b| a.end < b.start));
        Ok(runs)
    }

    /// How many blocks a lookup leaves to be decoded.
    fn blocks(&self, keys: RangeInclusive<i64>) -> usize {
        let mut blocks = Vec::new();
        for run in self.lookup(keys).unwrap() {
            push_run(&mut blocks, run.start / BLOCK..run.end.div_ceil(BLOCK));
        }
        blocks.iter().map(Range::len).sum()
    }
}

fn equal_to(value: f64) -> RangeInclusive<i64> {
    value.key()..=value.key()
}

fn check(values: &[f64], rng: &mut Rng, case: &str) {
    let specials = inputs::float_pitfalls().concat();
    for &form in IndexForm::ALL {
        let stored = Stored::new(values, form);
        assert_eq!(stored.index.estimate(i64::MIN..=i64::MAX), values.len(), "{form} on {case}");
        for _ in 0..12 {
            let own = values[rng.usize(..values.len())];
            let mut near = |from: &[f64]| from[rng.usize(..from.len())].key().saturating_add(rng.i64(-1..=1));
            let (a, b, special) = (near(values), near(values), near(&specials));
            let narrow = (own - rng.f64()).key()..=(own + rng.f64()).key();
            for keys in [equal_to(own), a..=a, a..=b, i64::MIN..=a, b..=i64::MAX, special..=a, b..=special, narrow] {
                let case = format!("{form} on {case} of {}, keys {keys:?}", values.len());
                let mut named = vec![false; values.len()];
                stored.lookup(keys.clone()).expect(&case).into_iter().for_each(|run| named[run].fill(true));
                let mut matches = (0..values.len()).filter(|&row| keys.contains(&values[row].key())).peekable();
                assert!(matches.peek().is_none() || stored.index.estimate(keys.clone()) > 0, "{case}");
                assert_eq!(matches.find(|&row| !named[row]), None, "{case}");
            }
        }
    }
}

fn generate(len: usize, mut value: impl FnMut(usize) -> f64) -> Vec<f64> {
    (0..len).map(&mut value).collect()
}

/// A bell curve around zero, at full precision.
fn bell(rng: &mut Rng) -> f64 {
    (0..4).map(|_| rng.f64() - 0.5).sum()
}

/// A series that wanders, with two decimal places.
fn readings(rng: &mut Rng, len: usize) -> Vec<f64> {
    let mut level = 0;
    generate(len, |_| {
        level += rng.i32(-20..=20);
        f64::from(level) / 100.0
    })
}

#[test]
fn every_shape_is_found_at_every_length() {
    let rng = &mut Rng::with_seed(1);
    for &len in inputs::LENGTHS[1..].iter().chain(&[20_000, 20_001, 20_002]) {
        for (shape, mut values) in inputs::floats(rng, len) {
            check(&values, rng, shape);
            rng.shuffle(&mut values);
            check(&values, rng, shape);
        }
    }
}

#[test]
fn pitfalls_are_found_alone_and_each_in_a_block_of_its_own() {
    let rng = &mut Rng::with_seed(2);
    let around = readings(rng, BLOCK);
    for case in inputs::float_pitfalls() {
        check(&case, rng, &format!("{case:?}"));
        let spread: Vec<f64> = case.iter().flat_map(|&value| [&[value], &around[1..]].concat()).collect();
        for &form in IndexForm::ALL {
            let stored = Stored::new(&spread, form);
            for (block, &value) in case.iter().enumerate() {
                let runs = stored.lookup(equal_to(value)).unwrap();
                assert!(runs.iter().any(|run| run.contains(&(block * BLOCK))), "{form}: {value:?} in {case:?}");
            }
        }
    }
}

#[test]
fn keys_keep_the_order_of_neighbouring_floats() {
    let rng = &mut Rng::with_seed(3);
    let mut centres = inputs::float_pitfalls().concat();
    centres.extend(inputs::floats(rng, 300).into_iter().flat_map(|(_, values)| values));
    centres.extend((-60..60).flat_map(|power| [2f64.powi(power), 10f64.powi(power / 3)]));
    for scale in (0..=9).map(DecimalUnit::Digits).chain([DecimalUnit::Binary]) {
        for centre in centres.iter().flat_map(|&centre| [centre, -centre]) {
            let floors = (-3..=3).map(|step| scale.bounds(i64::MIN..=centre.key().saturating_add(step)).unwrap());
            let floors: Vec<_> = floors.map(|bounds| *bounds.end()).collect();
            assert!(floors.is_sorted(), "{scale:?} around {centre:?}");
            assert!(floors.iter().all(|key| key.decimal < scale.decimals()), "{scale:?} around {centre:?}");
        }
    }
}

#[test]
fn the_longest_chunk_has_a_small_head_and_a_longer_one_is_refused() {
    let rng = &mut Rng::with_seed(4);
    let values = generate(MAX_CHUNK_LEN + 1, |_| f64::from(rng.i32(-500_000..500_000)) / 1000.0);
    for &form in IndexForm::ALL {
        assert_eq!(build(&values, form).err(), Some(Error::TooLong(values.len() as u64)));
        let parts = build(&values[1..], form).unwrap();
        assert!(parts.head.len() <= 4096, "{form}: {}", parts.head.len());
        let stored = Stored::open(parts, MAX_CHUNK_LEN, form).unwrap();
        assert!(stored.index.memory() <= 32 << 10, "{form}: {}", stored.index.memory());
        assert_eq!(stored.lookup(equal_to(values[MAX_CHUNK_LEN])).unwrap().last().unwrap().end, MAX_CHUNK_LEN);
    }
}

#[test]
fn a_rare_value_among_a_million_shuffled_ones_is_narrowed_to_two_percent() {
    type Draw = fn(&mut Rng, usize) -> f64;
    let distributions: [(&str, Draw); 10] = [
        ("hundredths, all distinct", |_, i| i as f64 / 100.0),
        ("thousandths, all distinct", |_, i| i as f64 / 1000.0),
        ("five places, ten integers", |rng, _| f64::from(rng.i32(-500_000..500_000)) / 1e5),
        ("two places, a wide range", |rng, _| rng.i64(0..1 << 40) as f64 / 100.0),
        ("three places, a bell", |rng, _| (bell(rng) * 3e5).round() / 1000.0),
        ("two places, rare only in the tails", |rng, _| (bell(rng) * 4e3).round() / 100.0),
        ("integers", |rng, _| f64::from(rng.i32(0..2_000_000))),
        ("full precision", |rng, _| bell(rng) * 50.0),
        ("tiny", |rng, _| bell(rng) * 1e-30),
        ("needles", |rng, i| f64::from(rng.u8(..)) / 10.0 + if i % 100_000 == 0 { 0.003 } else { 0.0 }),
    ];
    let rng = &mut Rng::with_seed(5);
    for (case, (name, draw)) in distributions.into_iter().enumerate() {
        let mut values = generate(1_000_000, |i| draw(rng, i));
        values.sort_unstable_by(f64::total_cmp);
        let rare: Vec<f64> = values.chunk_by(|a, b| a == b).filter(|run| run.len() <= 5).map(|run| run[0]).collect();
        let probes: Vec<f64> = rare.iter().copied().step_by(rare.len().div_ceil(100)).collect();
        rng.shuffle(&mut values);
        let chunk_len = [1 << 17, 1 << 16, 1 << 17, 1 << 14][case % 4];
        for &form in IndexForm::ALL {
            let chunks: Vec<Stored> = values.chunks(chunk_len).map(|chunk| Stored::new(chunk, form)).collect();
            for &probe in &probes {
                let blocks: usize = chunks.iter().map(|chunk| chunk.blocks(equal_to(probe))).sum();
                assert!(blocks * BLOCK <= values.len() / 50, "{form} on {name}: {blocks} blocks for {probe}");
                let bytes: usize = chunks[0].extents(equal_to(probe)).iter().map(Range::len).sum();
                assert!(bytes <= 12 << 10, "{form} on {name}: {bytes} bytes for {probe}");
            }
        }
    }
}

#[test]
fn a_noisy_series_takes_under_ten_bits_a_row() {
    let rng = &mut Rng::with_seed(6);
    let values = readings(rng, 100_000).into_iter().map(|level| ((level + bell(rng) * 3.0) * 100.0).round() / 100.0);
    let values: Vec<f64> = values.collect();
    for &form in IndexForm::ALL {
        let bits = build(&values, form).unwrap().size() * 8;
        assert!(bits <= 10 * values.len(), "{form}: {bits} bits");
    }
}

#[test]
fn estimates_are_close_for_ranges_and_frequent_values() {
    let mut values = readings(&mut Rng::with_seed(6), 100_000);
    values.iter_mut().step_by(3).for_each(|value| *value = -999.5);
    let ranges = values[1..].iter().step_by(9_999).map(|centre| (centre - 1.3).key()..=(centre + 0.9).key());
    for &form in IndexForm::ALL {
        let index = Stored::new(&values, form).index;
        for keys in ranges.clone().chain([equal_to(-999.5)]) {
            let matches = values.iter().filter(|value| keys.contains(&value.key())).count();
            assert!((matches / 4..=matches * 2).contains(&index.estimate(keys.clone())), "{form}: {keys:?}");
        }
    }
}

#[test]
fn what_the_head_rules_out_reads_nothing() {
    let values = generate(5000, |i| (i % 700) as f64 / 100.0);
    for &form in IndexForm::ALL {
        let stored = Stored::new(&values, form);
        for keys in [equal_to(-1.0), equal_to(1.234), equal_to(f64::NAN), 8f64.key()..=i64::MAX, 2f64.key()..=0] {
            assert_eq!(stored.index.estimate(keys.clone()), 0, "{form}: {keys:?}");
            assert!(stored.extents(keys.clone()).is_empty(), "{form}: {keys:?}");
            assert!(stored.lookup(keys).unwrap().is_empty());
        }
    }
}

#[test]
fn damaged_bytes_never_panic() {
    let rng = &mut Rng::with_seed(7);
    let mut opened = 0;
    for (_, values) in [5, 300, 3000].into_iter().flat_map(|len| inputs::floats(&mut Rng::with_seed(8), len)) {
        for &form in IndexForm::ALL {
            let intact = build(&values, form).unwrap();
            for _ in 0..300 {
                let mut parts = intact.clone();
                let part = if rng.bool() { &mut parts.head } else { &mut parts.body };
                let at = rng.usize(..=part.len());
                match rng.u8(..8) {
                    0 => part.truncate(at),
                    1 => drop(part.splice(at..at, [0xff; 8])),
                    2 => rng.fill(&mut part[at..]),
                    _ => part.iter_mut().skip(at).take(1).for_each(|byte| *byte ^= 1 << rng.u8(..8)),
                }
                let Ok(stored) = Stored::open(parts, values.len(), form) else { continue };
                opened += 1;
                let own = values[rng.usize(..values.len())].key();
                for keys in [own..=own, i64::MIN..=own, own..=i64::MAX] {
                    assert!(stored.index.estimate(keys.clone()) <= values.len());
                    assert!(matches!(stored.lookup(keys), Ok(_) | Err(Error::Corrupt(_))));
                }
            }
        }
    }
    assert!(opened > 1000);
}

#[test]
fn the_papers_example_has_the_bytes_that_the_format_defines() {
    let values = [1.35, 3.38, 4.12, 3.79, 3.63];
    let one = [130, 128, 128, 128, 128, 128, 128, 128, 128, 1];
    let merge = build(&values, IndexForm::Merge).unwrap();
    assert_eq!(merge.head, [&[2, 0][..], &one, &[35, 3, 12, 4, 0, 0, 5]].concat());
    assert_eq!(merge.body, [54, 192, 119, 190, 7]);
    let split = build(&values, IndexForm::Split).unwrap();
    assert_eq!(split.head, [&[2, 10, 0][..], &one, &[0, 3, 0, 2, 0, 2, 1], &[0, 0, 12, 0, 79, 4, 0, 0, 4]].concat());
    assert_eq!(split.body, [7, 88, 135, 31, 3]);
}

#[test]
fn forms_are_found_by_name() {
    for &form in IndexForm::ALL {
        assert_eq!(IndexForm::from_name(&form.to_string().to_uppercase()), Some(form));
    }
    assert_eq!(IndexForm::from_name("btree"), None);
}
