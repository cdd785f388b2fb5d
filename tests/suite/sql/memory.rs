//! Scans and sinks count against DataFusion's memory pool.

use std::sync::Arc;

use arrow::array::{Float64Array, Int64Array, RecordBatch};
use datafusion::execution::memory_pool::{GreedyMemoryPool, MemoryPool};
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::{SessionConfig, SessionContext};
use floe::file::{FloeFile, WriterOptions};
use floe::sql::FloeSessionExt;
use futures::StreamExt;
use object_store::ObjectStoreExt;
use object_store::memory::InMemory;
use tempfile::TempDir;

use crate::support::sql::{cells, query, try_query};
use crate::support::tables::{Numbers, column, table};
use crate::support::{assert_fails, write};

const ROWS: usize = 400_000;
const GROUP_ROWS: usize = 20_000;
/// Its values take about seven bytes each in a file.
const GROUP_BYTES: usize = 6 * GROUP_ROWS;

fn noise() -> RecordBatch {
    let mut numbers = Numbers(1);
    let values = Float64Array::from_iter_values((0..ROWS).map(|_| numbers.next() as f64));
    table([("id", column(Int64Array::from_iter_values(0..ROWS as i64))), ("value", column(values))])
}

/// A session with the tables `local` and `remote`, and a pool of `bytes`.
async fn session(bytes: usize) -> (SessionContext, Arc<dyn MemoryPool>, TempDir) {
    let pool: Arc<dyn MemoryPool> = Arc::new(GreedyMemoryPool::new(bytes));
    let runtime = RuntimeEnvBuilder::new().with_memory_pool(pool.clone()).build_arc().unwrap();
    let config = SessionConfig::new().with_target_partitions(1).with_sort_spill_reservation_bytes(1 << 20);
    let (session, folder) = (SessionContext::new_with_config_rt(config, runtime), tempfile::tempdir().unwrap());
    let (file, store) = (write(&noise(), WriterOptions::new().with_row_group_rows(GROUP_ROWS)), InMemory::new());
    std::fs::write(folder.path().join("t.floe"), &file).unwrap();
    store.put(&"t.floe".into(), file.into()).await.unwrap();
    session.register_object_store(ObjectStoreUrl::parse("mem://").unwrap().as_ref(), Arc::new(store));
    session.register_floe("local", folder.path().join("t.floe").to_str().unwrap()).await.unwrap();
    session.register_floe("remote", "mem:///t.floe").await.unwrap();
    (session, pool, folder)
}

/// The most that was reserved between two batches of a scan of `table`.
async fn most_reserved(table: &str, pool_bytes: usize) -> usize {
    let (session, pool, _folder) = session(pool_bytes).await;
    let mut batches = session.table(table).await.unwrap().execute_stream().await.unwrap();
    let (mut most, mut rows) = (0, 0);
    while let Some(batch) = batches.next().await {
        (most, rows) = (most.max(pool.reserved()), rows + batch.unwrap().num_rows());
    }
    assert_eq!((rows, pool.reserved()), (ROWS, 0));
    most
}

#[tokio::test]
async fn a_scan_reserves_what_it_holds_and_reads_ahead_only_where_there_is_room() {
    assert!((GROUP_BYTES..4 * GROUP_BYTES).contains(&most_reserved("local", 1 << 30).await));
    assert!(most_reserved("remote", 1 << 30).await > 6 * ROWS);
    assert!((GROUP_BYTES..1 << 20).contains(&most_reserved("remote", 2 << 20).await));
}

#[tokio::test]
async fn a_pool_that_cannot_hold_a_row_group_is_an_error() {
    let (session, pool, folder) = session(GROUP_BYTES / 2).await;
    for table in ["local", "remote"] {
        assert_fails(try_query(&session, &format!("SELECT value FROM {table}")).await, "FloeScan");
    }
    let copy = folder.path().join("copy.floe");
    let sql = format!("COPY (SELECT sqrt(value) FROM range({ROWS})) TO '{}'", copy.display());
    assert_fails(try_query(&session, &sql).await, "FloeSink");
    assert_eq!((copy.exists(), pool.reserved()), (false, 0));
}

#[tokio::test]
async fn a_sort_that_fills_the_pool_spills_and_the_scan_goes_on() {
    let (session, ..) = &session(5 << 20).await;
    for table in ["local", "remote"] {
        let sorted = format!("SELECT id, rank() OVER (ORDER BY value) AS place FROM {table}");
        assert_eq!(cells(session, &format!("SELECT count(id), max(place) FROM ({sorted})")).await, "400000 400000");
    }
}

#[tokio::test]
async fn a_sink_ends_its_row_groups_early_to_fit_the_pool() {
    let mut groups = Vec::new();
    for pool_bytes in [1 << 30, 1 << 20] {
        let (session, pool, folder) = session(pool_bytes).await;
        let copy = folder.path().join("copy.floe");
        query(&session, &format!("COPY (SELECT value % 1000 AS x FROM range({ROWS})) TO '{}'", copy.display())).await;
        let file = FloeFile::open(copy).unwrap();
        assert_eq!((file.metadata().num_rows(), pool.reserved()), (ROWS as u64, 0));
        groups.push(file.metadata().row_groups()[0].num_rows());
    }
    assert!(groups[0] == 131_072 && (32_768..65_536).contains(&groups[1]), "{groups:?}");
}
