//! A stable sort in bounded memory, on DataFusion's external sort.

use std::path::Path;
use std::sync::{Arc, Mutex};

use arrow::array::{AsArray, RecordBatch, UInt64Array};
use arrow::compute::{SortOptions, take_record_batch};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{LexOrdering, PhysicalSortExpr};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use datafusion::prelude::SessionConfig;
use futures::StreamExt;

use super::input::{Batches, batch_rows};
use crate::column::size::slice_size;
use crate::error::{Error, Result};

const MEMORY: usize = 192 << 20;
/// The sort holds a batch of each run that it merges, and cannot spill a part of one.
const BATCH_BYTES: usize = 2 << 20;

/// How many of the rows of `batch` make a batch of the right size.
fn rows_that_fit(batch: &RecordBatch) -> usize {
    let bytes_per_row = batch.columns().iter().map(slice_size).sum::<usize>() / batch.num_rows().max(1);
    (BATCH_BYTES / bytes_per_row.max(1)).clamp(1, batch_rows(batch.num_columns()))
}

/// `batch` in pieces of the right size. They are copies, since a slice is charged for all that it was cut from.
fn pieces(batch: RecordBatch) -> impl Iterator<Item = Result<RecordBatch>> {
    let (rows, step) = (batch.num_rows(), rows_that_fit(&batch));
    (0..rows).step_by(step).map(move |start| {
        let indices = UInt64Array::from_iter_values(start as u64..rows.min(start + step) as u64);
        let (schema, mut columns, _) = take_record_batch(&batch, &indices)?.into_parts();
        for array in &mut columns {
            match array.data_type() {
                DataType::Utf8View => *array = Arc::new(array.as_string_view().gc()),
                DataType::BinaryView => *array = Arc::new(array.as_binary_view().gc()),
                _ => {}
            }
        }
        Ok(RecordBatch::try_new(schema, columns)?)
    })
}

/// `batches` in ascending order of `columns`, nulls last. What does not fit in memory spills into `folder`.
pub(super) fn sort(schema: &SchemaRef, batches: Batches, columns: &[usize], folder: &Path) -> Result<Batches> {
    // The input's row numbers break ties, so that rows with equal keys keep their order.
    let width = schema.fields().len();
    let fields = schema.fields().iter().cloned().chain([Arc::new(Field::new("", DataType::UInt64, false))]);
    let numbered = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
    let key = |&column: &usize| {
        let options = SortOptions { descending: false, nulls_first: false };
        PhysicalSortExpr::new(Arc::new(Column::new(numbered.field(column).name(), column)), options)
    };
    let Some(ordering) = LexOrdering::new(columns.iter().chain([&width]).map(key)) else { return Ok(batches) };
    let mut batches = batches.peekable();
    let batch_size = batches.peek().and_then(|first| first.as_ref().ok()).map_or(1, rows_that_fit);
    let batches: Batches = Box::new(batches.flat_map(|batch| -> Batches {
        match batch {
            Ok(batch) => Box::new(pieces(batch)),
            error => Box::new(std::iter::once(error)),
        }
    }));
    let input = Arc::new(Input { schema: numbered.clone(), batches: Mutex::new(Some(batches)) });
    let input = StreamingTableExec::try_new(numbered, vec![input], None, [], false, None)?;

    let environment = RuntimeEnvBuilder::new().with_memory_limit(MEMORY, 1.0).with_temp_file_path(folder);
    let context = TaskContext::default()
        .with_session_config(SessionConfig::new().with_batch_size(batch_size))
        .with_runtime(environment.with_max_temp_directory_size(u64::MAX).build_arc()?);
    let runtime = tokio::runtime::Runtime::new()?;
    let mut sorted =
        runtime.block_on(async { SortExec::new(ordering, Arc::new(input)).execute(0, Arc::new(context)) })?;
    let schema = schema.clone();
    Ok(Box::new(std::iter::from_fn(move || {
        let batch = runtime.block_on(sorted.next())?.map_err(Error::from);
        Some(batch.and_then(|batch| Ok(RecordBatch::try_new(schema.clone(), batch.columns()[..width].to_vec())?)))
    })))
}

struct Input {
    schema: SchemaRef,
    batches: Mutex<Option<Batches>>,
}

impl PartitionStream for Input {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _context: Arc<TaskContext>) -> SendableRecordBatchStream {
        let batches = self.batches.lock().ok().and_then(|mut batches| batches.take()).into_iter().flatten();
        let (schema, mut rows) = (self.schema.clone(), 0);
        let number = move |batch: Result<RecordBatch>| {
            let (_, mut columns, len) = batch?.into_parts();
            rows += len as u64;
            columns.push(Arc::new(UInt64Array::from_iter_values(rows - len as u64..rows)));
            Ok(RecordBatch::try_new(schema.clone(), columns)?)
        };
        Box::pin(RecordBatchStreamAdapter::new(self.schema.clone(), futures::stream::iter(batches.map(number))))
    }
}

impl std::fmt::Debug for Input {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Input")
    }
}
