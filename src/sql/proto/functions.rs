//! Serialises the functions that Floe's corrections add to a plan. Each is encoded as its name and Floe's tag.

use std::sync::Arc;

use datafusion::logical_expr::{AggregateUDF, ScalarUDF};

use super::TAG;
use crate::sql::mend::aggregates::Corrected;
use crate::sql::mend::opaque::Hide;

/// Appends Floe's tag if `function` is Floe's, and returns whether it is.
pub(super) fn encode_scalar(function: &ScalarUDF, buffer: &mut Vec<u8>) -> bool {
    Hide::of_function(function).inspect(|_| buffer.extend(TAG)).is_some()
}

/// Appends Floe's tag if `function` is Floe's, and returns whether it is.
pub(super) fn encode_aggregate(function: &AggregateUDF, buffer: &mut Vec<u8>) -> bool {
    function.inner().downcast_ref::<Corrected>().inspect(|_| buffer.extend(TAG)).is_some()
}

pub(super) fn decode_scalar(name: &str, bytes: &[u8]) -> Option<Arc<ScalarUDF>> {
    Hide::from_name(name).filter(|_| bytes == TAG).map(|hide| Arc::new(hide.function()))
}

pub(super) fn decode_aggregate(name: &str, bytes: &[u8]) -> Option<Arc<AggregateUDF>> {
    Corrected::named(name).filter(|_| bytes == TAG)
}
