//! Encodes and decodes a value's decimal part (section 3.1; Algorithms 2, 4 and 5).
//!
//! For a fraction of l places, the paper's reference `dxor` is the fraction modulo 2^-l, and XORing the two leaves the
//! fraction's first l bits: the *centre bits*. With the fraction as an integer of l digits, they are its quotient by
//! 5^l and the reference is the remainder, so no float is involved.

use std::hint::select_unpredictable;

use crate::codec::Result;
use crate::codec::error::ensure;
use crate::codec::support::streaming::bits::{BitReader, Code};
use crate::codec::support::streaming::decimal::integer_scale;

pub(super) const MAX_PLACES: u32 = 15;

/// The decimal place counts that a run can name: `fewest`, plus a field of `bits`. With no bits the count is fixed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Places {
    pub fewest: u32,
    pub bits: u32,
}

impl Places {
    /// Returns the place count with which a decimal of `places` is stored, or `None` if no count in the range is
    /// enough.
    #[inline(always)]
    pub fn stored(self, places: u32) -> Option<u32> {
        (places < self.fewest + (1 << self.bits) && places <= MAX_PLACES).then_some(places.max(self.fewest))
    }
}

/// The fields of a decimal part with a given number of places.
#[derive(Clone, Copy)]
struct FieldWidths {
    /// 5^l, which is 2^-l in units of the last place.
    modulus: u64,
    /// The width of the flag that says whether there are centre bits. An integer has no decimal part at all.
    flag_bits: u32,
    /// The width of the field that picks one of `widths` for the reference.
    selector_bits: u32,
    widths: [u8; 4],
}

static SHAPES: [FieldWidths; MAX_PLACES as usize + 1] = {
    let mut shapes = [FieldWidths { modulus: 1, flag_bits: 0, selector_bits: 0, widths: [0; 4] }; _];
    let mut places = 1;
    while places < shapes.len() {
        let modulus = 5u64.pow(places as u32);
        let max = modulus.ilog2() as u8 + 1;
        let (selector_bits, widths) = match places {
            1 => (0, [max; 4]),
            2 => (1, [2, max, max, max]),
            _ => (2, [max / 4, max / 2, 3 * max / 4, max]),
        };
        shapes[places] = FieldWidths { modulus, flag_bits: 1, selector_bits, widths };
        places += 1;
    }
    shapes
};

/// About how many bits a decimal part of `places` takes, after its count.
pub(super) fn typical_bits(places: u32) -> u32 {
    let shape = &SHAPES[places as usize];
    shape.flag_bits + places + shape.selector_bits + u32::from(shape.widths[3])
}

/// The fraction `digits` / 10^`places`, which is below 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct DecimalPart {
    pub digits: u64,
    pub places: u32,
}

impl DecimalPart {
    /// Pads the fraction to a count of places that `range` can express. Returns `None` if it has too many places.
    #[inline(always)]
    pub fn fit(self, range: Places) -> Option<Self> {
        let places = range.stored(self.places)?;
        Some(Self { digits: self.digits * integer_scale(places - self.places), places })
    }

    /// The code of a part that [fits](Self::fit) `range`.
    #[inline(always)]
    pub fn code(self, range: Places) -> Code {
        let shape = &SHAPES[self.places as usize];
        let (centre, reference) = (self.digits / shape.modulus, self.digits % shape.modulus);
        let selector = shape.widths[..3].iter().map(|&width| usize::from(reference >> width != 0)).sum::<usize>();
        Code::new((self.places - range.fewest).into(), range.bits)
            .then(Code::new((centre != 0).into(), shape.flag_bits))
            .then(Code::new(centre, select_unpredictable(centre != 0, self.places, 0)))
            .then(Code::new(selector as u64, shape.selector_bits))
            .then(Code::new(reference, shape.widths[selector].into()))
    }

    #[inline(always)]
    pub fn read(input: &mut BitReader<'_>, range: Places) -> Result<Self> {
        input.refill();
        // Spelling out the fixed count keeps its table lookup off the path from one value to the next.
        let places = if range.bits == 0 { range.fewest } else { range.fewest + input.take(range.bits) as u32 };
        ensure(places <= MAX_PLACES, "a value has more than 15 decimal places")?;
        let shape = &SHAPES[places as usize];
        let has_centre = input.take(shape.flag_bits) == 1;
        let centre = input.take(select_unpredictable(has_centre, places, 0));
        let selector = input.take(shape.selector_bits);
        let reference = input.take(shape.widths[selector as usize % 4].into());
        ensure(reference < shape.modulus, "a decimal reference is over its limit")?;
        Ok(Self { digits: centre * shape.modulus + reference, places })
    }
}
