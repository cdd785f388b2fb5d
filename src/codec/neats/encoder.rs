//! The NeaTS encoder: partitions integers into fragments, and writes their records to the head and their corrections to
//! the body.

use super::approximation::{Approximator, Model};
use super::partition::{Edge, Weights, partition};
use super::record::{Frames, GROUP_LEN};
use super::rounding::{Fitted, Rounded, round_group};
use crate::codec::bits::BitWriter;
use crate::codec::coder::Parts;
use crate::codec::wire::Put;

/// Encodes `values` with `models`, leaving out the lowest `dropped_bits` of every correction.
pub(super) fn encode(values: &[i64], models: &[Model], dropped_bits: u32) -> Parts {
    let mut approximator = Approximator::new(values);
    let fit = |Edge { rows, model, origin }| Fitted {
        curve: approximator.fit(model, origin, rows.clone()),
        values: &values[rows],
        band: model.band,
    };
    let mut fragments: Vec<_> = partition(&Weights::new(values, dropped_bits), models).into_iter().map(fit).collect();
    // The path's weights are only estimates, so a single constant fragment is also tried, to bound the size.
    smaller(write(&mut fragments, dropped_bits), write(&mut [Fitted::flat(values)], dropped_bits))
}

/// Returns the smaller of two encodings, or the first on a tie.
pub(super) fn smaller(first: Parts, second: Parts) -> Parts {
    if second.size() < first.size() { second } else { first }
}

fn write(fragments: &mut [Fitted<'_>], dropped_bits: u32) -> Parts {
    let mut head = Vec::new();
    head.put_len(fragments.len());
    let (mut packed_records, mut corrections) = (BitWriter::default(), BitWriter::default());
    for group in fragments.chunks_mut(GROUP_LEN) {
        let Rounded { records, precision } = round_group(group, dropped_bits);
        let frames = Frames::around(&records, precision);
        frames.write(&mut head);
        for (fragment, record) in group.iter().zip(&records) {
            frames.pack(record, &mut packed_records);
            let function = record.function();
            for (position, value) in fragment.values.iter().enumerate() {
                let correction = value.wrapping_sub(record.base).wrapping_sub(function.at(position)).cast_unsigned();
                corrections.put(correction >> dropped_bits, record.grid.band.bits - dropped_bits);
            }
        }
    }
    head.extend(packed_records.finish());
    Parts { head, body: corrections.finish() }
}
