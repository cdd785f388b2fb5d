//! Generated tables and queries, answered by Floe and by an unpruned `MemTable`.

use std::sync::Arc;

use arrow::array::*;
use arrow::compute::cast;
use arrow::datatypes::{DataType, Float32Type, Float64Type, SchemaRef};
use datafusion::catalog::TableProvider;
use datafusion::datasource::MemTable;
use datafusion::prelude::{SessionConfig, SessionContext};
use fastrand::Rng;
use floe::codec::Codec;
use floe::file::{IndexForm, WriterOptions};
use floe::sql::FloeTable;

use crate::support::sql::{query, rows, session};
use crate::support::tables::{column, table};
use crate::support::write;

const SPECIALS: [f64; 6] = [0.0, -0.0, f64::INFINITY, f64::NEG_INFINITY, f64::NAN, -f64::NAN];
const SPECIAL_LITERALS: [&str; 7] =
    ["0.0", "-0.0", "'inf'::double", "'-inf'::double", "'NaN'::double", "-('NaN'::double)", "NULL"];
const START_MS: i64 = 1_767_225_600_000;

/// `id` is unique. `x` and `f` are floats with special values, and `y` has none, so that it can be summed.
fn generate(rng: &mut Rng, first_id: i64, sorted: bool) -> RecordBatch {
    let len = [0, 3, 2500, 6000][rng.usize(..4)];
    let run = rng.usize(900..2600);
    let [null_rate, special_rate] = [0; 2].map(|_| [0.0, 0.001, 0.3][rng.usize(..3)]);
    let gap = rng.usize(..=len)..rng.usize(..=len);
    let mut level = rng.i32(-40..40);
    let mut next = |row| {
        level += rng.i32(-1..=1);
        (!gap.contains(&row) && rng.f64() >= null_rate).then_some(f64::from(level) / 4.0)
    };
    let y: Float64Array = (0..len).map(&mut next).collect();
    let special = |value| if rng.f64() < special_rate { SPECIALS[rng.usize(..6)] } else { value };
    let x = Float64Array::new(y.values().iter().copied().map(special).collect(), y.nulls().cloned());
    let key = |row: usize| if sorted { Some(row / run) } else { (!row.is_multiple_of(97)).then_some(row * 7 % 4) };
    let second = |row: usize| if sorted { (row % run / 2) as i64 } else { rng.i64(0..1300) };
    let ts = TimestampMillisecondArray::from_iter_values((0..len).map(second).map(|s| START_MS + 1000 * s));
    table([
        ("id", column(Int64Array::from_iter_values(first_id..first_id + len as i64))),
        ("k", column((0..len).map(|row| key(row).map(|key| format!("k{key}"))).collect::<StringArray>())),
        ("ts", column(ts.clone())),
        (
            "zoned",
            column(
                ts.unary::<_, arrow::datatypes::TimestampNanosecondType>(|ms| ms * 1_000_000 + 7)
                    .with_timezone("Asia/Kolkata"),
            ),
        ),
        ("f", column(x.unary::<_, Float32Type>(|value| (value * 0.4) as f32))),
        ("n", cast(&y, &DataType::Int32).unwrap()),
        ("b", column(BooleanArray::from_unary(&y, |value| value > 0.0))),
        ("x", column(x)),
        ("y", column(y)),
    ])
}

fn literal(rng: &mut Rng, column: &str) -> String {
    let time = |rng: &mut Rng| format!("2026-01-01T00:{:02}:{:02}", rng.u8(..22), rng.u8(..60));
    match column {
        "x" | "f" if rng.u8(..3) == 0 => SPECIAL_LITERALS[rng.usize(..7)].to_owned(),
        "x" | "y" => format!("{:?}", f64::from(rng.i32(-50..50)) / 4.0),
        "f" => format!("{:?}", f64::from(rng.i32(-50..50)) / 10.0),
        "n" if rng.u8(..5) == 0 => ["NULL", "2.5", "3000000000"][rng.usize(..3)].to_owned(),
        "n" => rng.i32(-12..12).to_string(),
        "id" => rng.i32(0..16_000).to_string(),
        "k" => format!("'k{}'", ["0", "1", "2", "", "15", "9"][rng.usize(..6)]),
        "b" => rng.bool().to_string(),
        "zoned" if rng.bool() => format!("'{}Z'", time(rng)),
        _ => format!("TIMESTAMP '{}'", time(rng)),
    }
}

fn condition(rng: &mut Rng, depth: u8) -> String {
    if depth > 0 && rng.u8(..3) > 0 {
        let (a, b) = (condition(rng, depth - 1), condition(rng, depth - 1));
        return [format!("({a} AND {b})"), format!("({a} OR {b})"), format!("NOT ({a} AND {b})")][rng.usize(..3)]
            .clone();
    }
    let column = ["x", "x", "x", "f", "y", "n", "id", "k", "b", "ts", "ts", "zoned"][rng.usize(..12)];
    let not = if rng.u8(..4) == 0 { "NOT " } else { "" };
    let operator = ["=", "<>", "<", "<=", ">", ">="][rng.usize(..6)];
    match rng.u8(..12) {
        0 => format!("{column} IS {not}NULL"),
        1 => format!("{column} {not}BETWEEN {} AND {}", literal(rng, column), literal(rng, column)),
        2 | 3 => format!(
            "{column} {not}IN ({})",
            (0..rng.u8(1..7)).map(|_| literal(rng, column)).collect::<Vec<_>>().join(", ")
        ),
        4 => ["abs(y) > 3", "k LIKE '%1'", "x > y", "n + 1 = 2", "b", "(x IS DISTINCT FROM 0.0)"][rng.usize(..6)]
            .to_owned(),
        5 => format!("arrow_cast(zoned, 'Timestamp(ms)') {operator} {}", literal(rng, "ts")),
        6 => format!("{} {operator} {column}", literal(rng, column)),
        _ => format!("{column} {operator} {}", literal(rng, column)),
    }
}

/// A query, and whether its rows come in one order only.
fn statement(rng: &mut Rng) -> (String, bool) {
    let filter = if rng.u8(..8) == 0 { "true".to_owned() } else { condition(rng, 2) };
    let (limit, way) = (rng.usize(1..30), ["", "DESC", "DESC NULLS LAST", "NULLS FIRST"][rng.usize(..4)]);
    let sums = "count(*), count(x), count(k), min(y), max(y), sum(y), avg(y), sum(n), avg(n), min(ts), max(b)";
    let bin = format!("date_bin(INTERVAL '{} seconds', ts)", [1, 13, 300][rng.usize(..3)]);
    match rng.u8(..12) {
        10 => (format!("SELECT {bin}, {sums} FROM t WHERE k = 'k0' AND {filter} GROUP BY 1"), false),
        11 => (format!("SELECT k, {bin}, count(x), min(k) FROM t WHERE {filter} GROUP BY 1, 2"), false),
        0 => (format!("SELECT {sums}, min(x), max(x), min(f), max(f) FROM t WHERE {filter}"), false),
        1 => (format!("SELECT k, {sums} FROM t WHERE {filter} GROUP BY k"), false),
        2 => (format!("SELECT min(x), max(y), min(k) FROM t WHERE {filter}"), false),
        3 => (format!("SELECT k, ts FROM t WHERE {filter} ORDER BY k, ts"), true),
        4 => {
            let key = ["ts", "y", "n", "k"][rng.usize(..4)];
            (format!("SELECT {key}, id FROM t WHERE {filter} ORDER BY {key} {way}, id LIMIT {limit}"), true)
        }
        5 => (
            format!(
                "SELECT id FROM (SELECT * FROM t WHERE {filter} ORDER BY id LIMIT 1500) ORDER BY y {way}, id LIMIT {limit}"
            ),
            true,
        ),
        6 => (
            format!(
                "SELECT t.id FROM (VALUES (0.0), (1.25), (-3.5)) AS v(x) JOIN t ON t.x = v.x WHERE {}",
                condition(rng, 0).replace("x ", "t.x ").replace(" x", " t.x")
            ),
            false,
        ),
        7 => (format!("SELECT count(*) FROM (SELECT 1 FROM t WHERE {filter} LIMIT {limit})"), false),
        _ => (format!("SELECT id, x, f, k FROM t WHERE {filter}"), false),
    }
}

/// `batch` with the table's columns, as an older file's rows appear in it.
fn widen(batch: &RecordBatch, schema: &SchemaRef) -> RecordBatch {
    let columns = schema.fields().iter().map(|field| match batch.column_by_name(field.name()) {
        Some(array) => cast(array, field.data_type()).unwrap(),
        None => new_null_array(field.data_type(), batch.num_rows()),
    });
    RecordBatch::try_new(schema.clone(), columns.collect()).unwrap()
}

/// A file from before `f` was added, when `y` was narrower and the columns were in another order.
fn older(batch: &RecordBatch) -> RecordBatch {
    let narrow = column(batch["y"].as_primitive::<Float64Type>().unary::<_, Float32Type>(|value| value as f32));
    table(
        ["x", "id", "k", "ts", "zoned", "n", "b"]
            .map(|name| (name, batch[name].clone()))
            .into_iter()
            .chain([("y", narrow)]),
    )
}

async fn compare(seed: u64, codec: Codec) {
    let (rng, folder) = (&mut Rng::with_seed(seed), tempfile::tempdir().unwrap());
    let (sorted, mut batches) = (rng.u8(..4) > 0, Vec::new());
    for file in 0..rng.i64(1..4) {
        let batch = generate(rng, 6000 * (2 - file), sorted);
        let batch = if file > 0 && rng.bool() { older(&batch) } else { batch };
        let mut options =
            WriterOptions::new().with_codec(codec).with_row_group_rows([1500, 4096, 10_000][rng.usize(..3)]);
        options = options.with_expected_order(if seed.is_multiple_of(3) { vec!["id"] } else { vec!["k", "ts"] });
        options = options.with_column_codec("ts", Some(codec).filter(|codec| codec.supports_integers()));
        if let Some(&form) = [IndexForm::Merge, IndexForm::Split].get((seed + file as u64) as usize % 3) {
            options = options.with_index("x", form).with_index("y", form);
        }
        std::fs::write(folder.path().join(format!("{file}.floe")), write(&batch, options)).unwrap();
        batches.push(batch);
    }

    let sessions = [session(1), session(2), session(5), SessionContext::new()];
    for session in &sessions {
        let table = FloeTable::try_new(&session.state(), folder.path().to_str().unwrap()).await.unwrap();
        session.register_table("t", Arc::new(table)).unwrap();
    }
    let schema = TableProvider::schema(&*sessions[0].table_provider("t").await.unwrap());
    let oracle = SessionContext::new_with_config(SessionConfig::new().with_target_partitions(1));
    let batches = batches.iter().map(|batch| widen(batch, &schema)).collect();
    oracle.register_table("t", Arc::new(MemTable::try_new(schema, vec![batches]).unwrap())).unwrap();

    for session in sessions.iter().cycle().take(40) {
        let (sql, ordered) = statement(rng);
        let [mut found, mut expected] = [rows(&query(session, &sql).await), rows(&query(&oracle, &sql).await)];
        if !ordered {
            found.sort();
            expected.sort();
        }
        let difference = found.iter().zip(&expected).find(|(a, b)| a != b);
        assert!(
            found == expected,
            "seed {seed}, {codec}: {sql}\n{} rows, not {}; {difference:?}",
            found.len(),
            expected.len()
        );
    }
}

/// `FLOE_TEST_SEEDS=N` runs more tables than the usual two for each codec.
#[tokio::test(flavor = "multi_thread")]
async fn every_codec_and_index_answers_as_a_mem_table() {
    let seeds = std::env::var("FLOE_TEST_SEEDS").map_or(2 * Codec::ALL.len(), |seeds| seeds.parse().unwrap());
    for (seed, &codec) in Codec::ALL.iter().cycle().take(seeds).enumerate() {
        compare(seed as u64, codec).await;
    }
}
