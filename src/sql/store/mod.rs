//! Opens files in object stores.
//!
//! The file layer reads synchronously. A store that hands out an operating-system file is read in place, a page at a
//! time. From any other, whole chunks are fetched ahead in a few large requests, since there a round trip costs more
//! than a megabyte does.

mod files;
mod object;
mod secrets;

pub(crate) use files::{Files, Footer};
pub(crate) use object::{Object, complete};
pub(crate) use secrets::check_url;
pub(super) use secrets::redact;
