//! The scan operator: file selection, pushdown, per-file planning, and the stream of record batches.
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
pub(super) use files::{QueryFilter, partitioned_file};
pub(super) use opener::{Opener, Stage};
pub(super) use order::{has_one_value, sort_key};
pub(super) use plan::FilePlan;
pub(super) use shortcuts::Shortcuts;
pub(super) use source::{FloeSource, Types};
pub(super) use trim::footer_of;
#[cfg(feature = "proto")]
pub(super) use {files::identity_of, shortcuts::ShortcutScan, source::Preference};
