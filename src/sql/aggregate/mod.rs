//! Aggregate pushdown: computes `count`, `min`, `max`, `sum` and `avg` from stored summaries.
//!
//! DataFusion plans an aggregate as a partial aggregate, whose states a final aggregate merges. A [`SummaryTable`]
//! replaces the partial aggregate and its scan by one scan that emits those states. The states come from summaries for
//! the zones that lie wholly inside the filter, and from decoded rows for the rest.

mod groups;
mod measure;
mod rule;
mod source;
mod states;
mod table;

pub(super) use measure::has_summary;
pub(super) use rule::GroupKey;
pub(super) use table::SummaryTable;
