//! One seed's tables beside their oracle, and the comparison of answers. The cluster's test uses it too.

mod expressions;
mod queries;
mod rows;
mod tables;

use std::collections::BTreeMap;
use std::panic::AssertUnwindSafe;
use std::sync::{Arc, Mutex};

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::arrow::row::{RowConverter, SortField};
use datafusion::arrow::util::display::array_value_to_string;
use datafusion::datasource::MemTable;
use datafusion::prelude::{SessionConfig, SessionContext};
use fastrand::Rng;
use floe::sql::FloeSessionExt;
use futures::FutureExt;

use self::queries::{Compare, Query, generate};
use self::rows::World;
use self::tables::Table;

pub const TABLES: [&str; 3] = ["a", "b", "c"];

const KEY_OVERFLOW: &str = "Dictionary key bigger than the key type";

pub struct Case {
    seed: u64,
    world: World,
    tables: Vec<Table>,
    oracle: SessionContext,
}

impl Case {
    /// Unless it is `in_process`, every table is one that another process can open.
    pub async fn generate(rng: &mut Rng, seed: u64, in_process: bool) -> Self {
        let world = World::generate(rng, seed);
        let mut config = SessionConfig::new().with_target_partitions(1);
        config.options_mut().set("datafusion.optimizer.enable_dynamic_filter_pushdown", "false").unwrap();
        // Its top-k of groups takes each NaN for a new value.
        config.options_mut().set("datafusion.optimizer.enable_topk_aggregation", "false").unwrap();
        let (oracle, opener) = (SessionContext::new_with_config(config), SessionContext::new());
        opener.enable_floe();
        let mut tables = Vec::new();
        for name in TABLES {
            let table = Table::generate(rng, name, &world, in_process).await;
            table.register(&opener).await;
            let batch = table.rows_as(&opener.table_provider(name).await.unwrap().schema());
            oracle
                .register_table(name, Arc::new(MemTable::try_new(batch.schema(), vec![vec![batch]]).unwrap()))
                .unwrap();
            tables.push(table);
        }
        Self { seed, world, tables, oracle }
    }

    /// `session` has had `enable_floe`.
    pub async fn register(&self, session: &SessionContext) {
        for table in &self.tables {
            table.register(session).await;
        }
    }

    /// Runs a generated query in `session`, which `about` describes.
    pub async fn compare(&self, rng: &mut Rng, session: &SessionContext, about: &str, report: &Mutex<Report>) {
        let query = generate(rng, &self.world, &self.tables);
        let leave_out = || *report.lock().unwrap().refused.entry(query.kind).or_default() += 1;
        let Ok(expected) = Answer::of(&self.oracle, &query).await else { return leave_out() };
        let fault = match Answer::of(session, &query).await {
            Ok(found) => match found.difference(&expected) {
                Some(_) if found.repeats_nan(&query) => return leave_out(),
                difference => difference,
            },
            Err(error) if self.fails_without_floe(session, &query, &error).await => return leave_out(),
            Err(error) if error.contains(KEY_OVERFLOW) && self.keys_fit(session).await => return leave_out(),
            Err(error) => Some(error),
        };
        let mut report = report.lock().unwrap();
        report.compared += 1;
        report.empty += usize::from(expected.rows.is_empty());
        if let Some(fault) = fault {
            let tables: Vec<&str> = self.tables.iter().map(|table| table.about.as_str()).collect();
            let text = format!("seed {}, {about}\n{}\n{}\n{fault}", self.seed, tables.join("\n"), query.sql);
            report.wrong.entry(query.kind).or_default().push(text);
        }
    }

    /// Whether every table whose dictionary has 8-bit keys has few enough values for them. Arrow's merge of many
    /// dictionaries keeps duplicates whose hashes collide, and may overflow the keys all the same.
    async fn keys_fit(&self, session: &SessionContext) -> bool {
        for name in TABLES {
            let schema = session.table_provider(name).await.unwrap().schema();
            let is_narrow = matches!(schema.field_with_name("d").unwrap().data_type(), DataType::Dictionary(keys, _) if **keys == DataType::Int8);
            let values = self.oracle.sql(&format!("SELECT DISTINCT d FROM {name} WHERE d IS NOT NULL")).await.unwrap();
            if is_narrow && values.count().await.unwrap() > 128 {
                return false;
            }
        }
        true
    }

    /// Whether the oracle's tables give the same `error` under the settings of `session`. A cast that fails for some row is
    /// evaluated under one kind of join, and not under another whose other side is empty. Whether a plan reaches such a row
    /// also depends on the order of the rows, so an error that giving all tables' times one zone causes is left out too.
    async fn fails_without_floe(&self, session: &SessionContext, query: &Query, error: &str) -> bool {
        let twin =
            SessionContext::new_with_config(session.copied_config().with_create_default_catalog_and_schema(true));
        for name in TABLES {
            twin.register_table(name, self.oracle.table_provider(name).await.unwrap()).unwrap();
        }
        let sql = TABLES.map(|name| format!("SELECT zoned FROM {name}")).join(" UNION ALL ");
        // The oracle's dictionaries have wider keys.
        let is_same = |own: String| own == error || own.replace("Dictionary(Int32", "Dictionary(Int8") == error;
        Answer::of(&twin, query).await.is_err_and(is_same)
            || query.sql.contains("zoned")
                && Answer::of(&twin, &Query { sql, ..*query }).await.is_err_and(|own| own == error)
    }
}

struct Answer {
    batches: Vec<RecordBatch>,
    /// Each row's bytes, and its batch and place.
    rows: Vec<(Box<[u8]>, usize, usize)>,
}

impl Answer {
    async fn of(session: &SessionContext, query: &Query) -> Result<Self, String> {
        let run = AssertUnwindSafe(async { session.sql(&query.sql).await?.collect().await }).catch_unwind();
        let batches = run.await.map_err(|_| "a panic".to_owned())?.map_err(|error| error.to_string())?;
        let mut rows = Vec::new();
        for (number, batch) in batches.iter().enumerate() {
            let columns: Vec<_> = batch.columns().iter().map(|array| comparable(array, query.compare)).collect();
            let fields = columns.iter().map(|array| SortField::new(array.data_type().clone())).collect();
            let bytes = RowConverter::new(fields).unwrap().convert_columns(&columns).unwrap();
            rows.extend(bytes.iter().enumerate().map(|(place, row)| (row.data().into(), number, place)));
        }
        if query.compare != Compare::InOrder {
            rows.sort();
        }
        Ok(Self { batches, rows })
    }

    fn difference(&self, expected: &Self) -> Option<String> {
        let (found_rows, expected_rows) = (self.rows.len(), expected.rows.len());
        let bytes = |answer: &Self, row: usize| answer.rows.get(row).map(|row| row.0.clone());
        let row = (0..found_rows.max(expected_rows)).find(|&row| bytes(self, row) != bytes(expected, row))?;
        Some(format!(
            "{found_rows} rows for {expected_rows}; row {row} is {:?} for {:?}",
            self.text(row),
            expected.text(row)
        ))
    }

    /// Whether DataFusion's top-k of groups has given NaN twice as a distinct value, as it does over any table.
    fn repeats_nan(&self, query: &Query) -> bool {
        let is_nan = |row: usize| self.text(row).is_some_and(|cells| cells == ["NaN"]);
        let mut repeats = (1..self.rows.len()).filter(|&row| self.rows[row - 1].0 == self.rows[row].0);
        query.kind == "distinct" && query.sql.contains("LIMIT") && repeats.any(is_nan)
    }

    fn text(&self, row: usize) -> Option<Vec<String>> {
        let &(_, batch, place) = self.rows.get(row)?;
        let cell = |array: &ArrayRef| array_value_to_string(array, place).unwrap_or_else(|error| error.to_string());
        Some(self.batches[batch].columns().iter().map(cell).collect())
    }
}

/// Which of two equal zeros stands for a group, or makes a top-k, depends on which came first.
fn comparable(array: &ArrayRef, compare: Compare) -> ArrayRef {
    if compare == Compare::Bits || !array.data_type().is_floating() {
        return array.clone();
    }
    let floats = cast(array, &DataType::Float64).unwrap();
    Arc::new(
        floats.as_primitive::<Float64Type>().unary::<_, Float64Type>(|value| if value == 0.0 { 0.0 } else { value }),
    )
}

#[derive(Default)]
pub struct Report {
    compared: usize,
    /// Of those, how many rightly have no rows.
    empty: usize,
    /// The queries that fail without Floe too, by kind.
    refused: BTreeMap<&'static str, usize>,
    wrong: BTreeMap<&'static str, Vec<String>>,
}

impl Report {
    pub fn assert_right(&self) {
        const SHOWN: usize = 5;
        for (kind, faults) in &self.wrong {
            faults.iter().take(SHOWN).for_each(|fault| println!("{kind}: {fault}\n"));
        }
        println!(
            "{} queries compared, {} of them with no rows; left out: {:?}",
            self.compared, self.empty, self.refused
        );
        let counts: Vec<_> = self.wrong.iter().map(|(kind, faults)| (kind, faults.len())).collect();
        assert!(counts.is_empty(), "wrong answers: {counts:?}");
        let refused: usize = self.refused.values().sum();
        assert!(5 * refused < self.compared && 2 * self.empty < self.compared, "too few of the queries test anything");
    }
}
