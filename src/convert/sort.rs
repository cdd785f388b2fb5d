//! A stable sort in bounded memory, on DataFusion's external sort.

use std::path::Path;
use std::sync::{Arc, Mutex};

use arrow::array::{RecordBatch, UInt64Array};
use arrow::compute::SortOptions;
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
use crate::error::{Error, Result};

const MEMORY: usize = 192 << 20;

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
    let input = Arc::new(Input { schema: numbered.clone(), batches: Mutex::new(Some(batches)) });
    let input = StreamingTableExec::try_new(numbered, vec![input], None, [], false, None)?;

    let environment = RuntimeEnvBuilder::new().with_memory_limit(MEMORY, 1.0).with_temp_file_path(folder);
    let context = TaskContext::default()
        .with_session_config(SessionConfig::new().with_batch_size(batch_rows(width)))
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
