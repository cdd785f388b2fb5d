//! Runs the sqllogictest files in `slt/`. `${DIR}` in them is an empty folder.

use std::path::Path;

use datafusion::prelude::SessionContext;
use floe::file::Metrics;
use floe::sql::FloeSessionExt;
use sqllogictest::{DB, DBOutput, DefaultColumnType, Runner};

use crate::support::sql::{rows, session, try_query};

struct Database {
    runtime: tokio::runtime::Runtime,
    session: SessionContext,
    folder: tempfile::TempDir,
    before_last: Metrics,
}

impl DB for Database {
    type Error = floe::Error;
    type ColumnType = DefaultColumnType;

    /// `SHOW WORK name …` gives those counts for the statement before it.
    fn run(&mut self, sql: &str) -> floe::Result<DBOutput<DefaultColumnType>> {
        let now = self.session.floe_metrics();
        let rows = if let Some(names) = sql.strip_prefix("SHOW WORK ") {
            let count = |metrics: Metrics, name| metrics.iter().find(|(own, _)| *own == name).unwrap().1;
            vec![names.split(' ').map(|name| (count(now, name) - count(self.before_last, name)).to_string()).collect()]
        } else {
            self.before_last = now;
            let sql = sql.replace("${DIR}", self.folder.path().to_str().unwrap());
            rows(&self.runtime.block_on(try_query(&self.session, &sql))?)
        };
        Ok(DBOutput::Rows { types: vec![DefaultColumnType::Any; rows.first().map_or(0, Vec::len)], rows })
    }
}

#[test]
fn scripts() {
    let scripts: Vec<_> =
        Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/suite/sql/slt").read_dir().unwrap().collect();
    assert!(!scripts.is_empty());
    for script in scripts {
        for partitions in [1, 3] {
            let connect = || async move {
                let (runtime, folder) = (tokio::runtime::Runtime::new()?, tempfile::tempdir()?);
                Ok(Database { runtime, session: session(partitions), folder, before_last: Metrics::default() })
            };
            Runner::new(connect).run_file(script.as_ref().unwrap().path()).unwrap_or_else(|error| panic!("{error}"));
        }
    }
}
