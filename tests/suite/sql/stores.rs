//! Tables in a store that hands out no local file.

use std::sync::Arc;

use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::prelude::SessionContext;
use floe::file::WriterOptions;
use floe::sql::FloeSessionExt;
use object_store::ObjectStoreExt;
use object_store::memory::InMemory;

use crate::support::sql::{query, session, try_query};
use crate::support::tables::readings;
use crate::support::{assert_fails, write};

async fn session_with(bytes: bytes::Bytes) -> (SessionContext, Arc<InMemory>) {
    let (session, store) = (session(2), Arc::new(InMemory::new()));
    session.register_object_store(ObjectStoreUrl::parse("mem://").unwrap().as_ref(), store.clone());
    store.put(&"t.floe".into(), bytes.into()).await.unwrap();
    (session, store)
}

#[tokio::test]
async fn a_footer_longer_than_the_first_request_and_many_row_groups_are_read() {
    let batch = readings(3, 2000);
    let (session, _) = session_with(write(&batch, WriterOptions::new().with_row_group_rows(5))).await;
    session.register_floe("t", "mem:///t.floe").await.unwrap();
    assert_eq!(query(&session, "SELECT * FROM t ORDER BY sensor, ts").await, batch);
    let latest = query(&session, "SELECT * FROM t WHERE sensor = 's001' ORDER BY ts DESC LIMIT 1").await;
    assert_eq!(latest, batch.slice(3999, 1));
}

#[tokio::test]
async fn a_file_replaced_after_planning_is_an_error_and_the_next_query_sees_the_new_one() {
    let (session, store) = session_with(write(&readings(1, 100), WriterOptions::new())).await;
    let plan = session.sql("SELECT value FROM 'mem:///t.floe'").await.unwrap().create_physical_plan().await.unwrap();
    store.put(&"t.floe".into(), write(&readings(2, 100), WriterOptions::new()).into()).await.unwrap();
    assert_fails(datafusion::physical_plan::collect(plan, session.task_ctx()).await, "t.floe: the file was replaced");
    assert_eq!(query(&session, "SELECT value FROM 'mem:///t.floe'").await.num_rows(), 200);
}

#[tokio::test]
async fn foreign_and_truncated_objects_are_named() {
    let sound = write(&readings(1, 100), WriterOptions::new());
    for (bytes, cause) in
        [(sound.slice(..200), "t.floe: the file is truncated"), (sound.slice(1..), "t.floe: not a Floe file")]
    {
        assert_fails(try_query(&session_with(bytes).await.0, "SELECT * FROM 'mem:///t.floe'").await, cause);
    }
}
