//! Cross-column compression: stores a leaf as a *reference* to other leaves that predict it.
//!
//! An hour's opening price is nearly always the last hour's close, so `open` is stored as `open - close[row - 1]`. Such
//! a [`Formula`] has one or two terms, each a leaf at the same row or the one before. A leaf that equals another
//! outright stores nothing.
//!
//! The writer looks at a [`sample`] of each leaf. A [`gram`] matrix tells which terms explain the leaf best, [`fit`]
//! finds their coefficients (*factors*), and [`find`] takes the best formulas that leave every leaf needing at most two
//! others.

mod find;
mod fit;
mod formula;
mod gram;
mod sample;

pub(super) use find::{Reference, find};
pub(super) use formula::{Formula, Term};
