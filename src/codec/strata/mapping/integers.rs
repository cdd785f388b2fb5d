//! The interface to the integer decoder beneath a float mapping.

use std::ops::Range;

use crate::codec::Result;
use crate::codec::body::Body;
use crate::codec::coder::{Decoder, Fragment};
use crate::codec::strata::blocks::Blocks;
use crate::codec::support::kernels::{Convert, vectorised};

/// How many integers are decoded at a time, so that they are still in the first-level cache when they are converted.
const PIECE_LEN: usize = 2048;

/// A decoder of integers that stand for values.
pub(in crate::codec) trait Integers: Send + Sync + 'static {
    fn decoder(&self) -> &(impl Decoder<i64> + ?Sized);

    fn as_dyn(&self) -> &dyn Decoder<i64>;

    /// Fills `out` with what `restore` makes of the integers from position `start` on.
    fn restore<T: Copy>(&self, body: Body<'_>, start: usize, out: &mut [T], restore: impl Convert<T>) -> Result<()>;

    /// The decoder's fragments, with their bands restored.
    fn fragments<T>(&self, body: Body<'_>, rows: Range<usize>, restore: impl Fn(i64) -> T) -> Vec<Fragment<T>> {
        let convert = |Fragment { rows, kind, band }: Fragment<i64>| {
            let band = band.iter().map(|band| restore(*band.start())..=restore(*band.end())).collect();
            Fragment { rows, kind, band }
        };
        self.decoder().fragments(body, rows).into_iter().map(convert).collect()
    }
}

impl Integers for Blocks {
    fn decoder(&self) -> &(impl Decoder<i64> + ?Sized) {
        self
    }

    fn as_dyn(&self) -> &dyn Decoder<i64> {
        self
    }

    fn restore<T: Copy>(&self, body: Body<'_>, start: usize, out: &mut [T], restore: impl Convert<T>) -> Result<()> {
        self.update(body, start, out, restore)
    }
}

impl Integers for Box<dyn Decoder<i64>> {
    fn decoder(&self) -> &(impl Decoder<i64> + ?Sized) {
        &**self
    }

    fn as_dyn(&self) -> &dyn Decoder<i64> {
        &**self
    }

    fn restore<T: Copy>(
        &self,
        body: Body<'_>,
        mut start: usize,
        mut out: &mut [T],
        restore: impl Convert<T>,
    ) -> Result<()> {
        let piece_len = PIECE_LEN.next_multiple_of(self.block_len());
        let mut buffer = vec![0; piece_len.min(out.len())];
        while !out.is_empty() {
            let piece;
            (piece, out) = out.split_at_mut(out.len().min(piece_len - start % piece_len));
            let integers = &mut buffer[..piece.len()];
            self.decode(body, start, integers)?;
            start += piece.len();
            vectorised(
                #[inline(always)]
                || restore.many(0, integers, piece),
            );
        }
        Ok(())
    }
}
