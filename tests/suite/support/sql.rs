//! Sessions and queries.

use std::path::Path;

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
use datafusion::prelude::{SessionConfig, SessionContext};
use floe::file::Metrics;
use floe::sql::FloeSessionExt;

/// A session that cuts even the smallest file into `partitions` byte ranges.
pub fn session(partitions: usize) -> SessionContext {
    let config = SessionConfig::new().with_target_partitions(partitions).with_repartition_file_min_size(1);
    let session = SessionContext::new_with_config(config);
    session.enable_floe();
    session
}

/// A new session with `path` as the table `readings`.
pub async fn readings_at(path: &Path) -> SessionContext {
    let session = session(2);
    session.register_floe("readings", path.to_str().unwrap()).await.unwrap();
    session
}

pub async fn try_query(session: &SessionContext, sql: &str) -> floe::Result<RecordBatch> {
    let frame = session.sql(sql).await?;
    let schema = frame.schema().inner().clone();
    let batches = frame.collect().await?;
    Ok(concat_batches(&batches.first().map_or(schema, RecordBatch::schema), &batches)?)
}

pub async fn query(session: &SessionContext, sql: &str) -> RecordBatch {
    try_query(session, sql).await.unwrap_or_else(|error| panic!("{sql}: {error}"))
}

/// The answer, and the session's counts so far.
pub async fn measured(session: &SessionContext, sql: &str) -> (RecordBatch, Metrics) {
    (query(session, sql).await, session.floe_metrics())
}

/// Each row as text.
pub fn rows(batch: &RecordBatch) -> Vec<Vec<String>> {
    let cell = |array: &arrow::array::ArrayRef, row| {
        use arrow::array::{Array, AsArray};
        let float = arrow::compute::cast(&array.slice(row, 1), &arrow::datatypes::DataType::Float64).ok();
        let float = float.filter(|_| array.data_type().is_floating());
        match float.map(|float| float.as_primitive::<arrow::datatypes::Float64Type>().value(0)) {
            _ if array.logical_nulls().is_some_and(|nulls| nulls.is_null(row)) => "NULL".to_owned(),
            Some(nan) if nan.is_nan() && nan.is_sign_negative() => "-NaN".to_owned(),
            _ => arrow::util::display::array_value_to_string(array, row).unwrap(),
        }
    };
    (0..batch.num_rows()).map(|row| batch.columns().iter().map(|array| cell(array, row)).collect()).collect()
}

/// The answer as one line, with spaces between cells and semicolons between rows.
pub async fn cells(session: &SessionContext, sql: &str) -> String {
    rows(&query(session, sql).await).iter().map(|row| row.join(" ")).collect::<Vec<_>>().join("; ")
}
