//! Delta coding of the integer parts (Algorithms 1 and 3). A *step* is the difference between two neighbours.

use std::hint::select_unpredictable;

use crate::codec::support::streaming::bits::{BitReader, Code};

/// The prefix of any step other than -1, 0 and 1.
const FAR: Code = Code::new(0b11, 2);
/// [`FAR`], the sign, and the bit that tells a large step from a small one.
const FAR_HEADER_BITS: u32 = 4;
pub(super) const SMALL_STEP_BITS: u32 = 3;
/// Integer parts lie within ±10^15.
pub(super) const MAX_STEP_BITS: u32 = 51;

/// The prefix of a value that is stored as its raw 64 bits. The code is a far step of -0, which no real step needs.
pub(super) const ESCAPE: Code = FAR.then(Code::new(0, 2 + SMALL_STEP_BITS));

/// The bits in the magnitude of `step`.
#[inline(always)]
pub(super) fn width(step: i64) -> u32 {
    u64::BITS - step.unsigned_abs().leading_zeros()
}

/// Returns the code of `step`, or `None` if it is wider than `step_bits`, the width of a large step.
#[inline(always)]
pub(super) fn code(step: i64, step_bits: u32) -> Option<Code> {
    let magnitude = step.unsigned_abs();
    let large = magnitude >= 1 << SMALL_STEP_BITS;
    let far = FAR
        .then(Code::new((step >= 0).into(), 1))
        .then(Code::new(large.into(), 1))
        .then(Code::new(magnitude, select_unpredictable(large, step_bits, SMALL_STEP_BITS)));
    let near = Code::new((step + 1).cast_unsigned(), 2);
    (magnitude >> step_bits == 0).then_some(select_unpredictable(magnitude <= 1, near, far))
}

/// Reads a step, or `None` for [`ESCAPE`].
#[inline(always)]
pub(super) fn read(input: &mut BitReader<'_>, step_bits: u32) -> Option<i64> {
    input.refill();
    if input.next_is(ESCAPE) {
        input.skip(FAR_HEADER_BITS + SMALL_STEP_BITS);
        return None;
    }
    let (is_far, near) = (input.next_is(FAR), input.peek(2).cast_signed() - 1);
    let (rises, large) = (input.peek(3) % 2 == 1, input.peek(4) % 2 == 1);
    let width = select_unpredictable(large, step_bits, SMALL_STEP_BITS);
    let magnitude = (input.peek(FAR_HEADER_BITS + width) % (1 << width)).cast_signed();
    input.skip(select_unpredictable(is_far, FAR_HEADER_BITS + width, 2));
    Some(select_unpredictable(is_far, select_unpredictable(rises, magnitude, -magnitude), near))
}
