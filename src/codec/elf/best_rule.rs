//! Finds the approximation rule that costs least for a distribution of zero counts (Elf* paper, section III-B).

use crate::codec::support::streaming::rule::{MAX_INDEX_BITS, Rule};

/// A histogram of the leading, or the trailing, zero counts of a block's XORed values.
pub(super) type Distribution = [u32; 64];

/// Algorithm 2: the rule with the least approximation cost plus presentation cost.
pub(super) fn globally_best(distribution: &Distribution) -> Rule {
    let candidates = Candidates::new(distribution);
    let total: u32 = distribution.iter().sum();
    let mut best = candidates.locally_best(1);
    let mut best_cost = best.cost;
    // Only powers of two (Opt I), up to the first that has a step for every candidate (Opt II).
    for index_bits in 1..=candidates.len().next_power_of_two().ilog2().min(MAX_INDEX_BITS) {
        let presentation_cost = total * index_bits;
        if presentation_cost >= best_cost {
            break; // Opt III
        }
        let local = candidates.locally_best(1 << index_bits);
        if local.cost + presentation_cost < best_cost {
            best_cost = local.cost + presentation_cost;
            best = local;
        }
    }
    Rule::new(&best.steps)
}

#[derive(Debug, PartialEq)]
struct LocalRule {
    steps: Vec<u8>,
    /// The approximation cost: the zeros that are stored as centre bits.
    cost: u32,
}

/// The numbers of zeros that can be steps: 0, and those that occur (Zero Pruning).
struct Candidates {
    zeros: Vec<u8>,
    /// A prefix sum: how many values have fewer zeros than each candidate, followed by the total number of values.
    values_before: Vec<u32>,
    /// The zeros of all values together.
    total_zeros: u32,
}

impl Candidates {
    fn new(distribution: &Distribution) -> Self {
        let zeros: Vec<u8> = (0..64).filter(|&zeros| zeros == 0 || distribution[usize::from(zeros)] > 0).collect();
        let mut values_before = vec![0; zeros.len() + 1];
        for (i, &zeros) in zeros.iter().enumerate() {
            values_before[i + 1] = values_before[i] + distribution[usize::from(zeros)];
        }
        let total_zeros = distribution.iter().zip(0..).map(|(count, zeros)| count * zeros).sum();
        Self { zeros, values_before, total_zeros }
    }

    fn len(&self) -> usize {
        self.zeros.len()
    }

    /// Algorithm 1: the best rule of `len` steps.
    ///
    /// A state holds the zeros that the steps save rather than those that they lose. The two add up to a constant,
    /// and the saving of a step is one product where its loss is a sum.
    fn locally_best(&self, len: usize) -> LocalRule {
        let steps = len.min(self.len());
        // Front-Rear Pruning: step j needs j candidates before it and one for each later step after it, so it is one
        // of candidates j..j + choices.
        let choices = self.len() - steps + 1;
        // `saved[c]` is the most that values below candidate j + c save, with step j there.
        let mut saved = vec![0; choices];
        let mut before = vec![0; steps * choices];
        for step in 2..steps {
            for choice in (0..choices).rev() {
                let link = self.best_link(&saved[..=choice], step - 1, step + choice);
                (saved[choice], before[step * choices + choice]) = (link.saved, link.choice);
            }
        }
        let last = self.best_link(&saved[..if steps == 1 { 1 } else { choices }], steps - 1, self.len());

        let mut rule = Vec::with_capacity(len);
        let mut choice = last.choice;
        for step in (0..steps).rev() {
            rule.push(self.zeros[step + choice]);
            choice = before[step * choices + choice];
        }
        // Theorem 3: steps beyond the candidates change nothing, and take the smallest unused numbers.
        rule.extend((0..64).filter(|zeros| !self.zeros.contains(zeros)).take(len - steps));
        rule.sort_unstable();
        LocalRule { steps: rule, cost: self.total_zeros - last.saved }
    }

    /// Equation 5: the best choice for `step`, given what each has `saved`, when the next step is candidate `next`.
    #[inline(always)]
    fn best_link(&self, saved: &[u32], step: usize, next: usize) -> Link {
        let reach = self.values_before[next];
        let options = saved.iter().zip(&self.zeros[step..]).zip(&self.values_before[step..]).zip(0..);
        // With the choice in its low bits, a plain maximum carries it along.
        let ranked =
            options.map(|(((saved, &zeros), from), choice)| (saved + u32::from(zeros) * (reach - from)) * 64 + choice);
        let best = ranked.fold(0, u32::max);
        Link { saved: best / 64, choice: best as usize % 64 }
    }
}

struct Link {
    saved: u32,
    choice: usize,
}

#[cfg(test)]
mod tests {
    use super::*;

    fn total_cost(rule: &Rule, distribution: &Distribution) -> u32 {
        let cost = |(zeros, count)| count * (zeros - rule.approximate(zeros).zeros + rule.index_bits());
        (0..).zip(distribution).map(cost).sum()
    }

    #[test]
    fn figure_6() {
        let mut distribution = [0; 64];
        distribution[..5].copy_from_slice(&[1, 0, 0, 4, 5]);
        assert_eq!(Candidates::new(&distribution).locally_best(4), LocalRule { steps: vec![0, 1, 3, 4], cost: 0 });
    }

    #[test]
    fn no_rule_beats_the_best() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let stride = rng.u8(1..=7);
            let mut distribution = [0; 64];
            for i in 0..10 {
                distribution[usize::from(i * stride)] = rng.u32(..100) >> rng.u32(..10);
            }
            let subsets = (0..1u32 << 10).filter(|set| set % 2 == 1 && set.count_ones().is_power_of_two());
            let rule =
                |set: u32| Rule::new(&(0..10).filter(|i| (set >> i) % 2 == 1).map(|i| i * stride).collect::<Vec<_>>());
            // Sixteen steps hold all ten numbers, at four bits a value.
            let exact = 4 * distribution.iter().sum::<u32>();
            let least = subsets.map(|set| total_cost(&rule(set), &distribution)).fold(exact, u32::min);
            assert_eq!(total_cost(&globally_best(&distribution), &distribution), least, "{distribution:?}");
        }
    }

    #[test]
    fn the_extreme_distributions_have_rules() {
        assert_eq!(globally_best(&[0; 64]), Rule::new(&[0]));
        assert_eq!(total_cost(&globally_best(&[16; 64]), &[16; 64]), 1024 * 11 / 2);
    }
}
