//! Scans: what DataFusion pushes down, how that applies to one file, and the stream of that file's rows.

mod coalesce;
mod opener;
mod plan;
mod source;
mod stream;
mod trim;

pub(super) use opener::{Opener, Stage};
pub(super) use plan::FilePlan;
pub(super) use source::FloeSource;
#[cfg(feature = "proto")]
pub(super) use source::Preference;
pub(super) use trim::trim;
