use bytes::Bytes;
use fastrand::Rng;

use super::*;
use crate::codec::body::{Body, Segment};
use crate::codec::coder::{Decoder, Head};
use crate::codec::conformance::inputs;
use crate::codec::support::kernels::{Layers, Model, Packed, Path};
use crate::codec::wire::{Cursor, unzigzag, zigzag};

/// Decodes a bit at a time, following `docs/format/strata.md` and sharing nothing with the real decoder.
fn naive(head: &[u8], body: &[u8], len: usize) -> Vec<i64> {
    let mut cursor = Cursor::new(Bytes::copy_from_slice(head));
    let mut column = || match cursor.varint().unwrap() as usize {
        0 => Vec::new().into_iter(),
        count => naive(&cursor.blob().unwrap(), &cursor.blob().unwrap(), count).into_iter(),
    };
    let mut columns: Vec<_> = (0..if len > 2048 { 10 } else { 0 }).map(|_| column()).collect();
    let mut field = |number: usize| match columns.get_mut(number) {
        Some(column) => column.next().unwrap(),
        None if number == 1 || number == 2 => cursor.signed().unwrap(),
        None => cursor.varint().unwrap() as i64,
    };

    let (mut values, mut base, mut bit) = (Vec::new(), 0i64, 0usize);
    while values.len() < len {
        let form = field(0);
        let (count, model) = (form as usize & 3, form >> 2 & 7);
        base = base.wrapping_add(field(1));
        let slope = if form & 64 != 0 { field(2) } else { 0 };
        let step = if form & 32 != 0 { field(3) } else { 1 };
        let listed = if form & 128 != 0 { field(7) } else { 0 };
        let widths: Vec<i64> = (0..count).map(|layer| field(4 + layer)).collect();
        let _size_and_reach = ((count > 1).then(|| field(8)), (model >= 2).then(|| field(9)));

        let residuals = naive_residuals(body, &mut bit, (len - values.len()).min(128), &widths, listed);
        let (mut once, mut twice) = (0i64, 0i64);
        for (index, residual) in (0..).zip(residuals) {
            let term = if model == 0 || model == 4 { residual as i64 } else { unzigzag(residual) };
            once = once.wrapping_add(term);
            twice = twice.wrapping_add(once);
            let deviation = [term, term, once, twice, once][model as usize];
            values.push(base.wrapping_add(step.wrapping_mul(slope.wrapping_mul(index).wrapping_add(deviation))));
        }
    }
    assert_eq!(bit, body.len() * 8);
    values
}

fn naive_residuals(body: &[u8], bit: &mut usize, len: usize, widths: &[i64], listed: i64) -> Vec<u64> {
    let read = |bit: &mut usize, width| {
        (0..width).fold(0u64, |field, place| {
            *bit += 1;
            field | u64::from(body[(*bit - 1) / 8] >> ((*bit - 1) % 8) & 1) << place
        })
    };
    let (mut residuals, mut reached, mut shift) = (vec![0u64; len], (0..len).collect::<Vec<_>>(), 0);
    for (layer, &width) in widths.iter().enumerate() {
        let marked: Vec<usize> = match layer {
            _ if layer + 1 == widths.len() => Vec::new(),
            0 if listed > 0 => (0..listed).map(|_| read(bit, 8) as usize).collect(),
            _ => reached.iter().copied().filter(|_| read(bit, 1) == 1).collect(),
        };
        let unit = if layer == 0 { 8 } else { 1 };
        *bit = bit.next_multiple_of(unit);
        for position in reached {
            residuals[position] += (read(bit, width) + u64::from(layer > 0)) << shift;
        }
        *bit = bit.next_multiple_of(unit);
        (reached, shift) = (marked, shift + width);
    }
    *bit = bit.next_multiple_of(8);
    residuals
}

fn open(parts: &Parts, len: usize, path: Path) -> Blocks {
    Blocks::open_on(Head { bytes: parts.head.clone().into(), len, body_len: parts.body.len() }, path).unwrap()
}

fn check_every_path(parts: &Parts, values: &[i64], case: &str) {
    assert_eq!(naive(&parts.head, &parts.body, values.len()), values, "{case}");
    let segments = [Segment { offset: 0, bytes: parts.body.clone().into() }];
    for path in Path::available() {
        let (blocks, body) = (open(parts, values.len(), path), Body::new(&segments));
        for start in [0, values.len() / 3] {
            let mut out = vec![0; values.len() - start];
            blocks.decode(body, start, &mut out).unwrap();
            assert_eq!(out, values[start..], "{case} on {path:?}");
        }
        let points: Vec<i64> = (0..values.len()).map(|index| blocks.get(body, index).unwrap()).collect();
        assert_eq!(points, values, "{case} on {path:?}");
    }
    let head = Head { bytes: parts.head.clone().into(), len: values.len(), body_len: parts.body.len() };
    for (block, values) in directory::read(head).unwrap().iter().zip(values.chunks(BLOCK_LEN)) {
        assert!(values.iter().all(|value| block.bounds().contains(value)), "{case}: {block:?}");
    }
}

#[test]
fn every_path_agrees_with_a_naive_decoder() {
    let rng = &mut Rng::with_seed(1);
    for &len in inputs::LENGTHS[1..].iter().cycle().take(100) {
        for (shape, values) in inputs::integers(rng, len) {
            check_every_path(&encode(&values), &values, shape);
        }
    }
}

/// Blocks that the encoder would seldom choose: any model over any widths, whose residuals fill them.
#[test]
fn every_path_reads_every_layout() {
    let rng = &mut Rng::with_seed(2);
    for _ in 0..6000 {
        let len = if rng.bool() { BLOCK_LEN } else { rng.usize(1..=BLOCK_LEN) };
        let (count, total) = (rng.u8(1..=3), [rng.u8(1..=64), rng.u8(13..=17), rng.u8(29..=33)][rng.usize(..3)]);
        let first = if count > 1 { rng.u8(..total) } else { total };
        let second = if count > 2 { rng.u8(..total - first) } else { total - first };
        let mut layers = Layers { count, widths: [first, second, total - first - second], listed: 0 };
        layers.listed = u8::from(count > 1 && rng.bool());

        let mut residuals = [0; BLOCK_LEN];
        residuals[..len].fill_with(|| rng.u64(..=layers.largest()) >> rng.u8(..total));
        residuals[rng.usize(..len)] = layers.largest();
        let mut parts = Parts::default();
        layers::pack(&mut residuals, len, &mut layers, &mut parts.body);

        let line = Block { step: rng.i64(1..3), ..Block::line(rng.i64(..) >> rng.u8(..64), rng.i64(-1..2), len) };
        let (model, size) = (Model::ALL[rng.usize(..Model::ALL.len())], parts.body.len() as u16);
        let mut block = Block { packed: Packed { model, layers, size, ..line.packed }, ..line };
        let decode = |block, head: &mut Vec<u8>| {
            head.clear();
            directory::write(&[block], head);
            naive(head, &parts.body, len)
        };
        let deviations = decode(Block { base: 0, slope: 0, step: 1, ..block }, &mut parts.head);
        block.packed.reach = deviations.iter().map(|&deviation| width(zigzag(deviation) / 2) as u8).max().unwrap();
        if model == Model::Rises && deviations.iter().any(|&deviation| deviation < 0) {
            block.packed.reach = 63;
        }
        let values = decode(block, &mut parts.head);
        check_every_path(&parts, &values, &format!("{block:?}"));
    }
}

const LONG: i64 = 131_072;

fn bits_per_value(mut value: impl FnMut(i64) -> i64) -> f64 {
    let values: Vec<i64> = (0..LONG).map(&mut value).collect();
    encode(&values).size() as f64 * 8.0 / LONG as f64
}

#[test]
fn clocks_cost_little_but_their_jitter() {
    let (rng, start) = (&mut Rng::with_seed(3), 1_767_225_600_000);
    assert!(bits_per_value(|i| start + i * 10_000) < 0.01);
    assert!(bits_per_value(|i| start + i * 10_000 + rng.i64(0..16)) < 4.05);
    assert!(bits_per_value(|i| (start + i * 10_000 + rng.i64(0..16)) * 1_000_000) < 4.05);
    assert!(bits_per_value(|i| start + i * 10_000 + rng.i64(0..700)) < 10.2);
    assert!(bits_per_value(|i| start + i * 1_000_000_000 / 30) < 1.2);
    assert!(bits_per_value(|i| start + i * 10_000 + i / 1000 * 86_400_123) < 0.15);
}

#[test]
fn each_model_reaches_about_the_entropy_of_its_shape() {
    let (rng, mut level, mut speed) = (&mut Rng::with_seed(4), 0, 0);
    assert!(bits_per_value(|_| rng.i64(..)) < 64.2);
    assert!(bits_per_value(|_| rng.i64(0..256) * 25 - 1000) < 8.1);
    assert!(bits_per_value(|_| if rng.u8(..) == 0 { rng.i64(..) } else { rng.i64(0..4) }) < 2.5);
    let mut walk = |change| {
        level += change;
        level
    };
    assert!(bits_per_value(|_| walk(rng.i64(-8..8))) < 4.15);
    assert!(bits_per_value(|_| walk(rng.i64(0..16))) < 4.15);
    let mut accelerate = || {
        speed += rng.i64(-8..8);
        walk(speed)
    };
    assert!(bits_per_value(|_| accelerate()) < 4.6);
}

#[test]
fn short_arrays_carry_a_few_bytes() {
    assert_eq!(encode(&[7]).size(), 2);
    assert_eq!(encode(&[7; 128]).size(), 2);
    assert_eq!(encode(&[10, 20, 30, 40]).size(), 3);
    assert!(encode(&[3, 200, 17, 90, 255, 0, 128, 64]).size() <= 8 + 3);
}

#[test]
fn a_search_of_sorted_values_keeps_a_block_or_two() {
    let rng = &mut Rng::with_seed(5);
    let values: Vec<i64> = (0..20_000).map(|i| i * 1000 + rng.i64(0..16)).collect();
    let blocks = open(&encode(&values), values.len(), Path::chosen());
    let kept = |key| {
        let mut runs = Vec::new();
        blocks.candidates(0..values.len(), key..=key, &mut runs);
        runs.iter().map(|run| run.len()).sum::<usize>()
    };
    assert!(values.iter().all(|&key| (1..=2 * BLOCK_LEN).contains(&kept(key))));
    assert_eq!(kept(-100), 0);
}

/// The conformance suite damages chunks too short for columns, and only on the chosen path.
#[test]
fn damaged_columns_and_blocks_panic_on_no_path() {
    let (rng, len, mut refused) = (&mut Rng::with_seed(6), 2500, 0);
    for (_, values) in inputs::integers(rng, len) {
        let intact = encode(&values);
        for path in Path::available().flat_map(|path| [path; 300]) {
            let Parts { mut head, mut body } = intact.clone();
            let part = if body.is_empty() || rng.bool() { &mut head } else { &mut body };
            let at = rng.usize(..part.len());
            part[at] ^= if rng.bool() { 1 << rng.u8(..8) } else { rng.u8(1..) };
            let Ok(blocks) = Blocks::open_on(Head { bytes: head.into(), len, body_len: body.len() }, path) else {
                refused += 1;
                continue;
            };
            let segments = [Segment { offset: 0, bytes: body.into() }];
            let _ = blocks.decode(Body::new(&segments), 0, &mut vec![0; len]);
            (0..len).step_by(127).for_each(|index| _ = blocks.get(Body::new(&segments), index));
            blocks.candidates(0..len, 0..=9, &mut Vec::new());
        }
    }
    assert!(refused > 0);
}
