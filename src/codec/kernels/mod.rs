//! Vector kernels, and the choice between them at run time. This is the only module that may use `unsafe`.
//!
//! [`unpack`] is written once, against [`vector::Vector`], which AVX-512, AVX2 and plain integers each implement. They
//! use `std::arch` because the kernel's speed comes from expanding by a mask, funnel shifts and word permutes, for
//! which the portable SIMD crates have no operations. Simple loops are left to the compiler: see [`vectorised`].
#![expect(unsafe_code, reason = "vector instructions")]

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
pub(crate) mod octets;
mod packed;
mod path;
mod portable;
mod unpack;
mod vector;

pub(crate) use packed::{BLOCK_LEN, Layers, MAX_PACKED_SIZE, Model, Packed};
pub use path::simd_path;
pub(crate) use path::{Path, vectorised};
pub(crate) use unpack::{Sink, unpack};
pub(crate) use vector::Lane;
