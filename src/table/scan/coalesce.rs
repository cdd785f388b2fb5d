//! Concatenates small batches. A lookup in every row group makes many, and passing one on costs more than copying it.

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
use arrow::datatypes::{DataType, FieldRef};
use arrow::error::ArrowError;
use futures::stream::{BoxStream, Fuse};
use futures::{StreamExt, TryStreamExt};

const MOST_BYTES: usize = 4 << 20;

type Batches<E> = BoxStream<'static, Result<RecordBatch, E>>;

/// Returns the same rows in the same order, with neighbouring batches of under a quarter of `batch_size` rows
/// concatenated.
pub(crate) fn coalesce<E: From<ArrowError> + Send + 'static>(batches: Batches<E>, batch_size: usize) -> Batches<E> {
    // Merged dictionaries could outgrow their keys.
    let is_plain =
        |field: &FieldRef| !field.data_type().is_nested() && !matches!(field.data_type(), DataType::Dictionary(..));
    let enough = batch_size / 4;
    let next = move |mut batches: Fuse<Batches<E>>| async move {
        let (mut small, mut rows, mut bytes, mut large) = (Vec::new(), 0, 0, None);
        while let Some(batch) = batches.try_next().await? {
            if batch.num_rows() >= enough || !batch.schema_ref().fields().iter().all(is_plain) {
                large = Some(batch);
                break;
            }
            (rows, bytes) = (rows + batch.num_rows(), bytes + batch.get_array_memory_size());
            small.push(batch);
            if rows >= enough || bytes >= MOST_BYTES {
                break;
            }
        }
        let merged = small.first().map(|first| concat_batches(first.schema_ref(), &small)).transpose()?;
        let ready: Vec<Result<RecordBatch, E>> = merged.into_iter().chain(large).map(Ok).collect();
        Ok::<_, E>((!ready.is_empty()).then(|| (futures::stream::iter(ready), batches)))
    };
    futures::stream::try_unfold(batches.fuse(), next).try_flatten().boxed()
}
