//! `count`, `min`, `max`, `sum` and `avg` from stored summaries.
//!
//! DataFusion plans an aggregate as a partial step, whose states a final step merges. A [`SummaryTable`] replaces the
//! partial step and its scan by a scan that emits such states: from the summaries of the zones that lie wholly inside
//! the filter, and from decoded rows for the rest.

mod groups;
mod measure;
mod rule;
mod source;
mod states;
mod table;

pub(super) use measure::has_summary;
pub(super) use rule::GroupKey;
pub(super) use table::SummaryTable;
