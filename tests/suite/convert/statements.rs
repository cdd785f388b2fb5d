//! Statements as `floe sql` takes them: clauses, depth, names and memory.

use datafusion::prelude::SessionContext;
use floe::convert::{SqlStatement, session_context};

use super::cells;
use crate::support::assert_fails;

/// The rows of the last statement.
fn run(session: &SessionContext, sql: &str) -> floe::Result<String> {
    let statements = SqlStatement::parse_all(sql)?;
    let session = session.clone();
    let runtime = floe::sql::blocking::runtime()?;
    // The runtime's own threads have the stack that the deepest statement needs.
    let task = runtime.spawn(async move {
        let mut last = Vec::new();
        for statement in statements {
            last = statement.plan(&session).await?.into_frame(&session).await?.collect().await?;
        }
        Ok(Vec::from_iter(last.iter().filter(|batch| batch.num_rows() > 0).map(cells)).join("; "))
    });
    runtime.block_on(task).unwrap()
}

fn with_table() -> SessionContext {
    let session = session_context().unwrap();
    run(&session, "CREATE TABLE t AS SELECT value AS id FROM range(3)").unwrap();
    session
}

#[test]
fn a_clause_takes_effect_or_is_refused_by_name() {
    let session = with_table();
    for (sql, name) in [
        ("SELECT * FROM t TABLESAMPLE (1 ROWS)", "TABLESAMPLE"),
        ("SELECT * FROM t FOR UPDATE", "FOR UPDATE"),
        ("SELECT * FROM t PREWHERE id = 1", "PREWHERE"),
        ("SELECT id FROM t GROUP BY id WITH ROLLUP", "WITH ROLLUP"),
        ("SELECT * ILIKE 'x%' FROM t", "ILIKE"),
        ("SELECT sum(id) OVER (w ROWS 1 PRECEDING) FROM t WINDOW w AS (ORDER BY id)", "extends another"),
        ("SELECT abs(id) FILTER (WHERE id > 1) FROM t", "scalar function abs"),
        ("EXPLAIN SELECT (SELECT max(id) FROM t TABLESAMPLE (1 ROWS))", "TABLESAMPLE"),
        ("DELETE FROM t LIMIT 1", "LIMIT in DELETE"),
    ] {
        assert_fails(run(&session, sql), name);
    }
    assert_eq!(run(&session, "FROM t").unwrap(), "0; 1; 2");
}

#[test]
fn a_long_chain_of_conditions_runs_and_a_deep_expression_is_refused() {
    let session = with_table();
    let chain = |operator: &str, terms: i32| Vec::from_iter((2..terms).map(|n| format!("id * {n}"))).join(operator);
    assert_eq!(run(&session, &format!("SELECT id FROM t WHERE {} = 4", chain(" = 4 OR ", 3000))).unwrap(), "1; 2");
    assert_eq!(run(&session, &format!("SELECT {} FROM t WHERE id = 1", chain(" + ", 200))).unwrap(), "19899");
    assert_fails(run(&session, &format!("SELECT {} FROM t", chain(" + ", 100_000))), "deep");
}

#[test]
fn sorts_and_groups_spill_within_the_limit_and_what_cannot_spill_says_how_to_raise_it() {
    let session = session_context().unwrap();
    let rows = "(SELECT value * 7919 % 400000 AS id, repeat('x', value % 200) AS pad FROM range(400000))";
    let sorted = format!("SELECT id, pad FROM {rows} ORDER BY id");
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("sorted.floe");
    run(&session, &format!("SET datafusion.runtime.memory_limit = '24M'; COPY ({sorted}) TO '{}'", path.display()))
        .unwrap();
    let ids = super::read(&path).column(0).clone();
    assert_eq!(ids.as_ref(), &arrow::array::Int64Array::from_iter_values(0..400_000) as &dyn arrow::array::Array);
    let groups =
        "SELECT value * 7919 % 3000000, value % 2, sum(value) FROM range(3000000) GROUP BY 1, 2 ORDER BY 3 OFFSET 1";
    assert_eq!(run(&session, &format!("SELECT count(*) FROM ({groups})")).unwrap(), "2999999");
    assert_fails(run(&session, &format!("SELECT array_agg(pad) FROM {rows}")), "SET datafusion.runtime.memory_limit");
}

#[test]
fn a_folder_is_named_with_or_without_a_slash() {
    let (session, folder) = (with_table(), tempfile::tempdir().unwrap());
    let root = folder.path().display();
    run(&session, &format!("COPY t TO '{root}/day-1/a.floe'; COPY t TO '{root}/day-2/a.floe'")).unwrap();
    for (name, rows) in [("day-1", "3"), ("day-1/", "3"), ("day-*/", "6"), ("day-1/../day-2", "3")] {
        assert_eq!(run(&session, &format!("SELECT count(*) FROM '{root}/{name}'")).unwrap(), rows, "{name}");
    }
    assert_fails(run(&session, &format!("FROM '{root}/day-*'")), "a pattern for folders ends with /");
}

#[test]
fn the_bounds_of_a_parquet_file_do_not_hide_nan() {
    let (session, folder) = (session_context().unwrap(), tempfile::tempdir().unwrap());
    let file = format!("'{}/t.parquet'", folder.path().display());
    run(&session, &format!("COPY (VALUES (1.0, '9'), ('NaN'::double, '10')) TO {file}")).unwrap();
    for (columns, condition, rows) in [
        ("column1", "true", "1.0; NaN"),
        ("column1", "column1 > 5", "NaN"),
        ("max(column1)", "true", "NaN"),
        ("min(column2::int)", "true", "9"),
    ] {
        assert_eq!(run(&session, &format!("SELECT {columns} FROM {file} WHERE {condition}")).unwrap(), rows);
    }
}

#[test]
fn the_key_of_an_outer_join_comes_from_either_side() {
    let session = with_table();
    let other = "(SELECT id + 2 AS id FROM t) b";
    for (sql, rows) in [
        (format!("SELECT id FROM t FULL JOIN {other} USING (id) ORDER BY 1"), "0; 1; 2; 3; 4"),
        (format!("SELECT count(*) FROM t RIGHT JOIN {other} USING (id) JOIN (SELECT 4 AS id) c USING (id)"), "1"),
        (format!("SELECT * FROM t NATURAL LEFT JOIN {other} ORDER BY 1"), "0; 1; 2"),
        (format!("SELECT t.id FROM t RIGHT JOIN {other} USING (id) ORDER BY 1"), "2; NULL; NULL"),
    ] {
        assert_eq!(run(&session, &sql).unwrap(), rows, "{sql}");
    }
    assert_fails(
        run(&session, &format!("SELECT id FROM t RIGHT JOIN {other} USING (id) WHERE t.id IS NULL")),
        "Join with ON",
    );
}
