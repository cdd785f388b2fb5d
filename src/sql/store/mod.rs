//! Finds, opens and writes files in object stores.
//!
//! The file layer reads synchronously. A store that hands out an operating-system file is read in place, a page at a
//! time. From any other, whole chunks are fetched ahead in a few large requests, since there a round trip costs more
//! than a megabyte does.

pub(crate) mod amended;
mod files;
pub(crate) mod find;
mod format;
pub(crate) mod local;

pub(crate) use crate::store::object::{Object, UNLOGGED, logged_tag};
pub(crate) use crate::store::upload::{UPLOAD_BYTES, Upload};
pub(crate) use files::{Files, Footer};
pub(crate) use format::Format;
