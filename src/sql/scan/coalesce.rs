//! Joins small batches. A lookup in every row group makes many, and passing one on costs more than joining it.

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
use arrow::datatypes::{DataType, FieldRef};
use datafusion::error::Result;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};

const MOST_BYTES: usize = 4 << 20;

type Batches = BoxStream<'static, Result<RecordBatch>>;

/// The same rows in the same order, with neighbouring batches of fewer than `enough` rows joined.
pub(super) fn coalesce(batches: Batches, enough: usize) -> Batches {
    // Joined dictionaries could outgrow their keys.
    let joins =
        |field: &FieldRef| !field.data_type().is_nested() && !matches!(field.data_type(), DataType::Dictionary(..));
    let next = move |mut batches: futures::stream::Fuse<Batches>| async move {
        let (mut small, mut rows, mut bytes, mut large) = (Vec::new(), 0, 0, None);
        while let Some(batch) = batches.try_next().await? {
            if batch.num_rows() >= enough || !batch.schema_ref().fields().iter().all(joins) {
                large = Some(batch);
                break;
            }
            (rows, bytes) = (rows + batch.num_rows(), bytes + batch.get_array_memory_size());
            small.push(batch);
            if rows >= enough || bytes >= MOST_BYTES {
                break;
            }
        }
        let joined = small.first().map(|first| concat_batches(first.schema_ref(), &small)).transpose()?;
        let ready: Vec<Result<RecordBatch>> = joined.into_iter().chain(large).map(Ok).collect();
        Result::<_>::Ok((!ready.is_empty()).then(|| (futures::stream::iter(ready), batches)))
    };
    futures::stream::try_unfold(batches.fuse(), next).try_flatten().boxed()
}
