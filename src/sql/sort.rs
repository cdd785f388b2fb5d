//! A stable sort in bounded memory, on DataFusion's external sort.

use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use arrow::array::{ArrayRef, AsArray, RecordBatch, UInt64Array};
use arrow::compute::{SortColumn, SortOptions, concat_batches, lexsort_to_indices, take_record_batch};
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

use super::batches::{Batches, batch_rows};
use super::blocking::block_on;
use crate::column::categories::Recoder;
use crate::column::layout::value_type;
use crate::column::size::slice_size;
use crate::column::walk::rewrite;
use crate::error::{At, Result};
use crate::sql::schema::{exact, metadata};

const ASCENDING: SortOptions = SortOptions { descending: false, nulls_first: false };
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

/// `batches` in ascending order of `columns`, nulls last, and their schema. What does not fit in memory spills into `folder`.
///
/// Dictionaries go through as plain keys, since Arrow's merge of them would reorder their entries, or overflow.
pub(crate) fn sort(
    schema: &SchemaRef,
    batches: Batches,
    columns: &[usize],
    folder: &Path,
) -> Result<(SchemaRef, Batches)> {
    let recoders: Vec<Option<Recoder>> = schema.fields().iter().map(Recoder::new).collect();
    let keyed = recoders
        .iter()
        .zip(schema.fields())
        .map(|(recoder, field)| recoder.as_ref().map_or(field, Recoder::keyed).clone());
    // A dictionary is sorted by its values, so those go along too.
    let (mut fields, mut decoded, mut keys) = (Vec::from_iter(keyed), Vec::new(), Vec::new());
    for &column in columns {
        keys.push(if recoders[column].is_some() { fields.len() } else { column });
        if recoders[column].is_some() {
            fields.extend(rewrite(&schema.fields()[column..=column], &mut |field, _| {
                field.clone().with_data_type(value_type(field.data_type()).clone())
            }));
            decoded.push(column);
        }
    }
    let (inner, recoders) = (Arc::new(Schema::new(fields)), Arc::new(Mutex::new(recoders)));
    let (target, shared) = (inner.clone(), recoders.clone());
    let encode = move |batch: Result<RecordBatch>| {
        let (batch, mut recoders) = (batch?, shared.lock().unwrap_or_else(PoisonError::into_inner));
        let keys = |(recoder, array): (&mut Option<Recoder>, &ArrayRef)| {
            recoder.as_mut().map_or(Ok(array.clone()), |recoder| recoder.keys(array))
        };
        let mut arrays = recoders.iter_mut().zip(batch.columns()).map(keys).collect::<Result<Vec<_>>>()?;
        for &column in &decoded {
            arrays.push(exact::cast(batch.column(column), target.field(arrays.len()).data_type())?);
        }
        Ok(RecordBatch::try_new(target.clone(), arrays)?)
    };
    let mut sorted = sort_plain(&inner, Box::new(batches.map(encode)), &keys, folder)?;

    // The first sorted batch comes after the last unsorted one, so then every category is known.
    let first = sorted.next().transpose()?;
    let mut recoders = std::mem::take(&mut *recoders.lock().unwrap_or_else(PoisonError::into_inner));
    let fields = recoders
        .iter()
        .zip(schema.fields())
        .map(|(recoder, field)| recoder.as_ref().map_or(field.clone(), |recoder| recoder.widen(field)));
    let schema = Arc::new(Schema::new_with_metadata(fields.collect::<Vec<_>>(), metadata::of_sorted(schema)));
    let target = schema.clone();
    let decode = move |batch: Result<RecordBatch>| {
        let (_, mut arrays, _) = batch?.into_parts();
        arrays.truncate(recoders.len());
        for ((recoder, array), field) in recoders.iter_mut().zip(&mut arrays).zip(target.fields()) {
            *array = recoder.as_mut().map_or(Ok(array.clone()), |recoder| recoder.restore(array, field.data_type()))?;
        }
        Ok(RecordBatch::try_new(target.clone(), arrays)?)
    };
    Ok((schema, Box::new(first.map(Ok).into_iter().chain(sorted).map(decode))))
}

/// The same with a folder of its own. A few rows are sorted at once, which for a small append is much quicker.
pub(crate) fn sort_anywhere(
    schema: SchemaRef,
    mut batches: Batches,
    columns: &[usize],
) -> Result<(SchemaRef, Batches)> {
    if columns.is_empty() {
        return Ok((schema, batches));
    }
    // Dictionaries cannot simply be joined.
    let most = if schema.fields().iter().any(|field| Recoder::new(field).is_some()) { 1 } else { usize::MAX };
    let (mut first, mut bytes) = (Vec::new(), 0);
    while first.len() <= most && bytes <= BATCH_BYTES {
        let Some(batch) = batches.next().transpose()? else {
            let all = if let [only] = &first[..] { RecordBatch::clone(only) } else { concat_batches(&schema, &first)? };
            let numbers: ArrayRef = Arc::new(UInt64Array::from_iter_values(0..all.num_rows() as u64));
            let keys = columns.iter().map(|&column| all.column(column).clone()).chain([numbers]);
            let keys = Vec::from_iter(keys.map(|values| SortColumn { values, options: Some(ASCENDING) }));
            let sorted = take_record_batch(&all, &lexsort_to_indices(&keys, None)?)?;
            return Ok((schema, Box::new(std::iter::once(Ok(sorted)))));
        };
        bytes += batch.columns().iter().map(slice_size).sum::<usize>();
        first.push(batch);
    }
    let folder = tempfile::tempdir().at("the temporary folder")?;
    let (schema, sorted) = sort(&schema, Box::new(first.into_iter().map(Ok).chain(batches)), columns, folder.path())?;
    Ok((schema, Box::new(sorted.inspect(move |_| _ = folder.path()))))
}

fn sort_plain(schema: &SchemaRef, batches: Batches, columns: &[usize], folder: &Path) -> Result<Batches> {
    // The input's row numbers break ties, so that rows with equal keys keep their order.
    let width = schema.fields().len();
    let fields = schema.fields().iter().cloned().chain([Arc::new(Field::new("", DataType::UInt64, false))]);
    let numbered = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
    let key = |&column: &usize| {
        PhysicalSortExpr::new(Arc::new(Column::new(numbered.field(column).name(), column)), ASCENDING)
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
    let mut sorted = block_on(async { SortExec::new(ordering, Arc::new(input)).execute(0, Arc::new(context)) })?;
    let schema = schema.clone();
    Ok(Box::new(std::iter::from_fn(move || {
        let batch = block_on(async { sorted.next().await.transpose() }).transpose()?;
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
