//! Chooses Camel's field widths for each run of values, to suit the data (section 4.4.1).

use super::decimal_part::{MAX_PLACES, Places, typical_bits};
use super::integer_part::{self, MAX_STEP_BITS, SMALL_STEP_BITS};
use super::split::SplitValue;
use crate::codec::Result;
use crate::codec::error::ensure;
use crate::codec::support::streaming::bits::{BitReader, BitWriter, Code};

/// Enough bits to express every count of places.
const MAX_PLACES_BITS: u32 = 4;
/// About how many extra bits a value costs when it is escaped and stored raw.
const ESCAPE_PENALTY: u32 = 60;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct BlockParameters {
    /// The width of a large step.
    pub step_bits: u32,
    pub places: Places,
}

impl BlockParameters {
    /// Returns the cheapest layout. A rare long step or long decimal is escaped, rather than widen a field for all.
    #[inline(always)]
    pub fn fit(run: &[SplitValue]) -> Self {
        let mut steps = [0; MAX_STEP_BITS as usize + 1];
        let mut places = [0; MAX_PLACES as usize + 1];
        for parts in run {
            if let Some(values) = places.get_mut(parts.decimal.places as usize) {
                *values += 1;
                steps[integer_part::width(parts.step) as usize] += 1;
            }
        }
        Self { step_bits: cheapest_step_bits(&occurring(&steps)), places: cheapest_places(&occurring(&places)) }
    }

    pub fn write(self, out: &mut BitWriter) {
        out.put(Code::new(self.step_bits.into(), 6));
        out.put(Code::new(self.places.fewest.into(), 4));
        out.put(Code::new(self.places.bits.into(), 3));
    }

    pub fn read(input: &mut BitReader<'_>) -> Result<Self> {
        let [step_bits, fewest, bits] = [6, 4, 3].map(|width| input.read(width) as u32);
        ensure(step_bits <= MAX_STEP_BITS && bits <= MAX_PLACES_BITS, "a field of Camel is over its width")?;
        Ok(Self { step_bits, places: Places { fewest, bits } })
    }
}

/// A step's width or a count of places, and how many values have it.
struct Tally {
    size: u32,
    values: u32,
}

fn occurring(histogram: &[u32]) -> Vec<Tally> {
    (0..).zip(histogram).filter(|&(_, &values)| values > 0).map(|(size, &values)| Tally { size, values }).collect()
}

fn cheapest_step_bits(widths: &[Tally]) -> u32 {
    let large = || widths.iter().filter(|width| width.size > SMALL_STEP_BITS);
    let cost = |&bits: &u32| -> u32 {
        large().map(|width| width.values * if width.size <= bits { bits } else { ESCAPE_PENALTY }).sum()
    };
    large().map(|width| width.size).chain([SMALL_STEP_BITS]).min_by_key(cost).unwrap_or(SMALL_STEP_BITS)
}

fn cheapest_places(counts: &[Tally]) -> Places {
    let cost = |range: &Places| -> u32 {
        let bits = |places| range.stored(places).map_or(ESCAPE_PENALTY, |stored| range.bits + typical_bits(stored));
        counts.iter().map(|count| count.values * bits(count.size)).sum()
    };
    let most = counts.last().map_or(0, |count| count.size);
    let ranges = (0..=MAX_PLACES_BITS).flat_map(|bits| (0..=most).map(move |fewest| Places { fewest, bits }));
    ranges.min_by_key(cost).unwrap_or(Places { fewest: 0, bits: 0 })
}
