//! The last step of a scan: converts decoded integers to the output type, by a formula or a dictionary lookup.

use super::vector::Lane;

/// Converts integers to output values. Mark its methods `#[inline(always)]`, so that they are compiled for the SIMD
/// path in use.
pub(crate) trait Convert<T: Copy>: Copy {
    /// Returns the value that replaces `old` in the output.
    fn one(self, old: T, integer: i64) -> T;

    /// Converts each integer `base + deviations[i]` to the output value `out[i]`. The slices have the same length.
    #[inline(always)]
    fn many<L: Lane>(self, base: i64, deviations: &[L], out: &mut [T]) {
        one_by_one(self, base, deviations, out);
    }
}

#[inline(always)]
fn one_by_one<L: Lane, T: Copy>(convert: impl Convert<T>, base: i64, deviations: &[L], out: &mut [T]) {
    for (out, &deviation) in out.iter_mut().zip(deviations) {
        *out = convert.one(*out, base.wrapping_add(deviation.into()));
    }
}

impl<T: Copy, F: Fn(T, i64) -> T + Copy> Convert<T> for F {
    #[inline(always)]
    fn one(self, old: T, integer: i64) -> T {
        self(old, integer)
    }
}

/// Looks integers up as positions in a table. An out-of-range position, which only corruption can cause, gives the last
/// entry.
#[derive(Clone, Copy)]
pub(crate) struct Lookup<'a, T>(pub &'a [T]);

impl<T: Copy + Default> Lookup<'_, T> {
    #[inline(always)]
    pub fn get(self, position: i64) -> T {
        let position = usize::try_from(position).unwrap_or(usize::MAX);
        if self.0.is_empty() { T::default() } else { self.0[position.min(self.0.len() - 1)] }
    }
}

impl<T: Copy + Default> Convert<T> for Lookup<'_, T> {
    #[inline(always)]
    fn one(self, _old: T, integer: i64) -> T {
        self.get(integer)
    }

    /// Checks the positions all at once, in vectors. Plain loads then beat a gather instruction.
    #[inline(always)]
    fn many<L: Lane>(self, base: i64, deviations: &[L], out: &mut [T]) {
        let Some(&first) = deviations.first() else { return };
        let (least, greatest) = deviations.iter().fold((first, first), |(a, b), &own| (a.min(own), b.max(own)));
        let inside =
            |deviation: L| base.checked_add(deviation.into()).is_some_and(|at| (0..self.0.len() as i64).contains(&at));
        if !(inside(least) && inside(greatest)) {
            return one_by_one(self, base, deviations, out);
        }
        // SAFETY: `base` plus the least and the greatest of the deviations are in the table, so all between are.
        let entry = |deviation: L| unsafe { *self.0.get_unchecked((base + deviation.into()) as usize) };
        let ((octets, rest), (out_octets, out_rest)) = (deviations.as_chunks::<8>(), out.as_chunks_mut::<8>());
        for (out, octet) in out_octets.iter_mut().zip(octets) {
            for (out, pair) in out.as_chunks_mut().0.iter_mut().zip(octet.as_chunks::<2>().0) {
                *out = [entry(pair[0]), entry(pair[1])];
            }
        }
        one_by_one(self, base, rest, out_rest);
    }
}
