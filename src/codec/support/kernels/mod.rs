//! SIMD kernels, and run-time dispatch between them. This is the only module that may use `unsafe`.
//!
//! [`Scratch::scan`] and [`deviation_at`] are written once, against [`vector::Vector`], which AVX-512, AVX2, NEON and
//! plain integers each implement. The implementations use `std::arch` because the kernels' speed comes from expanding
//! by a mask, funnel shifts and word permutes, for which the portable SIMD crates have no operations. Simple loops are
//! left to the compiler to auto-vectorise: see [`vectorised`].
#![expect(unsafe_code, reason = "vector instructions")]

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod convert;
mod gather;
#[cfg(all(target_arch = "aarch64", target_endian = "little"))]
mod neon;
pub(crate) mod octets;
mod packed;
mod path;
mod point;
mod portable;
mod runs;
mod scan;
mod text;
mod vector;
mod windows;

pub(crate) use convert::{Convert, Lookup};
pub(crate) use gather::gather;
pub(crate) use packed::{BLOCK_LEN, Layers, MAX_PACKED_SIZE, Model, Packed, for_each_mark};
pub use path::simd_path;
pub(crate) use path::{Path, vectorised};
pub(crate) use point::deviation_at;
pub(crate) use runs::{Bits, fill_runs};
pub(crate) use scan::{BATCH, Batch, Scratch, Sink};
pub(crate) use text::copy_entries;
pub(crate) use vector::Lane;
