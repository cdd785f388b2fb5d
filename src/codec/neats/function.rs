//! The kinds of function, and the arithmetic by which a fragment predicts its values.

use super::math::{MAX_EXPONENT, ROUND_LIMIT, bit_len, exp_m1, power_of_two, round};

/// A family of functions. The discriminants are stored in files.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    Linear = 0,
    Quadratic = 1,
    Radical = 2,
    Exponential = 3,
}

impl Kind {
    /// Every kind, in order of discriminant.
    pub const ALL: [Self; 4] = [Self::Linear, Self::Quadratic, Self::Radical, Self::Exponential];

    /// The kind that has the lowest two bits of `number`.
    #[inline(always)]
    pub fn from_number(number: u8) -> Self {
        match number % 4 {
            0 => Self::Linear,
            1 => Self::Quadratic,
            2 => Self::Radical,
            _ => Self::Exponential,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Linear => "linear",
            Self::Quadratic => "quadratic",
            Self::Radical => "radical",
            Self::Exponential => "exponential",
        }
    }

    #[inline(always)]
    pub fn bends(self) -> bool {
        matches!(self, Self::Quadratic | Self::Exponential)
    }

    /// Whether the function changes its form when it is cut from one that starts earlier.
    #[inline(always)]
    pub fn has_offset(self) -> bool {
        self == Self::Radical
    }
}

/// An error bound, as the bits of a correction: values lie in a band of `2^bits` integers that follows the function.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Band {
    pub bits: u32,
}

impl Band {
    /// Functions count in steps of at least `2^-24` of their band, so that `f64` can span any `i64` under a wide one.
    const RESOLUTION: u32 = 24;

    /// A step of the function is `2^lift`.
    #[inline(always)]
    pub fn lift(self) -> u32 {
        self.bits.saturating_sub(Self::RESOLUTION)
    }

    /// The paper's ε, in steps. It leaves half a step for rounding the parameters.
    pub fn epsilon(self) -> f64 {
        power_of_two(self.bits.min(Self::RESOLUTION) as i32 - 1) - 0.25
    }
}

/// A function's shape over a fragment, up to a constant. Every kind is described by how it departs from a line, so
/// that neighbouring fragments have parameters of like size whatever their kinds.
#[derive(Clone, Copy, Debug)]
pub(super) struct Curve {
    pub kind: Kind,
    /// The mean rise per row.
    pub slope: f64,
    /// Half the second derivative at the start, if the kind [bends](Kind::bends).
    pub bend: f64,
    /// How many rows before the fragment a radical has its origin.
    pub offset: u32,
}

/// A [`Curve`] as it is stored.
#[derive(Clone, Copy, Debug)]
pub(super) struct Parameters {
    pub kind: Kind,
    pub slope: i64,
    pub bend: i64,
    pub offset: u32,
    /// Quarters of a step that are added before rounding.
    pub phase: u32,
}

/// The units of [`Parameters`]. One unit moves a fragment's function by about `2^-precision` of its band.
#[derive(Clone, Copy, Debug)]
pub(super) struct Resolution {
    pub len: usize,
    pub band: Band,
    pub precision: u32,
}

impl Resolution {
    pub const MAX_PRECISION: u32 = 40;

    /// The exponents of the slope's and the bend's unit, in steps.
    #[inline(always)]
    fn exponents(self) -> [i32; 2] {
        let len_bits = bit_len(self.len as u64 - 1) as i32;
        let slope = (self.band.bits - self.band.lift()) as i32 - self.precision as i32 - len_bits;
        [slope, slope + 2 - len_bits]
    }

    /// The parameters nearest to `curve`.
    pub fn snap(self, curve: Curve) -> Parameters {
        let [slope, bend] = self.exponents().map(|exponent| power_of_two(-exponent - self.band.lift() as i32));
        let nearest = |units: f64| (units + 0.5f64.copysign(units)) as i64;
        let Curve { kind, offset, .. } = curve;
        Parameters { kind, slope: nearest(curve.slope * slope), bend: nearest(curve.bend * bend), offset, phase: 0 }
    }

    #[inline(always)]
    pub fn function(self, parameters: Parameters) -> Function {
        let [slope_exponent, bend_exponent] = self.exponents();
        let slope = parameters.slope as f64 * power_of_two(slope_exponent);
        let bend = parameters.bend as f64 * power_of_two(bend_exponent);
        let len = self.len as u32 as f64;
        let first_slope = slope - bend * len;
        let mut constant = f64::from(parameters.phase) * 0.25;
        let mut formula = Evaluation::Polynomial { first_slope, bend };
        if parameters.kind == Kind::Radical {
            let offset = f64::from(parameters.offset);
            let scale = slope * ((len + offset).sqrt() + offset.sqrt());
            constant -= scale * offset.sqrt();
            formula = Evaluation::Radical { scale, offset };
        } else if parameters.kind == Kind::Exponential {
            let rate = (bend + bend) / first_slope;
            if rate != 0.0 && (rate * len).abs() <= MAX_EXPONENT {
                formula = Evaluation::Exponential { scale: first_slope / rate, rate };
            }
        }
        Function { formula, constant, lift: self.band.lift() }
    }
}

#[derive(Clone, Copy, Debug)]
enum Evaluation {
    Polynomial { first_slope: f64, bend: f64 },
    Radical { scale: f64, offset: f64 },
    Exponential { scale: f64, rate: f64 },
}

/// A function of the position in a fragment, ready to be evaluated.
#[derive(Clone, Copy, Debug)]
pub(super) struct Function {
    formula: Evaluation,
    constant: f64,
    lift: u32,
}

impl Function {
    /// Evaluates the function. Each lane runs the same operations, so that any `N` gives the same bits.
    #[inline(always)]
    fn steps<const N: usize>(&self, mut lanes: [f64; N]) -> [f64; N] {
        #[inline(always)]
        fn each<const N: usize>(lanes: &mut [f64; N], formula: impl Fn(f64) -> f64) {
            for x in lanes {
                *x = formula(*x);
            }
        }
        match self.formula {
            Evaluation::Polynomial { first_slope, bend } => each(&mut lanes, |x| (bend * x + first_slope) * x),
            Evaluation::Radical { scale, offset } => each(&mut lanes, |x| scale * (x + offset).sqrt()),
            Evaluation::Exponential { scale, rate } => each(&mut lanes, |x| scale * exp_m1(rate * x)),
        }
        each(&mut lanes, |steps| steps + self.constant);
        lanes
    }

    /// What the function adds to the fragment's base at each of `positions`.
    #[inline(always)]
    pub fn predict<const N: usize>(&self, positions: [f64; N]) -> [i64; N] {
        let mut predictions = [0; N];
        for (prediction, steps) in predictions.iter_mut().zip(self.steps(positions)) {
            *prediction = round(steps) << self.lift;
        }
        predictions
    }

    #[inline(always)]
    pub fn at(&self, position: usize) -> i64 {
        self.predict([position as u32 as f64])[0]
    }

    /// Returns bounds on the predictions from position `first` to `last`, or `None` if they are too large to round
    /// exactly.
    pub fn bounds(&self, first: usize, last: usize) -> Option<[i128; 2]> {
        let (first, last) = (first as f64, last as f64);
        let [a, b] = self.steps([first, last]);
        // Lines and radicals are monotonic even after rounding. The others get a margin far above their rounding
        // errors.
        let margin = match self.formula {
            Evaluation::Polynomial { bend: 0.0, .. } | Evaluation::Radical { .. } => 0.0,
            Evaluation::Polynomial { first_slope, bend } => {
                let bulge = bend.abs() * (last - first) * (last - first) / 4.0;
                bulge + (bend.abs() * last + first_slope.abs() + 1.0) * last * power_of_two(-40)
            }
            Evaluation::Exponential { .. } => (a.abs() + b.abs() + 1.0) * power_of_two(-40),
        };
        let bounds = [a.min(b) - margin, a.max(b) + margin];
        let exact = bounds.iter().all(|bound| bound.abs() < ROUND_LIMIT);
        exact.then(|| bounds.map(|bound| i128::from(round(bound)) << self.lift))
    }
}

/// Consecutive positions in a fragment.
pub(super) struct Positions<const N: usize>([f64; N]);

impl<const N: usize> Positions<N> {
    #[inline(always)]
    pub fn from(first: usize) -> Self {
        let mut positions = [first as u32 as f64; N];
        for (lane, position) in positions.iter_mut().enumerate() {
            *position += lane as f64;
        }
        Self(positions)
    }

    #[inline(always)]
    pub fn advance(&mut self) -> [f64; N] {
        let current = self.0;
        for position in &mut self.0 {
            *position += N as f64;
        }
        current
    }
}
