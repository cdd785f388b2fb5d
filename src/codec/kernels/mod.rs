//! Vector kernels, and the choice between them at run time. This is the only module that may use `unsafe`.
#![expect(unsafe_code, reason = "vector instructions")]

pub(crate) mod octets;
mod path;

pub use path::simd_path;
pub(crate) use path::{Path, vectorised};
