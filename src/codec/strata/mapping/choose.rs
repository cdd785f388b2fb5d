//! Chooses a chunk's scale (a decimal exponent or raw bit patterns) by estimating sizes on a sample.

use super::sample::Sample;
use super::scale::{MAX_EXPONENT, Precision, Scale};
use super::scaled::Applied;
use crate::codec::strata::blocks::width;
use crate::codec::value::{narrow, widen};
use crate::codec::wire::zigzag;

/// How many values each exponent is tried on.
const PROBE_LEN: usize = 256;
/// Digits this wide are about as costly as a bit pattern.
const LONG_DIGITS: u64 = 1 << 40;

/// A scale, and about how many bits the chunk takes under it.
#[derive(Clone, Copy)]
pub(super) struct Choice {
    pub scale: Scale,
    pub bits: u64,
}

/// Shortlists scales on a few values, and compares those on the sample.
pub(super) fn scale(values: &[f64], sample: &Sample<f64>) -> Choice {
    let stride = values.len().div_ceil(PROBE_LEN) | 1;
    let probe: Vec<f64> = values.iter().copied().step_by(stride).collect();
    let doubles = Exponents::try_on(&probe, Precision::Double);
    let mut shortlist = doubles.scales(Precision::Double);
    if !doubles.is_plain {
        shortlist.push(Scale::bits(values, Precision::Double));
    }
    // Short binary fractions are exact in both precisions, and gain nothing from the narrower.
    let widened = probe.iter().filter(|&&value| widen(narrow(value)).to_bits() == value.to_bits()).count();
    if widened * 4 >= probe.len() * 3 && !(doubles.is_plain && doubles.most_exact <= 1) {
        shortlist.extend(Exponents::try_on(&probe, Precision::Single).scales(Precision::Single));
        shortlist.push(Scale::bits(values, Precision::Single));
    }

    // The few sampled blocks can all be constant, and then suit every scale. So the probe, which is spread over the
    // whole chunk, counts too.
    let judge = |&scale: &Scale| {
        let bits = Applied::new(&sample.values, scale).estimate();
        let has_say = shortlist.len() > 1 && sample.values.len() < values.len();
        (bits + if has_say { Applied::new(&probe, scale).estimate() } else { 0 }, bits, scale)
    };
    let cheaper = |best: (usize, _, _), other: (usize, _, _)| if other.0 < best.0 { other } else { best };
    let (_, bits, scale) = shortlist[1..].iter().map(judge).fold(judge(&shortlist[0]), cheaper);
    Choice { scale, bits: sample.extrapolate(bits) }
}

/// The two exponents worth a closer look.
struct Exponents {
    /// The exponent that is cheapest if every value pays for every digit.
    cheapest: u8,
    /// The smallest exponent that restores the most values. This wins where long decimals come in clusters, since the
    /// blocks between them factor the spare digits out as a step.
    most_exact: u8,
    /// Whether `most_exact` restores all the values, with digits below [`LONG_DIGITS`].
    is_plain: bool,
}

impl Exponents {
    fn try_on(probe: &[f64], precision: Precision) -> Self {
        let mut found = Self { cheapest: 0, most_exact: 0, is_plain: false };
        let (mut least_bits, mut fewest_misses) = (usize::MAX, usize::MAX);
        let (integers, misses) = (&mut [0; PROBE_LEN][..probe.len()], &mut [0; PROBE_LEN][..probe.len()]);
        for exponent in 0..=MAX_EXPONENT {
            let scale = Scale::decimal(exponent, precision);
            scale.apply(probe, integers);
            scale.misses(probe, integers, misses);
            let missed = misses.iter().filter(|&&miss| miss != 0).count();
            let miss_bits: u32 = misses.iter().map(|&miss| width(zigzag(miss >> precision.missing_bits()))).sum();
            // A digit is 10/3 bits, and marking a miss takes about two.
            let bits = probe.len() * usize::from(exponent) * 10 / 3 + miss_bits as usize + 2 * missed;
            if bits < least_bits {
                (least_bits, found.cheapest) = (bits, exponent);
            }
            if missed < fewest_misses {
                (fewest_misses, found.most_exact) = (missed, exponent);
            }
            if missed == 0 {
                found.is_plain = integers.iter().all(|integer| integer.unsigned_abs() < LONG_DIGITS);
                break;
            }
        }
        found
    }

    fn scales(&self, precision: Precision) -> Vec<Scale> {
        let mut scales = vec![Scale::decimal(self.most_exact, precision), Scale::decimal(self.cheapest, precision)];
        scales.dedup();
        scales
    }
}
