//! The two value types that codecs accept, `f64` and `i64`, and their order-preserving integer keys.

use super::coder::{Coder, Coders};

/// A type that codecs can encode: `f64` or `i64`. Narrower types are widened before they reach a codec.
///
/// This trait is sealed.
#[expect(private_bounds, reason = "the private supertrait seals this one")]
pub trait Value: Word {}

impl Value for f64 {}
impl Value for i64 {}

/// The crate-private operations on a [`Value`].
pub(crate) trait Word:
    super::support::kernels::Bits + Default + std::fmt::Debug + Send + Sync + 'static
{
    /// The type tag in serialised chunks.
    const TAG: u8;
    /// The type's name in error messages.
    const PLURAL: &'static str;

    /// The bit pattern.
    fn to_word(self) -> u64;
    /// The inverse of [`Word::to_word`].
    fn from_word(word: u64) -> Self;
    /// Returns an order-preserving integer key. Floats take IEEE 754 total order: -NaN < -inf < -0 < 0 < inf < NaN.
    fn key(self) -> i64;
    /// The inverse of [`Word::key`].
    fn from_key(key: i64) -> Self;
    /// Returns the bits of the 32-bit value that this value was widened from.
    fn to_narrow(self) -> u32;
    /// Returns the coder for this type, or `None` if `coders` has none.
    fn coder(coders: &Coders) -> Option<Coder<Self>>;
}

/// Converts sign-magnitude order to two's complement order. The function is its own inverse.
#[inline]
fn reflect_negatives(bits: i64) -> i64 {
    bits ^ ((bits >> 63) & i64::MAX)
}

impl Word for f64 {
    const TAG: u8 = 0;
    const PLURAL: &'static str = "floats";

    #[inline]
    fn to_word(self) -> u64 {
        self.to_bits()
    }
    #[inline]
    fn from_word(word: u64) -> Self {
        Self::from_bits(word)
    }
    #[inline]
    fn key(self) -> i64 {
        reflect_negatives(self.to_bits().cast_signed())
    }
    #[inline]
    fn from_key(key: i64) -> Self {
        Self::from_bits(reflect_negatives(key).cast_unsigned())
    }
    #[inline]
    fn to_narrow(self) -> u32 {
        narrow(self).to_bits()
    }
    fn coder(coders: &Coders) -> Option<Coder<Self>> {
        coders.floats
    }
}

impl Word for i64 {
    const TAG: u8 = 1;
    const PLURAL: &'static str = "integers";

    #[inline]
    fn to_word(self) -> u64 {
        self.cast_unsigned()
    }
    #[inline]
    fn from_word(word: u64) -> Self {
        word.cast_signed()
    }
    #[inline]
    fn key(self) -> i64 {
        self
    }
    #[inline]
    fn from_key(key: i64) -> Self {
        key
    }
    #[inline]
    fn to_narrow(self) -> u32 {
        self as u32
    }
    fn coder(coders: &Coders) -> Option<Coder<Self>> {
        coders.integers
    }
}

const F32_FRACTION: u32 = (1 << 23) - 1;
/// How many more fraction bits an `f64` has than an `f32`.
const EXTRA_FRACTION_BITS: u32 = 29;

/// Widens exactly. Unlike a cast, it keeps a NaN's sign, payload and signalling bit.
#[inline]
pub(crate) fn widen(value: f32) -> f64 {
    if !value.is_nan() {
        return f64::from(value);
    }
    let bits = value.to_bits();
    let fraction = u64::from(bits & F32_FRACTION) << EXTRA_FRACTION_BITS;
    f64::from_bits((u64::from(bits >> 31) << 63) | f64::INFINITY.to_bits() | fraction)
}

/// The inverse of [`widen`]. Any other number rounds to the nearest `f32`.
#[inline]
pub(crate) fn narrow(value: f64) -> f32 {
    if !value.is_nan() {
        return value as f32;
    }
    let bits = value.to_bits();
    let fraction = (bits >> EXTRA_FRACTION_BITS) as u32 & F32_FRACTION;
    f32::from_bits((((bits >> 63) as u32) << 31) | f32::INFINITY.to_bits() | fraction)
}
