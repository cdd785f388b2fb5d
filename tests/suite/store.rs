//! Files in an object store, without DataFusion.

use std::sync::Arc;

use arrow::array::{Float64Array, RecordBatch, StringArray};
use arrow::compute::concat_batches;
use floe::file::{Filter, IndexForm, ReaderBuilder, WriterOptions};
use floe::store::{AsyncFile, AsyncWriter};
use futures::TryStreamExt;
use object_store::memory::InMemory;
use object_store::{ObjectStore, ObjectStoreExt};

use crate::support::layouts::{interleaved, nested, related};
use crate::support::tables::readings;
use crate::support::{assert_fails, assert_same, collect, open, write};

async fn stored(store: Arc<dyn ObjectStore>, batch: &RecordBatch, options: WriterOptions) -> AsyncFile {
    let mut writer = AsyncWriter::try_new(store.clone(), "t.floe".into(), batch.schema(), options).unwrap();
    writer.write(batch).await.unwrap();
    assert_fails(AsyncFile::open(store.clone(), &"t.floe".into()).await, "t.floe: no such file");
    writer.finish().await.unwrap();
    AsyncFile::open(store, &"t.floe".into()).await.unwrap()
}

async fn read(file: &AsyncFile, describe: impl FnOnce(ReaderBuilder) -> ReaderBuilder) -> floe::Result<RecordBatch> {
    let reader = file.read(describe)?;
    Ok(concat_batches(&reader.schema().clone(), &reader.try_collect::<Vec<_>>().await?)?)
}

#[tokio::test]
async fn each_column_of_every_layout_is_read_by_itself() {
    for batch in [nested(3000), interleaved(20, 2000), related(5000)] {
        let file = stored(Arc::new(InMemory::new()), &batch, WriterOptions::new()).await;
        for column in 0..batch.num_columns() {
            let own = read(&file, |read| read.with_projection([column])).await.unwrap();
            assert_same(&own, &batch.project(&[column]).unwrap(), batch.schema().field(column).name());
        }
    }
}

#[tokio::test]
async fn filters_selections_and_limits_give_what_the_blocking_reader_gives() {
    let (batch, options) = (readings(3, 20_000), WriterOptions::new().with_index("value", IndexForm::Merge));
    let (folder, value) = (tempfile::tempdir().unwrap(), batch["value"].slice(777, 1));
    let store = Arc::new(object_store::local::LocalFileSystem::new_with_prefix(folder.path()).unwrap());
    let (file, blocking) = (stored(store, &batch, options.clone()).await, open(&batch, options));
    let filters = [
        Filter::in_list("value", &value),
        Filter::in_list("sensor", &StringArray::from(vec!["s001"])).not(),
        Filter::between("value", &Float64Array::new_scalar(-1e9), &Float64Array::new_scalar(1e9)),
    ];
    for filter in filters {
        let describe = |read: ReaderBuilder| {
            read.with_projection([1])
                .with_filter(filter.clone())
                .with_row_selection([5..900, 39_000..41_000])
                .with_limit(1500)
        };
        let expected = collect(describe(blocking.reader()).build().unwrap());
        assert!(expected.num_rows() > 0);
        assert_eq!(read(&file, describe).await.unwrap(), expected);
    }
}

#[tokio::test]
async fn an_object_that_is_replaced_or_foreign_is_an_error() {
    let store = Arc::new(InMemory::new());
    let file = stored(store.clone(), &readings(1, 100), WriterOptions::new()).await;
    store.put(&"t.floe".into(), write(&readings(2, 100), WriterOptions::new()).into()).await.unwrap();
    assert_fails(read(&file, |read| read).await, "was replaced");
    store.put(&"t.floe".into(), "ts,value\n".into()).await.unwrap();
    assert_fails(AsyncFile::open(store, &"t.floe".into()).await, "not a Floe file");
}

#[tokio::test]
async fn kept_metadata_reopens_an_object_until_it_is_replaced() {
    let (store, batch) = (Arc::new(InMemory::new()), readings(1, 100));
    let file = stored(store.clone(), &batch, WriterOptions::new()).await;
    let again = AsyncFile::with_metadata(store.clone(), file.object_meta().clone(), file.shared_metadata()).unwrap();
    assert_eq!(read(&again, |read| read).await.unwrap(), batch);
    store.put(&"t.floe".into(), write(&batch, WriterOptions::new()).into()).await.unwrap();
    assert_fails(read(&again, |read| read).await, "was replaced");
}

/// The runtime has one thread for blocking calls, and the test holds it. A writer that encoded on its caller's thread would finish.
#[test]
fn the_writer_leaves_its_runtime_free_while_it_encodes() {
    let runtime = tokio::runtime::Builder::new_current_thread().max_blocking_threads(1).build().unwrap();
    runtime.block_on(async {
        let (batch, (release, held)) = (readings(1, 100), std::sync::mpsc::channel::<()>());
        let mut writer =
            AsyncWriter::try_new(Arc::new(InMemory::new()), "t.floe".into(), batch.schema(), WriterOptions::new())
                .unwrap();
        tokio::task::spawn_blocking(move || held.recv());
        let mut writing = std::pin::pin!(writer.write(&batch));
        assert!(futures::poll!(&mut writing).is_pending());
        drop(release);
        writing.await.unwrap();
    });
}
