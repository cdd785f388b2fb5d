//! Scans: which files to read, what DataFusion pushes down, how that applies to one file, and the stream of its rows.
//!
//! A plain scan applies a projection, exact filters and a limit, which are sound under any plan. [`Shortcuts`] add
//! what is sound only under some.

mod adapter;
mod build;
mod categories;
mod files;
mod opener;
mod order;
mod plan;
mod shortcuts;
mod source;
mod stream;
mod text;
mod trim;

pub(super) use build::{ScanRequest, plain_scan};
#[cfg(feature = "proto")]
pub(super) use files::{QueryFilter, identity_of, partitioned_file};
pub(super) use opener::{Opener, Stage};
pub(super) use order::{has_one_value, sort_key};
pub(super) use plan::FilePlan;
#[cfg(feature = "proto")]
pub(super) use shortcuts::{ShortcutScan, Shortcuts};
#[cfg(feature = "proto")]
pub(super) use source::{FloeSource, Preference, Types};
pub(super) use trim::footer_of;
