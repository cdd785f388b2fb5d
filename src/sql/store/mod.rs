//! Finds, opens and writes files in object stores.
//!
//! The file layer reads synchronously. A store that hands out an operating-system file is read in place, a page at a
//! time. From any other, whole chunks are fetched ahead in a few large requests, since there a round trip costs more
//! than a megabyte does.

pub(crate) mod amended;
pub(crate) mod cleanup;
mod files;
pub(crate) mod find;
mod format;
pub(crate) mod local;
mod object;
pub(crate) mod secrets;
mod upload;

pub(crate) use files::{Files, Footer};
pub(crate) use format::Format;
pub(crate) use object::{Object, UNLOGGED, logged_tag};
pub(crate) use secrets::check_url;
pub(super) use secrets::redact;
pub(crate) use upload::{UPLOAD_BYTES, Upload};
