//! One seed's tables beside their oracle, and the comparison of answers. The cluster's test uses it too.

mod expressions;
mod oracle;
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
use datafusion::prelude::SessionContext;
use fastrand::Rng;
use floe::sql::FloeSessionExt;
use futures::FutureExt;

use self::oracle::Oracle;
use self::queries::{Compare, Query, generate};
use self::rows::World;
use self::tables::Table;

pub const TABLES: [&str; 3] = ["a", "b", "c"];

pub struct Case {
    seed: u64,
    world: World,
    tables: Vec<Table>,
    oracle: Oracle,
}

impl Case {
    /// Unless it is `in_process`, every table is one that another process can open.
    pub async fn generate(rng: &mut Rng, seed: u64, in_process: bool) -> Self {
        let world = World::generate(rng, seed);
        let (oracle, opener) = (Oracle::new(), SessionContext::new());
        opener.enable_floe();
        let mut tables = Vec::new();
        for name in TABLES {
            let table = Table::generate(rng, name, &world, in_process).await;
            table.register(&opener).await;
            let batch = table.rows_as(&opener.table_provider(name).await.unwrap().schema());
            oracle
                .0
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
        let leave_out = |cause: String| *report.lock().unwrap().left_out.entry(cause).or_default() += 1;
        let expected = match Answer::new(self.oracle.run(&query.sql), &query).await {
            Ok(expected) => expected,
            Err(error) => return leave_out(format!("the oracle fails: {}", kind_of(&error))),
        };
        let has_rules = session.state_ref().read().optimizers().iter().any(|rule| rule.name().starts_with("floe"));
        let fault = match Answer::of(session, &query).await.map(|found| found.difference(&expected)) {
            Ok(None) => None,
            Err(error)
                if self.without_floe(session, &query).await.is_err_and(|own| kind_of(&own) == kind_of(&error)) =>
            {
                return leave_out(format!("DataFusion fails over any table: {}", kind_of(&error)));
            }
            _ if !has_rules
                && !self.without_floe(session, &query).await.is_ok_and(|own| own.difference(&expected).is_none()) =>
            {
                return leave_out(format!("DataFusion is wrong, in a session without Floe's rules: {}", query.kind));
            }
            Ok(Some(fault)) | Err(fault) => Some(fault),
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

    /// The answer of plain DataFusion over the oracle's tables, under the settings of `session`.
    async fn without_floe(&self, session: &SessionContext, query: &Query) -> Result<Answer, String> {
        let twin =
            SessionContext::new_with_config(session.copied_config().with_create_default_catalog_and_schema(true));
        for name in TABLES {
            twin.register_table(name, self.oracle.0.table_provider(name).await.unwrap()).unwrap();
        }
        Answer::of(&twin, query).await
    }
}

/// The first words of an error's cause, without the values that it names.
fn kind_of(error: &str) -> String {
    let cause = error.rsplit("caused by\n").next().unwrap();
    let words = cause.split_whitespace().take_while(|word| word.chars().all(|c| c.is_alphabetic() || c == ':'));
    words.take(8).collect::<Vec<_>>().join(" ")
}

struct Answer {
    batches: Vec<RecordBatch>,
    /// Each row's bytes, and its batch and place.
    rows: Vec<(Box<[u8]>, usize, usize)>,
}

impl Answer {
    async fn of(session: &SessionContext, query: &Query) -> Result<Self, String> {
        Self::new(async { session.sql(&query.sql).await?.collect().await }, query).await
    }

    async fn new(
        run: impl Future<Output = datafusion::error::Result<Vec<RecordBatch>>>,
        query: &Query,
    ) -> Result<Self, String> {
        let run = AssertUnwindSafe(run).catch_unwind();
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
    /// The queries that show nothing about Floe, by cause.
    left_out: BTreeMap<String, usize>,
    wrong: BTreeMap<&'static str, Vec<String>>,
}

impl Report {
    pub fn assert_right(&self) {
        const SHOWN: usize = 5;
        for (kind, faults) in &self.wrong {
            faults.iter().take(SHOWN).for_each(|fault| println!("{kind}: {fault}\n"));
        }
        println!("{} queries compared, {} of them with no rows", self.compared, self.empty);
        self.left_out.iter().for_each(|(cause, count)| println!("{count} left out because {cause}"));
        let counts: Vec<_> = self.wrong.iter().map(|(kind, faults)| (kind, faults.len())).collect();
        assert!(counts.is_empty(), "wrong answers: {counts:?}");
        let left_out: usize = self.left_out.values().sum();
        assert!(5 * left_out < self.compared && 2 * self.empty < self.compared, "too few of the queries test anything");
    }
}
