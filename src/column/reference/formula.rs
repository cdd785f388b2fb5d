//! A linear prediction of a leaf's values from one or two other leaves, and the residuals that it leaves.
//!
//! With `ask = bid + residual`, `bid` is the *source*. Floats are predicted on a *grid* of evenly spaced values, such as
//! the multiples of 0.01, whose members are its *points*.

use crate::codec::Grid;
use crate::codec::error::ensure;
use crate::codec::kernels::vectorised;
use crate::codec::wire::{Cursor, Put};
use crate::column::layout::Layout;
use crate::column::words::Words;
use crate::error::{Error, Result};

// A term's byte.
const SECOND_SOURCE: u8 = 1;
const PREVIOUS_ROW: u8 = 2;
// A rule's first byte.
const EXACT: u8 = 0;
const ROUNDED: u8 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::column) struct Term {
    /// Which of the leaf's two sources the term reads.
    pub source: usize,
    pub is_previous: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Rule {
    /// `(a·x + b·y) / divisor` in wrapping integers, rounded down. Times in nanoseconds are too long for a float.
    Exact { factors: [i64; 2], divisor: i64 },
    /// `offset + a·x + b·y` in floats, rounded to the nearest integer, or for a float leaf to the nearest point of a
    /// grid.
    Rounded { factors: [f64; 2], offset: f64, grid: Option<Grid> },
}

#[derive(Clone, Debug, PartialEq)]
pub(in crate::column) struct Formula {
    terms: Vec<Term>,
    rule: Rule,
    /// The common divisor of the values (for floats, of their grid points). Residuals are stored in units of it.
    step: i64,
}

/// What is stored for each row. A correction moves a float from its point of the grid to its true value.
pub(in crate::column) struct Leftovers {
    pub residuals: Vec<i64>,
    pub corrections: Option<Vec<i64>>,
}

impl Formula {
    pub(super) fn new(terms: Vec<Term>, rule: Rule) -> Self {
        Self { terms, rule, step: 1 }
    }

    pub fn terms(&self) -> &[Term] {
        &self.terms
    }

    /// Returns the prediction for each row of `operands`, in steps.
    fn guesses(&self, operands: &[Words]) -> Vec<i64> {
        let mut guesses = vec![0i64; operands[0].len()];
        match self.rule {
            Rule::Exact { factors, divisor } => {
                for (operand, factor) in operands.iter().zip(factors) {
                    let Words::Integers(words) = operand else { continue };
                    guesses
                        .iter_mut()
                        .zip(words)
                        .for_each(|(sum, word)| *sum = sum.wrapping_add(word.wrapping_mul(factor)));
                }
                if divisor > 1 {
                    guesses.iter_mut().for_each(|guess| *guess = guess.div_euclid(divisor));
                }
            }
            Rule::Rounded { factors, offset, grid } => vectorised(
                #[inline(always)]
                || {
                    let mut sums = vec![offset; guesses.len()];
                    for (operand, factor) in operands.iter().zip(factors) {
                        match operand {
                            Words::Floats(words) => {
                                sums.iter_mut().zip(words).for_each(|(sum, word)| *sum += factor * word)
                            }
                            Words::Integers(words) => {
                                sums.iter_mut().zip(words).for_each(|(sum, &word)| *sum += factor * word as f64)
                            }
                        }
                    }
                    match grid {
                        Some(grid) => grid.snap_guesses(&mut sums, &mut guesses),
                        None => {
                            guesses.iter_mut().zip(sums).for_each(|(guess, sum)| *guess = sum.round_ties_even() as i64)
                        }
                    }
                    if self.step > 1 {
                        let step = self.step as f64;
                        guesses.iter_mut().for_each(|guess| *guess = (*guess as f64 / step).round_ties_even() as i64);
                    }
                },
            ),
        }
        guesses
    }

    /// Computes the residuals and corrections of `values`, for each of which `operands` have a word. Also sets the
    /// formula's step.
    pub fn apply(&mut self, values: &Words, operands: &[Words]) -> Leftovers {
        let (mut residuals, mut corrections) = (vec![0; values.len()], None);
        match (values, self.rule) {
            (Words::Floats(values), Rule::Rounded { grid: Some(grid), .. }) => {
                let mut misses = vec![0; values.len()];
                grid.snap(values, &mut residuals);
                corrections = grid.misses(values, &residuals, &mut misses).then_some(misses);
            }
            _ => residuals = values.clone().into_integers(),
        }
        self.step = if let Rule::Rounded { .. } = self.rule { Grid::take_step(&mut residuals) } else { 1 };
        residuals
            .iter_mut()
            .zip(self.guesses(operands))
            .for_each(|(residual, guess)| *residual = residual.wrapping_sub(guess));
        Leftovers { residuals, corrections }
    }

    /// The inverse of [`apply`](Self::apply). `corrections` may be empty.
    pub fn restore(&self, operands: &[Words], mut residuals: Vec<i64>, corrections: &[i64]) -> Words {
        let (guesses, step) = (self.guesses(operands), self.step);
        vectorised(
            #[inline(always)]
            || {
                for (residual, &guess) in residuals.iter_mut().zip(&guesses) {
                    *residual = residual.wrapping_add(guess).wrapping_mul(step);
                }
            },
        );
        let Rule::Rounded { grid: Some(grid), .. } = self.rule else { return Words::Integers(residuals) };
        let mut values = vec![0.0; residuals.len()];
        grid.restore(&residuals, corrections, &mut values);
        Words::Floats(values)
    }

    pub fn write(&self, head: &mut Vec<u8>) {
        let count = self.terms.len();
        head.push(count as u8);
        head.extend(
            self.terms
                .iter()
                .map(|term| (term.source as u8 * SECOND_SOURCE) | (u8::from(term.is_previous) * PREVIOUS_ROW)),
        );
        match self.rule {
            Rule::Exact { factors, divisor } => {
                head.push(EXACT);
                factors[..count].iter().chain([&divisor]).for_each(|&number| head.put_signed(number));
            }
            Rule::Rounded { factors, offset, grid } => {
                head.push(ROUNDED);
                factors[..count].iter().chain([&offset]).for_each(|number| head.put_word(number.to_bits()));
                head.put_signed(self.step);
                grid.into_iter().for_each(|grid| grid.write(head));
            }
        }
    }

    /// Reads the formula of a leaf that has `layout`.
    pub fn read(cursor: &mut Cursor, layout: Layout) -> Result<Self> {
        let count = usize::from(cursor.byte()?);
        ensure(matches!(count, 1 | 2), "a formula has neither one term nor two")?;
        let terms = cursor.take(count)?;
        ensure(
            terms.iter().all(|&byte| byte <= SECOND_SOURCE | PREVIOUS_ROW),
            "a term of a formula has unknown flags",
        )?;
        let term =
            |byte: &u8| Term { source: usize::from(byte & SECOND_SOURCE), is_previous: byte & PREVIOUS_ROW != 0 };
        let positive = |number: i64| ensure(number > 0, "a formula divides by less than one").map(|()| number);
        let (rule, step) = match (cursor.byte()?, layout) {
            (EXACT, Layout::Integer) => {
                let factors = [cursor.signed()?, if count == 2 { cursor.signed()? } else { 0 }];
                (Rule::Exact { factors, divisor: positive(cursor.signed()?)? }, 1)
            }
            (ROUNDED, _) => {
                let factors = [cursor.word()?, if count == 2 { cursor.word()? } else { 0 }].map(f64::from_bits);
                let (offset, step) = (f64::from_bits(cursor.word()?), positive(cursor.signed()?)?);
                let grid = (layout == Layout::Float).then(|| Grid::read(cursor)).transpose()?;
                (Rule::Rounded { factors, offset, grid }, step)
            }
            _ => return Err(Error::corrupt("a formula has an unknown rule")),
        };
        Ok(Self { terms: terms.iter().map(term).collect(), rule, step })
    }
}
