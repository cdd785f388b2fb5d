//! The Gram matrix of some leaves' deltas (*changes*), from which least squares tells how well one or two leaves
//! predict another.
//!
//! Strata delta codes neighbouring values, so a formula must predict the changes, and not the levels.

use super::sample::Sample;
use crate::codec::kernels::vectorised;

/// A leaf of the team, at the same row or the one before.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Operand {
    pub member: usize,
    pub back: usize,
}

impl Operand {
    fn place(self) -> usize {
        2 * self.member + self.back
    }
}

/// One or two operands, their factors, and the bits a row that they should save.
#[derive(Clone, Debug)]
pub(super) struct Proposal {
    pub operands: Vec<Operand>,
    pub factors: [f64; 2],
    pub saving: f64,
}

pub(super) struct Gram {
    size: usize,
    products: Vec<f64>,
}

/// Returns the dot product. The order of additions is fixed, so the result is the same on every CPU.
#[inline(always)]
pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    const LANES: usize = 32;
    let mut sums = [0.0; LANES];
    for (a, b) in a.as_chunks::<LANES>().0.iter().zip(b.as_chunks::<LANES>().0) {
        (0..LANES).for_each(|lane| sums[lane] += a[lane] * b[lane]);
    }
    sums.chunks(8)
        .map(|sums| ((sums[0] + sums[1]) + (sums[2] + sums[3])) + ((sums[4] + sums[5]) + (sums[6] + sums[7])))
        .sum()
}

/// Solves the normal equations for the factors of two operands, from their products with each other and with the
/// target. Returns `None` if the operands are nearly collinear.
#[inline]
pub(super) fn solve([xx, xy, yy]: [f64; 3], [xt, yt]: [f64; 2]) -> Option<[f64; 2]> {
    let determinant = xx * yy - xy * xy;
    (determinant > 1e-13 * xx * yy).then(|| [(xt * yy - yt * xy) / determinant, (yt * xx - xt * xy) / determinant])
}

/// Returns the median magnitude of the non-zero `changes`, or zero if there are none.
pub(super) fn scale(changes: &[f64]) -> f64 {
    let mut magnitudes: Vec<u64> =
        changes.iter().filter(|&&change| change != 0.0).map(|change| change.abs().to_bits()).collect();
    let middle = magnitudes.len() / 2;
    if magnitudes.is_empty() { 0.0 } else { f64::from_bits(*magnitudes.select_nth_unstable(middle).1) }
}

impl Gram {
    pub fn new(team: &[&Sample]) -> Self {
        /// A change of more than this many typical ones is a jump, and must not outweigh the other rows.
        const JUMP: f64 = 6.0;
        let mut changes: Vec<Vec<f64>> =
            team.iter().flat_map(|sample| [sample.changes(0), sample.changes(1)]).collect();
        // A row is scaled down in every leaf alike, which keeps an exact relation exact.
        let mut excess = vec![1.0f64; changes[0].len()];
        for pair in changes.chunks(2) {
            let limit = (JUMP * scale(&pair[0])).max(f64::MIN_POSITIVE);
            pair.iter().for_each(|own| {
                excess.iter_mut().zip(own).for_each(|(excess, change)| *excess = excess.max(change.abs() / limit))
            });
        }
        changes.iter_mut().for_each(|own| own.iter_mut().zip(&excess).for_each(|(change, excess)| *change /= excess));

        let size = changes.len();
        let mut products = vec![0.0; size * size];
        vectorised(
            #[inline(always)]
            || {
                for a in 0..size {
                    for b in 0..=a {
                        products[a * size + b] = dot(&changes[a], &changes[b]);
                        products[b * size + a] = products[a * size + b];
                    }
                }
            },
        );
        Self { size, products }
    }

    fn product(&self, a: Operand, b: Operand) -> f64 {
        self.products[a.place() * self.size + b.place()]
    }

    /// Proposes the best terms for the member `target`, among the sets of one or two members that are `allowed`. Tries
    /// only pairs that include one of the `leaders` best single operands. Savings are capped at `most`.
    pub fn propose(
        &self,
        target: usize,
        most: f64,
        leaders: usize,
        allowed: impl Fn(&[usize]) -> bool,
    ) -> Option<Proposal> {
        /// A second term slows every read, so it must save this many bits a row more.
        const SECOND_TERM: f64 = 0.3;
        /// A smaller share that is left unexplained is only the rounding of the products, which any second term can
        /// fit.
        const ROUNDING: f64 = 1e-13;
        let own = Operand { member: target, back: 0 };
        let total = self.product(own, own);
        // Halving the spread of the residuals saves a bit.
        let saving = |explained: f64| (-0.5 * (1.0 - explained / total).max(ROUNDING).log2()).min(most);
        let members = (0..self.size / 2).filter(|&member| member != target && allowed(&[member]));
        let operands = members.flat_map(|member| [0, 1].map(|back| Operand { member, back }));
        let single = |x: Operand| (self.product(x, own).powi(2) / self.product(x, x), x);
        let mut singles: Vec<(f64, Operand)> =
            operands.map(single).filter(|(explained, _)| explained.is_finite()).collect();
        singles.sort_by(|a, b| b.0.total_cmp(&a.0));

        let &(mut most_explained, x) = singles.first().filter(|_| total > 0.0)?;
        let one = Proposal {
            operands: vec![x],
            factors: [self.product(x, own) / self.product(x, x), 0.0],
            saving: saving(most_explained),
        };
        let mut two = None;
        for (place, &(_, x)) in singles.iter().enumerate().take(leaders) {
            for &(_, y) in &singles[place + 1..] {
                let with_target = [self.product(x, own), self.product(y, own)];
                let Some(factors) = solve([self.product(x, x), self.product(x, y), self.product(y, y)], with_target)
                else {
                    continue;
                };
                let explained = factors[0] * with_target[0] + factors[1] * with_target[1];
                if explained > most_explained && allowed(&[x.member, y.member]) {
                    (most_explained, two) = (explained, Some(([x, y], factors)));
                }
            }
        }
        let two = two.map(|(pair, factors)| Proposal {
            operands: pair.to_vec(),
            factors,
            saving: saving(most_explained) - SECOND_TERM,
        });
        Some(two.filter(|two| two.saving > one.saving).unwrap_or(one))
    }
}
