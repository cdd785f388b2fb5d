//! Floe in a session that somebody else owns.

use std::path::PathBuf;
use std::sync::Arc;

use datafusion::common::tree_node::Transformed;
use datafusion::execution::SessionStateBuilder;
use datafusion::logical_expr::{LogicalPlan, lit};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};
use datafusion::physical_plan::collect;
use datafusion::prelude::{SessionConfig, SessionContext, col};
use floe::file::WriterOptions;
use floe::sql::{FloeSessionExt, with_floe};
use tempfile::TempDir;

use crate::support::sql::{cells, measured, query, session};
use crate::support::tables::readings;
use crate::support::write;

const GROUP: &str = "SELECT sensor, count(value) FROM t GROUP BY sensor ORDER BY sensor";

fn file() -> (TempDir, String) {
    let folder = tempfile::tempdir().unwrap();
    let path: PathBuf = folder.path().join("t.floe");
    std::fs::write(&path, write(&readings(2, 2048), WriterOptions::new())).unwrap();
    (folder, path.display().to_string())
}

/// Checks that `session`, whose table `t` is the file, has the rule, the format and the table factory.
async fn assert_has_floe(session: &SessionContext, path: &str) {
    assert_eq!(cells(session, GROUP).await, "s000 2048; s001 2048");
    let work = session.floe_metrics();
    assert_eq!((work.zones_summarised, work.values_decoded), (4, 0));
    query(session, &format!("COPY (SELECT 7 AS x) TO '{path}.copy.floe'")).await;
    query(session, &format!("CREATE EXTERNAL TABLE copy STORED AS FLOE LOCATION '{path}.copy.floe'")).await;
    assert_eq!(cells(session, "SELECT x FROM copy").await, "7");
}

#[tokio::test]
async fn prepared_statements_and_settings_are_kept() {
    let (_folder, path) = file();
    for way in ["register_floe", "enable_floe", "with_floe"] {
        let mut host = SessionContext::new();
        query(&host, "PREPARE next(INT) AS SELECT $1 + 1").await;
        let settings = |host: &SessionContext| host.copied_config().options().entries();
        let (before, id) = (settings(&host), host.session_id());
        match way {
            "enable_floe" => host.enable_floe(),
            "with_floe" => host = with_floe(host.state()).into(),
            _ => {}
        }
        host.register_floe("t", &path).await.unwrap();
        assert_eq!(cells(&host, "EXECUTE next(41)").await, "42", "{way}");
        assert_eq!((settings(&host), host.session_id()), (before, id), "{way}");
        assert_has_floe(&host, &path).await;
    }
}

#[tokio::test]
async fn a_session_that_is_built_from_another_has_floe_and_its_own_counts() {
    let (_folder, path) = file();
    let first = session(2);
    first.register_floe("t", &path).await.unwrap();
    query(&first, "SELECT * FROM t").await;

    let from_config = SessionContext::new_with_config(first.copied_config());
    from_config.register_floe("t", &path).await.unwrap();
    assert_has_floe(&from_config, &path).await;

    let state = SessionStateBuilder::new_from_existing(with_floe(SessionContext::new().state()));
    let from_state: SessionContext = state.with_config(SessionConfig::new()).build().into();
    from_state.register_floe("t", &path).await.unwrap();
    assert_has_floe(&from_state, &path).await;
}

#[tokio::test]
async fn a_prepared_statement_keeps_its_shortcuts() {
    let ((_folder, path), host) = (file(), session(2));
    host.register_floe("t", path).await.unwrap();
    query(&host, "PREPARE counted(VARCHAR) AS SELECT count(value) FROM t WHERE sensor = $1 AND ts < now() + INTERVAL '100 years'").await;
    assert_eq!(cells(&host, "EXECUTE counted('s001')").await, "2048");
    assert_eq!(cells(&host, "EXECUTE counted('s002')").await, "0");
    assert_eq!(host.floe_metrics().zones_summarised, 2);
}

#[tokio::test]
async fn a_table_that_datafusion_opens_by_itself_gets_its_filters() {
    let ((_folder, path), host) = (file(), SessionContext::new());
    let host = SessionContext::from(with_floe(host.state())).enable_url_table();
    let lookup = format!("SELECT value FROM '{path}' WHERE sensor = 's000' AND ts = '2026-01-01T00:00:10'");
    let (answer, work) = measured(&host, &lookup).await;
    assert_eq!(answer.column(0), &readings(1, 2)["value"].slice(1, 1));
    assert!(work.values_decoded <= 1024, "{work:?}");
}

/// Hides one sensor, as a host's rule for access might.
#[derive(Debug)]
struct HideSensor;

impl OptimizerRule for HideSensor {
    fn name(&self) -> &str {
        "hide_sensor"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(
        &self,
        mut plan: LogicalPlan,
        _: &dyn OptimizerConfig,
    ) -> datafusion::error::Result<Transformed<LogicalPlan>> {
        if let LogicalPlan::TableScan(scan) = &mut plan
            && scan.table_name.table() == "t"
            && scan.filters.is_empty()
        {
            scan.filters.push(col("sensor").not_eq(lit("s000")));
        }
        Ok(Transformed::yes(plan))
    }
}

#[tokio::test]
async fn a_rule_that_the_host_adds_later_sees_the_table() {
    let ((_folder, path), host) = (file(), session(2));
    host.register_floe("t", path).await.unwrap();
    host.add_optimizer_rule(Arc::new(HideSensor));
    assert_eq!(cells(&host, GROUP).await, "s001 2048");
}

#[tokio::test]
async fn a_scan_gives_its_rows_each_time_that_it_runs() {
    let ((_folder, path), host) = (file(), session(2));
    host.register_floe("t", path).await.unwrap();
    let plan = host.table_provider("t").await.unwrap().scan(&host.state(), None, &[], None).await.unwrap();
    for _ in 0..2 {
        let batches = collect(plan.clone(), host.task_ctx()).await.unwrap();
        assert_eq!(batches.iter().map(|batch| batch.num_rows()).sum::<usize>(), 4096);
    }
}
