//! Turns a proposal into a formula: refines its factors by robust regression, and tries the round numbers near them.

use super::formula::{Formula, Rule, Term};
use super::gram::{Proposal, dot, scale, solve};
use super::sample::Sample;
use crate::codec::{Grid, estimate};
use crate::column::words::Words;

/// About the bits that Strata takes for `values` as they are.
pub(super) fn plain_bits(values: &Words) -> usize {
    match values {
        Words::Integers(values) => estimate(values),
        Words::Floats(floats) => {
            let rule = Rule::Rounded { factors: [0.0; 2], offset: 0.0, grid: Some(Grid::of(floats)) };
            bits(&mut Formula::new(Vec::new(), rule), values, &[Words::Integers(vec![0; floats.len()])])
        }
    }
}

fn bits(formula: &mut Formula, values: &Words, operands: &[Words]) -> usize {
    let leftovers = formula.apply(values, operands);
    estimate(&leftovers.residuals) + leftovers.corrections.map_or(0, |corrections| estimate(&corrections))
}

/// The best formula for `target` from the operands of `proposal`, which are among `team`, and the bits that it leaves.
pub(super) fn fit(target: &Sample, proposal: &Proposal, team: &[&Sample]) -> Option<(Formula, usize)> {
    let members = &proposal.operands;
    let term = |place: usize| Term {
        source: usize::from(members[place].member != members[0].member),
        is_previous: members[place].back == 1,
    };
    let terms: Vec<Term> = (0..members.len()).map(term).collect();
    let operands: Vec<Words> = members.iter().map(|operand| team[operand.member].words(operand.back)).collect();
    let changes: Vec<Vec<f64>> = members.iter().map(|operand| team[operand.member].changes(operand.back)).collect();
    let (values, (factors, errors)) = (target.words(0), refine(&target.changes(0), &changes, proposal.factors));

    let halves = factors.map(|factor| (2.0 * factor).round() / 2.0);
    let mut tried = vec![[0, 1].map(|place| shortest_near(factors[place], 4.0 * errors[place])), halves, factors];
    tried.retain(|factors| factors.iter().all(|factor| factor.is_finite()) && *factors != [0.0; 2]);
    tried.dedup();
    let grid = if let Words::Floats(values) = &values { Some(Grid::of(values)) } else { None };
    let is_integer = !target.is_float() && members.iter().all(|operand| !team[operand.member].is_float());
    let mut rules = Vec::new();
    for factors in tried {
        rules.extend(exact(factors).filter(|_| is_integer));
        let offset = offset(&values, &operands, factors);
        rules.extend([0.0, offset].map(|offset| Rule::Rounded { factors, offset, grid }));
    }
    rules.dedup();
    // The simplest come first, and a later one must be clearly better.
    let judged = rules.into_iter().map(|rule| Formula::new(terms.clone(), rule)).map(|mut formula| {
        let bits = bits(&mut formula, &values, &operands);
        (formula, bits)
    });
    judged.reduce(|best, other| if other.1 + other.1 / 64 < best.1 { other } else { best })
}

/// Refits the factors by iteratively reweighted least squares, with less weight on the rows that they miss most.
/// Returns the factors with their standard errors.
fn refine(target: &[f64], operands: &[Vec<f64>], mut factors: [f64; 2]) -> ([f64; 2], [f64; 2]) {
    const ROUNDS: usize = 3;
    let (zeros, mut errors) = (vec![0.0; target.len()], [0.0; 2]);
    let (x, y) = (&operands[0], operands.get(1).unwrap_or(&zeros));
    for _ in 0..ROUNDS {
        let misses: Vec<f64> =
            (0..target.len()).map(|row| target[row] - factors[0] * x[row] - factors[1] * y[row]).collect();
        let limit = 3.0 * scale(&misses);
        if limit == 0.0 {
            return (factors, [0.0; 2]);
        }
        let weights: Vec<f64> = misses.iter().map(|miss| 1.0 / (1.0 + (miss / limit).powi(2))).collect();
        let weighted =
            |changes: &[f64]| changes.iter().zip(&weights).map(|(change, weight)| change * weight).collect::<Vec<_>>();
        let (wx, wy) = (weighted(x), weighted(y));
        // A lone operand is given a partner that nothing depends on.
        let products @ [xx, xy, yy] = [dot(&wx, x), dot(&wx, y), if operands.len() == 2 { dot(&wy, y) } else { 1.0 }];
        let Some(shift) = solve(products, [dot(&wx, &misses), dot(&wy, &misses)]) else { break };
        factors = [factors[0] + shift[0], factors[1] + shift[1]];
        errors = [yy, xx].map(|other| limit / 2.0 * (other / (xx * yy - xy * xy)).sqrt());
    }
    (factors, errors)
}

/// The decimal of the fewest digits within `tolerance` of `number`, or within its own rounding error.
fn shortest_near(number: f64, tolerance: f64) -> f64 {
    let rounded = (0..15).filter_map(|digits| format!("{number:.digits$e}").parse::<f64>().ok());
    rounded.into_iter().find(|short| (short - number).abs() <= tolerance.max(1e-13 * number.abs())).unwrap_or(number)
}

/// The rule that has these factors as fractions over one divisor, if there is a small one.
fn exact(factors: [f64; 2]) -> Option<Rule> {
    let is_whole = |number: f64| number.abs() < 1e15 && (number - number.round()).abs() <= 1e-12 * number.abs();
    let mut divisors = [1, 2, 4].into_iter().chain((1..=9).map(|power| 10i64.pow(power)));
    let divisor = divisors.find(|&divisor| factors.iter().all(|factor| is_whole(factor * divisor as f64)))?;
    Some(Rule::Exact { factors: factors.map(|factor| (factor * divisor as f64).round() as i64), divisor })
}

/// The constant that, added to the terms, comes nearest to `values`.
fn offset(values: &Words, operands: &[Words], factors: [f64; 2]) -> f64 {
    let float = |words: &Words, row: usize| match words {
        Words::Floats(words) => words[row],
        Words::Integers(words) => words[row] as f64,
    };
    let miss = |row| {
        operands
            .iter()
            .zip(factors)
            .fold(float(values, row), |miss, (operand, factor)| miss - factor * float(operand, row))
    };
    let mut misses: Vec<f64> = (0..values.len()).step_by(7).map(miss).filter(|miss| miss.is_finite()).collect();
    misses.sort_unstable_by(f64::total_cmp);
    let quartile = |number: usize| misses.get(misses.len() * number / 4).copied().unwrap_or(0.0);
    let spread = quartile(3) - quartile(1);
    if quartile(2).abs() <= spread { 0.0 } else { shortest_near(quartile(2), spread) }
}
