//! The trait that a streaming codec implements, [`Scheme`], and the object-safe form that its containers call,
//! [`Runs`].

use super::bits::{BitReader, BitWriter};
use crate::codec::Result;
use crate::codec::support::kernels::vectorised;

/// A codec's state within a block. One instance either compresses or decompresses.
///
/// A chunk hands over each block as one run. A stream cuts a block into a run for each flush, and the decompressor is
/// given the same runs. Both directions are compiled for the CPU at hand, as far as they are `#[inline(always)]`.
pub(crate) trait Scheme: Default + Send + Sync + 'static {
    /// Whether the codec can write a block's first run before it has seen the rest.
    const STREAMS: bool = true;
    /// Whether the codec exploits a value's short decimal form.
    const USES_DECIMALS: bool = true;

    /// Writes the next run of the block, which is not empty.
    fn compress(&mut self, values: &[f64], out: &mut BitWriter);

    /// Reads the next run of the block, or its start. The caller checks that `input` was long enough.
    fn decompress(&mut self, input: &mut BitReader<'_>, out: &mut [f64]) -> Result<()>;

    /// The state that the next block starts from. A default instance must be able to decompress that block.
    fn successor(&self) -> Self {
        Self::default()
    }
}

/// A type-erased [`Scheme`].
pub(crate) trait Runs: Send + Sync {
    fn uses_decimals(&self) -> bool;

    fn encode(&mut self, values: &[f64], out: &mut BitWriter);

    /// Fills `out` from the start of a run of `len` values. Unless it takes them all, no run may follow.
    fn decode(&mut self, bytes: &[u8], len: usize, out: &mut [f64]) -> Result<()>;

    fn next_block(&mut self);
}

impl<S: Scheme> Runs for S {
    fn uses_decimals(&self) -> bool {
        S::USES_DECIMALS
    }

    fn encode(&mut self, values: &[f64], out: &mut BitWriter) {
        vectorised(
            #[inline(always)]
            || self.compress(values, out),
        );
    }

    fn decode(&mut self, bytes: &[u8], len: usize, out: &mut [f64]) -> Result<()> {
        vectorised(
            #[inline(always)]
            || {
                // As locals, the state and the reader stay in registers.
                let (mut state, mut input) = (std::mem::take(self), BitReader::new(bytes));
                state.decompress(&mut input, out)?;
                *self = state;
                if out.len() == len { input.check_end() } else { input.check_within() }
            },
        )
    }

    fn next_block(&mut self) {
        *self = self.successor();
    }
}
