use std::ops::Range;

use fastrand::Rng;

use super::{exact_pieces, wander};
use crate::codec::neats::approximation::{Approximator, Model};
use crate::codec::neats::function::{Band, Kind};
use crate::codec::neats::partition::{Weights, partition};
use crate::codec::neats::selection::{most_used, plausible};
use crate::codec::{Chunk, Codec};

fn models(bands: Range<u32>) -> Vec<Model> {
    bands.flat_map(|bits| Kind::ALL.map(|kind| Model { kind, band: Band { bits } })).collect()
}

/// Whether a function of `kind` passes within `epsilon` of `values`, judged from every pair of points.
fn approximable(kind: Kind, values: &[i64], asymptote: f64, epsilon: f64) -> bool {
    let mut ranges = Vec::new();
    for (x, &y) in values.iter().enumerate().skip(usize::from(kind == Kind::Quadratic)) {
        let (x, ends) = (x as f64, [y as f64 - epsilon, y as f64 + epsilon]);
        ranges.push(match kind {
            Kind::Linear => (x, ends),
            Kind::Radical => (x.sqrt(), ends),
            Kind::Quadratic => (x, ends.map(|y| (y - values[0] as f64) / x)),
            Kind::Exponential if ends[0] <= asymptote => return false,
            Kind::Exponential => (x, ends.map(|y| (y - asymptote).ln())),
        });
    }
    let (mut least, mut greatest) = (f64::MIN, f64::MAX);
    for (j, (t, [low, high])) in ranges.iter().enumerate() {
        for (earlier, [earlier_low, earlier_high]) in &ranges[..j] {
            least = least.max((low - earlier_high) / (t - earlier));
            greatest = greatest.min((high - earlier_low) / (t - earlier));
        }
    }
    least <= greatest
}

#[test]
fn fragments_are_as_long_as_brute_force_finds() {
    let rng = &mut Rng::with_seed(1);
    for _ in 0..60 {
        let values = wander(rng, 80);
        let minimum = *values.iter().min().unwrap() as f64;
        let mut approximator = Approximator::new(&values);
        for model in models(0..8) {
            let (origin, epsilon) = (rng.usize(..values.len()), model.band.epsilon());
            let asymptote = if values[origin] as f64 > epsilon { 0.0 } else { minimum - epsilon - 1.0 };
            let longest = |epsilon| {
                let fits = |&end: &usize| approximable(model.kind, &values[origin..end], asymptote, epsilon);
                (origin + 1..=values.len()).rfind(fits).unwrap()
            };
            // A function that touches the bound exactly may be judged either way.
            let expected = longest(epsilon - 1e-7)..=longest(epsilon + 1e-7);
            assert!(expected.contains(&approximator.longest(model, origin)), "{model:?} from {origin} of {values:?}");
        }
    }
}

/// Bellman-Ford over those runs of the longest fragments that are `edges`.
fn naive_distance(values: &[i64], models: &[Model], edges: fn(&Range<usize>, &Range<usize>) -> bool) -> u32 {
    let (weights, mut approximator) = (Weights::new(values, 0), Approximator::new(values));
    let mut graph = Vec::new();
    for &model in models {
        let mut longest = 0..0;
        while longest.end < values.len() {
            longest = longest.end..approximator.longest(model, longest.end);
            let runs = longest.clone().flat_map(|start| (start + 1..=longest.end).map(move |end| start..end));
            for run in runs.filter(|run| edges(run, &longest)) {
                graph.push((weights.record(model, longest.clone()) + run.len() as u32 * model.band.bits, run));
            }
        }
    }
    let mut distances = vec![u32::MAX / 2; values.len() + 1];
    distances[0] = 0;
    loop {
        let before = distances.clone();
        for (weight, run) in &graph {
            distances[run.end] = distances[run.end].min(distances[run.start] + weight);
        }
        if distances == before {
            return distances[values.len()];
        }
    }
}

#[test]
fn the_partition_costs_what_a_naive_shortest_path_costs() {
    let rng = &mut Rng::with_seed(2);
    for _ in 0..30 {
        let (values, models) = (wander(rng, 120), models(0..7));
        let (weights, mut approximator) = (Weights::new(&values, 0), Approximator::new(&values));
        let (mut cost, mut end) = (0, 0);
        for piece in partition(&weights, &models) {
            let longest = piece.origin..approximator.longest(piece.model, piece.origin);
            assert!(piece.rows.start == end && longest.start <= end && piece.rows.end <= longest.end);
            cost += weights.record(piece.model, longest) + piece.rows.len() as u32 * piece.model.band.bits;
            end = piece.rows.end;
        }
        assert_eq!(end, values.len());
        assert_eq!(cost, naive_distance(&values, &models, |_, _| true));
        assert!(cost <= naive_distance(&values, &models, |run, all| run.start == all.start || run.end == all.end));
    }
}

#[test]
fn exact_pieces_of_each_kind_pick_those_kinds() {
    let pieces = exact_pieces();
    let values: Vec<i64> = pieces.iter().flat_map(|(_, values)| values).copied().collect();
    let chunk = Chunk::encode(&values, Codec::Neats).unwrap();
    let fragments = chunk.fragments(0..values.len()).unwrap();
    let long: Vec<_> = fragments.iter().filter(|fragment| fragment.rows.len() > 590).map(|long| long.kind).collect();
    assert_eq!(long, pieces.map(|(kind, _)| kind));
    assert!(chunk.size() * 8 < 2 * values.len(), "{}", chunk.size());

    let linear = Chunk::encode(&values, Codec::Leats).unwrap();
    assert!(linear.fragments(0..values.len()).unwrap().iter().all(|fragment| fragment.kind == "linear"));
    assert!(linear.size() > 4 * chunk.size());
}

#[test]
fn on_an_even_series_the_vote_keeps_every_bound_that_wins() {
    let rng = &mut Rng::with_seed(3);
    let values: Vec<i64> = wander(rng, 5000).iter().map(|value| value * 100_000 + rng.i64(0..50_000)).collect();
    let tried = plausible(&values, &Kind::ALL, 0);
    assert!(tried.len() < 16 * Kind::ALL.len());
    assert!(partition(&Weights::new(&values, 0), &models(0..32)).iter().all(|piece| tried.contains(&piece.model)));
    assert_eq!(most_used(&values).len(), 6);
}
