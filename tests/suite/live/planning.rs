//! Queries plan from the log, and from one commit of it.

use std::sync::Arc;

use arrow::array::{Float64Array, Int64Array};
use floe::live::AppendOptions;
use object_store::memory::InMemory;

use super::store::{Fate, Scripted, session_over, table_in};
use super::{Local, append, batch, text, try_run};
use crate::support::tables::{awkward, column, table};

#[test]
fn a_cold_lookup_takes_few_requests_however_many_files_there_are() {
    let memory = Arc::new(InMemory::new());
    (0..200).for_each(|number| drop(append(&table_in(memory.clone()), batch(number), &AppendOptions::new()).unwrap()));
    for (sql, answer, most) in
        [("SELECT value FROM $t WHERE ts = 1234", "308.5", 6), ("SELECT count(*) FROM $t", "2000", 4)]
    {
        for registers in [false, true] {
            let store = Scripted::new(memory.clone(), |_, _| Fate::Succeeds);
            let session = session_over(store.clone());
            if registers {
                try_run(&session, "CREATE EXTERNAL TABLE t STORED AS FLOE LOCATION 'mem:///t'").unwrap();
            }
            assert_eq!(
                text(&try_run(&session, &sql.replace("$t", if registers { "t" } else { "'mem:///t'" })).unwrap()),
                answer
            );
            // This process has the checkpoint. Another asks for that too.
            assert!(store.requests() <= most + 1, "{sql}: {}", store.requests());
        }
    }
}

#[test]
fn all_the_scans_of_a_statement_see_one_commit_though_every_request_meets_a_new_one() {
    let memory = Arc::new(InMemory::new());
    let writer = table_in(memory.clone());
    append(&writer, batch(0), &AppendOptions::new()).unwrap();
    let session = session_over(Scripted::new(memory, move |request, _| {
        std::thread::scope(|scope| {
            drop(scope.spawn(|| append(&writer, batch(request as i64 + 1), &AppendOptions::new())))
        });
        Fate::Succeeds
    }));
    try_run(&session, "CREATE EXTERNAL TABLE t STORED AS FLOE LOCATION 'mem:///t'").unwrap();
    let sql = "SELECT count(*) FROM t UNION ALL SELECT count(ts + 1) FROM t UNION ALL SELECT count(*) FROM 'mem:///t/'";
    let counts = [(); 2].map(|()| {
        Vec::from_iter(text(&try_run(&session, sql).unwrap()).split("; ").map(|count| count.parse::<u64>().unwrap()))
    });
    assert!(counts.iter().all(|own| own == &[own[0]; 3]) && counts[0][0] < counts[1][0], "{counts:?}");
}

#[test]
fn files_that_the_log_rules_out_have_no_row_that_passes() {
    let (local, values) = (Local::new(), awkward(5, 400));
    let special =
        Float64Array::from(vec![Some(f64::NAN), Some(-f64::NAN), Some(0.0), Some(-0.0), None, Some(f64::INFINITY)]);
    let parts = (0..80).map(|part| values.slice(5 * part, 5)).chain((0..6).map(|row| special.slice(row, 1)));
    for (part, values) in parts.enumerate() {
        let numbers = column(Int64Array::from_iter_values((0..values.len()).map(|row| (5 * part + row) as i64)));
        append(&local.table, table([("n", numbers), ("v", column(values))]), &AppendOptions::new()).unwrap();
    }
    local.cells("CREATE TABLE plain AS SELECT * FROM $t");
    let filters = [
        "v = 0",
        "v < 0",
        "v > 1e300",
        "v IS NULL",
        "NOT v >= 20",
        "v <> 0 OR n = 7",
        "n IN (3, 399)",
        "n > 9 AND v IS NOT NULL",
        "n < 0",
    ];
    for filter in filters {
        for shape in ["n FROM _ ORDER BY n", "count(*), count(v), max(n) FROM _", "n FROM _ ORDER BY n DESC LIMIT 3"] {
            let [live, plain] = ["$t", "plain"]
                .map(|name| local.cells(&format!("SELECT {}", shape.replace('_', &format!("{name} WHERE {filter}")))));
            assert_eq!(live, plain, "{shape}: {filter}");
        }
    }
}
