//! What the unpacking kernel needs from a set of instructions.

/// A signed integer that a block is decoded in. The narrower it is, the more of them fit in a register.
pub(crate) trait Lane: Copy + Default + Into<i64> {}

impl Lane for i16 {}
impl Lane for i32 {}
impl Lane for i64 {}

/// The bytes that one [`Vector::unpack`] may read.
pub(super) const WINDOW: usize = 72;

/// Operations on [`Self::LEN`] lanes of `L` at once. Arithmetic wraps. A value of the type proves that the CPU has the
/// instructions, and they are fast only inside [`Self::run`].
pub(super) trait Vector<L: Lane>: Copy {
    /// 8, 16 or 32, so that a register of packed fields is a whole number of bytes.
    const LEN: usize;
    type Lanes: Copy;
    /// Where each lane's field lies in a window.
    type Fields: Copy;

    /// Runs `body`, compiled for these instructions.
    fn run<R>(self, body: impl FnOnce() -> R) -> R;

    /// Consecutive fields of `width` bits, at most a lane's, from bit `first` of a byte on.
    fn fields(self, width: u32, first: u32) -> Self::Fields;
    fn unpack(self, fields: Self::Fields, window: &[u8; WINDOW]) -> Self::Lanes;
    /// Deals the first lanes of `dense`, in order, to the lanes whose bit is set in `marks`. The others are zero.
    fn expand(self, marks: u32, dense: Self::Lanes) -> Self::Lanes;

    /// The first [`Self::LEN`] of `from`.
    fn load(self, from: &[L]) -> Self::Lanes;
    /// Overwrites the first [`Self::LEN`] of `to`.
    fn store(self, lanes: Self::Lanes, to: &mut [L]);
    fn splat(self, value: i8) -> Self::Lanes;
    fn add(self, a: Self::Lanes, b: Self::Lanes) -> Self::Lanes;
    /// `bits` is below 64.
    fn shift_left(self, lanes: Self::Lanes, bits: u32) -> Self::Lanes;
    fn unzigzag(self, lanes: Self::Lanes) -> Self::Lanes;
    /// Each lane plus all those before it.
    fn running_sum(self, lanes: Self::Lanes) -> Self::Lanes;
    /// The last lane, in every lane.
    fn splat_last(self, lanes: Self::Lanes) -> Self::Lanes;
}
