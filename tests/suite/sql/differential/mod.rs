//! Generated tables and queries, answered by Floe and by an oracle that runs one operator at a time over a `MemTable`.
//!
//! Each seed makes three tables with the same column names, a few sessions with different settings, and a hundred
//! queries. A new shortcut or layout joins the test by adding to what `case` can generate.

mod case;

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use case::{Case, Report, TABLES};
use datafusion::prelude::{SessionConfig, SessionContext};
use fastrand::Rng;
use floe::sql::FloeSessionExt;

const SEEDS: u64 = 42;
const SESSIONS: usize = 4;
const QUERIES_PER_SESSION: usize = 25;

/// Mostly the defaults, since those are what hosts have.
fn settings(rng: &mut Rng) -> Vec<(&'static str, &'static str)> {
    let mut settings = vec![("execution.target_partitions", rng.choice(["1", "2", "4", "16"]).unwrap())];
    let others = [
        (2, "optimizer.repartition_file_min_size", "1"),
        (3, "execution.batch_size", rng.choice(["50", "700"]).unwrap()),
        (4, "optimizer.hash_join_single_partition_threshold", "0"),
        (10, "optimizer.prefer_hash_join", "false"),
        (10, "optimizer.prefer_existing_sort", "true"),
        (10, "optimizer.preserve_file_partitions", "1"),
        (10, "execution.split_file_groups_by_statistics", "true"),
        (12, "execution.collect_statistics", "false"),
    ];
    settings.extend(others.into_iter().filter(|(odds, ..)| rng.u8(..odds) == 0).map(|(_, key, value)| (key, value)));
    settings
}

fn own_session(config: &SessionConfig) -> SessionContext {
    let session = floe::convert::session_context().unwrap();
    *session.state_ref().write().config_mut().options_mut() = config.options().as_ref().clone();
    session
}

/// A new session with the tables of `session`.
async fn hand_over(session: &SessionContext, config: SessionConfig) -> SessionContext {
    let host = SessionContext::new_with_config_rt(config, session.runtime_env());
    for name in TABLES {
        host.register_table(name, session.table_provider(name).await.unwrap()).unwrap();
    }
    host
}

async fn run(seed: u64, report: &Mutex<Report>) {
    let rng = &mut Rng::with_seed(seed);
    let case = Case::generate(rng, seed, true).await;
    for number in 0..SESSIONS {
        let settings = settings(rng);
        let set =
            |config: SessionConfig, (key, value): &(&str, &str)| config.set_str(&format!("datafusion.{key}"), value);
        let config = settings.iter().fold(SessionConfig::new(), set);
        // The first session is that of `floe sql`.
        let session = if number == 0 { own_session(&config) } else { SessionContext::new_with_config(config.clone()) };
        session.enable_floe();
        case.register(&session).await;
        // The last session is a host that has been handed the tables and nothing else of Floe's.
        let session = if number + 1 < SESSIONS { session } else { hand_over(&session, config).await };
        for _ in 0..QUERIES_PER_SESSION {
            case.compare(rng, &session, &format!("session {number} {settings:?}"), report).await;
        }
    }
}

/// `FLOE_TEST_SEEDS=2000` runs that many seeds, and `FLOE_TEST_SEEDS=7..8` only the seed 7.
#[test]
fn generated_queries_answer_as_the_oracle() {
    let seeds = std::env::var("FLOE_TEST_SEEDS").unwrap_or(SEEDS.to_string());
    let (first, end) = seeds.split_once("..").unwrap_or(("0", &seeds));
    let (next, end) = (AtomicU64::new(first.parse().unwrap()), end.parse().unwrap());
    let (runtime, report) = (tokio::runtime::Runtime::new().unwrap(), Mutex::new(Report::default()));
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().unwrap().get() {
            scope.spawn(|| {
                let seeds = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
                seeds.take_while(|&seed| seed < end).for_each(|seed| runtime.block_on(run(seed, &report)));
            });
        }
    });
    report.into_inner().unwrap().assert_right();
}
