//! Finds the partition into fragments that takes the fewest bits (section III-B, Algorithm 1). This is a shortest path
//! over the positions, whose edges are cut from each model's longest fragments.

use std::ops::Range;

use super::approximation::{Approximator, Model};
use super::function::Kind;
use super::math::bit_len;

/// An edge of the shortest path.
#[derive(Clone, Debug)]
pub(super) struct Edge {
    pub rows: Range<usize>,
    pub model: Model,
    /// The start of the longest fragment that it is cut from.
    pub origin: usize,
}

/// The edge weights, in bits. Records are packed in groups, so their size is an estimate until the path is known.
pub(super) struct Weights<'a> {
    values: &'a [i64],
    dropped_bits: u32,
    /// The bits of a fragment's base, for each stretch of rows.
    base_bits: Vec<u32>,
}

impl<'a> Weights<'a> {
    const STRETCH: usize = 1024;
    /// A linear fragment's record without its base, and its share of its group's frames.
    const RECORD_BITS: u32 = 28;
    /// The extra bits that a fitted function with three parameters, such as a quadratic, costs over a line.
    const SHAPE_BITS: u32 = 8;

    pub fn new(values: &'a [i64], dropped_bits: u32) -> Self {
        Self { values, dropped_bits, base_bits: values.chunks(Self::STRETCH).map(spread_bits).collect() }
    }

    pub fn correction(&self, model: Model) -> u32 {
        model.band.bits - self.dropped_bits
    }

    /// Estimates the bits in the record of any edge that is cut from `longest`.
    pub fn record(&self, model: Model, longest: Range<usize>) -> u32 {
        let first = self.values[longest.start];
        let rise = |row: usize| self.values[row].wrapping_sub(first).unsigned_abs();
        let climb = rise(longest.start.midpoint(longest.end)) | rise(longest.end - 1);
        // A steep function has long parameters, and widens those of its group.
        let steepness = 2 * bit_len(climb).saturating_sub(model.band.bits + 1);
        let shape = match model.kind {
            Kind::Linear => 0,
            Kind::Radical => Self::SHAPE_BITS,
            Kind::Quadratic | Kind::Exponential => Self::SHAPE_BITS + steepness,
        };
        Self::RECORD_BITS + self.base_bits[longest.start / Self::STRETCH] + steepness + shape
    }
}

/// The bits of the distance between the least and the greatest of `values`.
pub(super) fn spread_bits(values: &[i64]) -> u32 {
    let (least, greatest) = values.iter().fold((i64::MAX, i64::MIN), |(a, b), &value| (a.min(value), b.max(value)));
    bit_len(greatest.abs_diff(least))
}

/// A weight in the high 32 bits and its owner's index in the low 32, so that `min` picks both without a branch.
type Weighed = u64;

fn weighed(bits: u32, owner: usize) -> Weighed {
    u64::from(bits) << 32 | owner as u64
}

/// The longest fragment of one model that covers the current position.
#[derive(Clone, Default)]
struct Track {
    longest: Range<usize>,
    record: Weighed,
    correction: Weighed,
    /// The lightest path to the current position that ends in an edge of this fragment, and that edge's start.
    lightest: Weighed,
}

/// The last edge of the shortest path to a position.
#[derive(Clone, Copy)]
struct Arrival {
    start: u32,
    origin: u32,
    model: u32,
}

/// Returns the edges of the shortest path. `models` must not be empty.
///
/// The paper relaxes each longest fragment's prefixes and suffixes. Carrying the best start along relaxes those and
/// every run between them, in the same time.
pub(super) fn partition(weights: &Weights<'_>, models: &[Model]) -> Vec<Edge> {
    let len = weights.values.len();
    let mut approximator = Approximator::new(weights.values);
    let mut tracks = vec![Track::default(); models.len()];
    let mut arrivals = Vec::with_capacity(len);
    let mut distance = 0;
    for position in 0..len {
        let here = weighed(distance, position);
        let mut best = Weighed::MAX;
        for (index, (track, &model)) in tracks.iter_mut().zip(models).enumerate() {
            if track.longest.end == position {
                let longest = position..approximator.longest(model, position);
                let record = weighed(weights.record(model, longest.clone()), 0);
                let correction = weighed(weights.correction(model), 0);
                *track = Track { longest, record, correction, lightest: Weighed::MAX };
            }
            track.lightest = track.lightest.min(here + track.record) + track.correction;
            best = best.min(weighed((track.lightest >> 32) as u32, index));
        }
        let (model, track) = (best as u32, &tracks[best as u32 as usize]);
        arrivals.push(Arrival { start: track.lightest as u32, origin: track.longest.start as u32, model });
        distance = (best >> 32) as u32;
    }

    let mut pieces = Vec::new();
    let mut end = len;
    while let Some(&Arrival { start, origin, model }) = arrivals[..end].last() {
        pieces.push(Edge { rows: start as usize..end, model: models[model as usize], origin: origin as usize });
        end = start as usize;
    }
    pieces.reverse();
    pieces
}
