//! A scheduler and two executors, each a process on loopback, give the answers of a single process.

// A test's helpers panic for the same reason that the test does.
#![allow(clippy::unwrap_used)]

#[path = "../../peers/src/answer.rs"]
mod answer;
#[path = "../../../tests/suite/data/benchmark.rs"]
mod benchmark;
#[path = "../../../tests/suite/sql/differential/case/mod.rs"]
mod case;

use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, Command};
use std::sync::Mutex;
use std::time::Duration;

use answer::Answer;
use ballista::prelude::SessionConfigExt;
use case::{Case, Report};
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::util::pretty::pretty_format_batches;
use datafusion::prelude::{SessionConfig, SessionContext};
use fastrand::Rng;
use floe::codec::Codec;
use floe::file::{FloeFile, IndexForm};
use floe::sql::FloeSessionExt;

/// A process that ends with the test.
struct Node(Child);

impl Node {
    /// Starts it, and waits until it listens on `port`.
    fn start(program: &str, port: u16, args: &[String]) -> Self {
        let mut node = Self(Command::new(program).arg(format!("--port={port}")).args(args).spawn().unwrap());
        for _ in 0..1200 {
            if TcpStream::connect(("127.0.0.1", port)).is_ok() {
                return node;
            }
            assert_eq!(node.0.try_wait().unwrap(), None, "{program} ended");
            std::thread::sleep(Duration::from_millis(50));
        }
        panic!("{program} never listened");
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        drop((self.0.kill(), self.0.wait()));
    }
}

/// A scheduler, and executors that work in `work1` and `work3` under `root`. Returns the scheduler's URL.
fn start_cluster(root: &Path) -> (String, Vec<Node>) {
    // Two tests must not find the same ports free.
    static STARTING: Mutex<()> = Mutex::new(());
    let _starting = STARTING.lock();
    let ports = [0; 5].map(|_| TcpListener::bind("127.0.0.1:0").unwrap()).map(|free| free.local_addr().unwrap().port());
    let mut nodes = vec![Node::start(env!("CARGO_BIN_EXE_floe-scheduler"), ports[0], &[])];
    for n in [1, 3] {
        let work = root.join(format!("work{n}"));
        std::fs::create_dir(&work).unwrap();
        let args = [
            format!("--grpc-port={}", ports[n + 1]),
            format!("--scheduler-port={}", ports[0]),
            format!("--work-dir={}", work.display()),
            "--cores=1".into(),
        ];
        nodes.push(Node::start(env!("CARGO_BIN_EXE_floe-executor"), ports[n], &args));
    }
    (format!("df://127.0.0.1:{}", ports[0]), nodes)
}

async fn connect(url: &str, partitions: usize) -> SessionContext {
    floe_ballista::connect(url, SessionConfig::new_with_ballista().with_target_partitions(partitions)).await.unwrap()
}

fn has_a_file(path: &Path) -> bool {
    path.is_file() || path.read_dir().unwrap().any(|entry| has_a_file(&entry.unwrap().path()))
}

async fn run(session: &SessionContext, sql: &str) -> Vec<RecordBatch> {
    let collect = async { session.sql(sql).await?.collect().await };
    collect.await.unwrap_or_else(|error| panic!("{sql}: {error}"))
}

/// A file for each of eight sensors, with a reading every minute for ten days.
async fn write_readings(session: &SessionContext, folder: &Path) {
    for k in 38..46 {
        let rows = format!(
            "SELECT 's0{k}' AS sensor, to_timestamp_millis(1767225600000 + 60000 * value) AS ts,
                round(50 + ((value * {k}) % 4001) * 0.005, 3) AS value FROM range(14400)"
        );
        run(session, &format!("COPY ({rows}) TO '{}/{k}.floe' OPTIONS (row_group_rows '5000')", folder.display()))
            .await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_cluster_scans_and_writes_as_one_process_does() {
    let root = tempfile::tempdir().unwrap();
    let at = |name: &str| root.path().join(name).display().to_string();
    let local = SessionContext::new();
    local.enable_floe();
    write_readings(&local, &root.path().join("readings")).await;

    let (url, _nodes) = start_cluster(root.path());
    let cluster = connect(&url, 4).await;
    for session in [&local, &cluster] {
        session.register_floe("readings", at("readings")).await.unwrap();
    }

    let count = "SELECT count(*) FROM readings WHERE value > 60 AND sensor <> 's040'";
    let others = [
        ("filtered count", count.to_owned()),
        ("by path", format!("SELECT count(*) FROM '{}'", at("readings/42.floe"))),
    ];
    for (name, sql) in benchmark::queries().into_iter().chain(others) {
        let (expected, found) = (run(&local, &sql).await, run(&cluster, &sql).await);
        assert!(expected.iter().any(|batch| batch.num_rows() > 0), "{name} has no rows");
        assert!(Answer::new(&found).unwrap().agrees_with(&Answer::new(&expected).unwrap()), "{name}");
    }
    for work in ["work1", "work3"] {
        assert!(has_a_file(at(work).as_ref()), "the executor with {work} ran no task");
    }

    // The filter rules out a file, and reaches the executors' scans.
    let plan = pretty_format_batches(&run(&cluster, &format!("EXPLAIN ANALYZE {count}")).await).unwrap().to_string();
    assert!(
        plan.contains("filter=")
            && !plan.contains("FilterExec")
            && plan.contains("41.floe")
            && !plan.contains("40.floe"),
        "{plan}"
    );

    let copy = format!(
        "COPY (SELECT * FROM readings ORDER BY ts, sensor) TO '{}' OPTIONS (codec 'camel', index 'value')",
        at("copy.floe")
    );
    run(&cluster, &copy).await;
    let file = FloeFile::open(at("copy.floe")).unwrap();
    let (metadata, value) = (file.metadata(), &file.metadata().row_groups()[0].chunks()[2]);
    assert_eq!((metadata.num_rows(), metadata.sort_key()), (8 * 14_400, &[1, 0][..]));
    assert_eq!((value.codec(), value.index()), (Codec::Camel, Some(IndexForm::Merge)));

    run(&cluster, "INSERT INTO readings SELECT 'new', ts, value FROM readings WHERE sensor = 's042'").await;
    let inserted = run(&cluster, "SELECT ts FROM readings WHERE sensor = 'new'").await;
    assert_eq!(inserted.iter().map(RecordBatch::num_rows).sum::<usize>(), 14_400);

    // The folder becomes a live table. Its replaced files are still there, and an insert is a commit.
    let table = floe::live::Table::at(at("readings")).unwrap();
    assert_eq!(table.compact(&Default::default()).unwrap().files_joined, 9);
    run(&cluster, "INSERT INTO readings SELECT 'newer', ts, value FROM readings WHERE sensor = 'new'").await;
    assert_eq!(table.verify().unwrap().rows(), 10 * 14_400);
    let pairs = "SELECT a.ts FROM readings a JOIN readings b USING (ts) WHERE a.sensor = 'newer' AND b.sensor = 's042'";
    assert_eq!(run(&cluster, pairs).await.iter().map(RecordBatch::num_rows).sum::<usize>(), 14_400);
}

/// `FLOE_TEST_SEEDS=N` runs more tables.
#[tokio::test(flavor = "multi_thread")]
async fn generated_queries_answer_as_a_mem_table() {
    const QUERIES: usize = 30;
    let root = tempfile::tempdir().unwrap();
    let ((url, _nodes), report) = (start_cluster(root.path()), Mutex::new(Report::default()));
    for seed in 0..std::env::var("FLOE_TEST_SEEDS").map_or(5, |seeds| seeds.parse().unwrap()) {
        let (rng, partitions) = (&mut Rng::with_seed(seed), [2, 4, 1, 16][seed as usize % 4]);
        let (case, cluster) = (Case::generate(rng, seed, false).await, connect(&url, partitions).await);
        case.register(&cluster).await;
        for _ in 0..QUERIES {
            case.compare(rng, &cluster, &format!("{partitions} partitions"), &report).await;
        }
    }
    report.into_inner().unwrap().assert_right();
}
