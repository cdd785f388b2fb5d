//! SQL over Floe files: DataFusion tables, optimiser rules and sessions.
//!
//! ```no_run
//! use datafusion::prelude::SessionContext;
//! use floe::sql::FloeSessionExt;
//!
//! # async fn example() -> datafusion::error::Result<()> {
//! let session = SessionContext::new();
//! session.register_floe("readings", "readings.floe").await?;
//! session.sql("SELECT avg(value) FROM readings WHERE sensor = 's042'").await?.show().await?;
//!
//! session.enable_floe();
//! session.sql("COPY (SELECT * FROM 'more.parquet') TO 'more.floe' OPTIONS (codec 'neats')").await?.collect().await?;
//! # Ok(())
//! # }
//! ```
//!
//! A [`FloeTable`] lists its files for each query, and scans them with a `DataSourceExec`. Pushed-down predicates are
//! translated into sets of keys, which the file layer evaluates against statistics, indexes and encoded data. That much
//! is sound under any plan. An optimiser rule adds the *shortcuts* that are sound only under some plans: eliminating a
//! sort that the files' order satisfies, pruning by the dynamic filter of a top-k or a join, and computing aggregates
//! from stored summaries. A second rule corrects the plans for which DataFusion gives a wrong answer over any table.

// DataFusion's asynchronous trait methods are written without `#[async_trait]` where they hold an expression, a plan or
// a session. Each only calls a function that boxes the future. In the trait's method, which has bounds between
// lifetimes, the compiler cannot reuse its proof that those large types are `Send`, and spends about 15 seconds on it
// for each method.

mod aggregate;
mod factory;
mod fields;
pub(crate) mod format;
mod memory;
mod mend;
pub(crate) mod open;
#[cfg(feature = "proto")]
pub mod proto;
mod rule;
mod scan;
pub(crate) mod session;
mod settings;
pub(crate) mod sink;
mod statement;
mod statistics;
mod table;
mod translate;

use datafusion::error::DataFusionError;

use crate::Error;
pub use session::{FloeSessionExt, runtime_env, with_floe};
pub use statement::{PlannedStatement, SqlStatement};
pub use table::FloeTable;

pub use crate::store::blocking;
pub use crate::table::Commit;

/// The format's name, and the extension of its files.
const EXTENSION: &str = "floe";
const RAISE_LIMIT: &str =
    "The query needs more than the memory limit. To raise that: SET datafusion.runtime.memory_limit = '16G'";

impl From<Error> for DataFusionError {
    fn from(error: Error) -> Self {
        Self::External(error.into())
    }
}

impl From<DataFusionError> for Error {
    fn from(error: DataFusionError) -> Self {
        if let DataFusionError::ResourcesExhausted(cause) = error.find_root()
            && !cause.contains(RAISE_LIMIT)
            && !cause.contains("disk")
        {
            return Self::External(DataFusionError::ResourcesExhausted(format!("{cause}\n{RAISE_LIMIT}")).into());
        }
        match error {
            DataFusionError::External(cause) => cause.downcast().map_or_else(Self::External, |ours| *ours),
            DataFusionError::ArrowError(cause, _) => Self::from(*cause),
            DataFusionError::IoError(cause) => Self::Io(cause),
            DataFusionError::Context(_, cause) | DataFusionError::Diagnostic(_, cause) => Self::from(*cause),
            // An error that several partitions share cannot be moved out.
            DataFusionError::Shared(shared) => match shared.find_root() {
                DataFusionError::External(cause) => Self::External(cause.to_string().into()),
                root => Self::External(crate::store::secrets::redact(&root.strip_backtrace()).into()),
            },
            DataFusionError::ObjectStore(cause) => Self::from(*cause),
            other => Self::External(other.into()),
        }
    }
}
