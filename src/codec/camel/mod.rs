//! Camel, from "Camel: Efficient Compression of Floating-Point Time Series".
//!
//! A value is split at its decimal point. The integer part is delta coded: it is stored as a *step* from the previous
//! one. The decimal part is XORed with a reference that is derived from it, so that the meaningful bits of the result
//! lie in a small, known window.

mod decimal_part;
mod integer_part;
mod layout;
mod round;
mod split;
#[cfg(test)]
mod tests;

pub(crate) use round::round;

use self::decimal_part::DecimalPart;
use self::layout::BlockParameters;
use self::split::{integer_of, join, split};
use super::Result;
use super::coder::Coders;
use super::support::streaming::bits::{BitReader, BitWriter, Code};
use super::support::streaming::{self, Scheme};

pub(super) const CAMEL: Coders = streaming::coders::<Camel>();

#[derive(Default)]
pub(super) struct Camel {
    /// The last integer part.
    previous: i64,
}

impl Scheme for Camel {
    #[inline(always)]
    fn compress(&mut self, values: &[f64], out: &mut BitWriter) {
        let parts = split(values, &mut self.previous);
        let layout = BlockParameters::fit(&parts);
        layout.write(out);
        for (parts, value) in parts.iter().zip(values) {
            match (integer_part::code(parts.step, layout.step_bits), parts.decimal.fit(layout.places)) {
                (Some(step), Some(decimal)) if join(parts.integer, decimal).to_bits() == value.to_bits() => {
                    out.put_both(step, decimal.code(layout.places));
                }
                _ => out.put_both(integer_part::ESCAPE, Code::new(value.to_bits(), 64)),
            }
        }
    }

    #[inline(always)]
    fn decompress(&mut self, input: &mut BitReader<'_>, out: &mut [f64]) -> Result<()> {
        let layout = BlockParameters::read(input)?;
        for value in out {
            if let Some(step) = integer_part::read(input, layout.step_bits) {
                self.previous = self.previous.wrapping_add(step);
                *value = join(self.previous, DecimalPart::read(input, layout.places)?);
            } else {
                *value = f64::from_bits(input.read(64));
                self.previous = integer_of(*value).unwrap_or(self.previous);
            }
        }
        Ok(())
    }
}
