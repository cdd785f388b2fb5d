//! Adds Floe to a DataFusion session.

mod environment;
pub(super) mod pool;
mod sort;

pub use environment::runtime_env;
use std::sync::Arc;

use datafusion::catalog::{DynamicFileCatalog, TableProvider, UrlTableFactory};
use datafusion::common::TableReference;
use datafusion::datasource::dynamic_file::DynamicListTableFactory;
use datafusion::datasource::listing::ListingTable;
use datafusion::error::Result;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::optimizer::OptimizerRule;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::optimizer::PhysicalOptimizer;
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_session::SessionStore;
use futures::future::BoxFuture;

use super::factory::FloeTableFactory;
use super::format::{FloeFormat, FloeFormatFactory};
use super::mend::Mend;
use super::rule::ChooseShortcuts;
use super::table::FloeTable;
use super::{EXTENSION, open};
use crate::Error;
use crate::file::Metrics;
use crate::table::TableEnv;
use crate::table::format::Format;
use crate::table::location::may_name_files;

/// Adds Floe to `state`: the file format, `STORED AS FLOE`, the optimiser rules that speed up and correct plans over
/// Floe tables, and the caches that those tables share.
///
/// The state keeps its settings and everything else that is registered. A second call changes nothing.
///
/// Use this function when building a session from a state. With a `SessionContext`, [`FloeSessionExt`] is shorter.
pub fn with_floe(state: SessionState) -> SessionState {
    let context = SessionContext::new_with_state(state);
    install(&context);
    context.state_ref().read().clone()
}

/// Builds a session of Floe's own: a default memory limit, the bounded sort, and the corrections for every table.
///
/// `add_rules` may add physical rules around DataFusion's. The caller then calls [`enable`].
pub(crate) fn standalone(
    mut config: SessionConfig,
    add_rules: impl FnOnce(&mut Vec<Arc<dyn PhysicalOptimizerRule + Send + Sync>>),
) -> crate::Result<SessionContext> {
    config.options_mut().execution.listing_table_ignore_subdirectory = false;
    let mut rules = PhysicalOptimizer::new().rules;
    rules.push(Arc::new(sort::ReplaceSorts));
    add_rules(&mut rules);
    let state = SessionStateBuilder::new()
        .with_config(config.with_information_schema(true))
        .with_runtime_env(pool::limit(runtime_env()?.as_ref())?);
    let context = SessionContext::from(state.with_default_features().with_physical_optimizer_rules(rules).build());
    context.add_analyzer_rule(Arc::new(Mend::AllQueries));
    context.add_optimizer_rule(Arc::new(Mend::AllQueries));
    Ok(context)
}

/// Adds Floe to the session in place, since rebuilding it would drop its prepared statements.
fn install(context: &SessionContext) {
    let state = context.state_ref();
    let mut state = state.write();
    let has_rule = state.optimizers().iter().any(|rule| rule.name() == ChooseShortcuts.name());
    // A session that was built from another's config has that one's caches, and nothing else of Floe's.
    if has_rule && state.config().get_extension::<TableEnv>().is_some() {
        return;
    }
    let env = Arc::new(TableEnv::default());
    state.config_mut().set_extension(env.clone());
    state.table_factories_mut().insert(EXTENSION.to_uppercase(), Arc::new(FloeTableFactory));
    // Registration fails only if overwriting is not allowed.
    drop(state.register_file_format(Arc::new(FloeFormatFactory::new(env)), true));
    let has_mend = state.optimizers().iter().any(|rule| rule.name() == Mend::NAME);
    drop(state);
    if !has_mend {
        context.add_analyzer_rule(Arc::new(Mend::FloeQueries));
        context.add_optimizer_rule(Arc::new(Mend::FloeQueries));
    }
    if !has_rule {
        context.add_optimizer_rule(Arc::new(ChooseShortcuts));
    }
}

/// An extension trait that adds Floe's methods to DataFusion's `SessionContext`.
///
/// ```no_run
/// use datafusion::prelude::SessionContext;
/// use floe::sql::FloeSessionExt;
///
/// # async fn example() -> datafusion::error::Result<()> {
/// let session = SessionContext::new();
/// session.register_floe("readings", "readings.floe").await?;
/// session.sql("SELECT max(value) FROM readings").await?.show().await?;
/// println!("{:?}", session.floe_metrics());
/// # Ok(())
/// # }
/// ```
#[expect(private_bounds, reason = "the private supertrait seals this one")]
pub trait FloeSessionExt: Sealed {
    /// Registers a file or folder, by path or URL, as the table `name`. Also sets up the session as [`with_floe`] does.
    ///
    /// Fails if [`FloeTable::try_new`] does, or if the session already has a table of that name.
    fn register_floe(
        &self,
        name: impl Into<TableReference> + Send,
        location: impl AsRef<str> + Send,
    ) -> impl Future<Output = Result<()>> + Send;

    /// Sets up the session as [`with_floe`] does, and lets a query name any file or folder: `FROM 'x.floe'`,
    /// `FROM 'x.parquet'`.
    fn enable_floe(&self);

    /// Returns the cumulative metrics of this session's reads of Floe files, footers included.
    fn floe_metrics(&self) -> Metrics;

    /// Returns the warnings since the last call about what statements skipped or could not preserve, such as an empty
    /// file in a folder.
    fn take_floe_notes(&self) -> Vec<String>;
}

trait Sealed {}

impl Sealed for SessionContext {}

impl FloeSessionExt for SessionContext {
    async fn register_floe(
        &self,
        name: impl Into<TableReference> + Send,
        location: impl AsRef<str> + Send,
    ) -> Result<()> {
        install(self);
        let location = location.as_ref().to_owned();
        let table = FloeTable::try_new(&self.state(), &location).await?;
        self.register_table(name, Arc::new(table)).map(drop)
    }

    fn enable_floe(&self) {
        let others = DynamicListTableFactory::default();
        others.session_store().with_state(self.state_weak_ref());
        enable(self, Arc::new(others));
    }

    fn take_floe_notes(&self) -> Vec<String> {
        let env = self.state_ref().read().config().get_extension::<TableEnv>();
        env.map(|env| env.notes.take()).unwrap_or_default()
    }

    fn floe_metrics(&self) -> Metrics {
        let env = self.state_ref().read().config().get_extension::<TableEnv>();
        env.map(|env| env.files.metrics.get()).unwrap_or_default()
    }
}

/// Lets a query name any file or folder. Paths that are not Floe tables are delegated to `others`.
pub(crate) fn enable(context: &SessionContext, others: Arc<dyn UrlTableFactory>) {
    install(context);
    let (catalogs, session) = (context.state_ref().read().catalog_list().clone(), SessionStore::new());
    session.with_state(context.state_weak_ref());
    context
        .register_catalog_list(Arc::new(DynamicFileCatalog::new(catalogs, Arc::new(FileTables { session, others }))));
}

/// Returns a copy of the session's current state, or `None` if the session has been dropped.
pub(crate) fn state_of(session: &SessionStore) -> Option<SessionState> {
    session.get_session().upgrade()?.read().as_any().downcast_ref::<SessionState>().cloned()
}

/// The table or view that the current statement creates or drops. DataFusion looks the name up to learn whether it
/// exists, and a folder of that name must not match.
pub(crate) struct Defined {
    pub name: String,
    pub stage: Stage,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stage {
    Planning,
    Running,
}

tokio::task_local! {
    pub(crate) static DEFINED: Defined;
}

/// Finds the tables that a query names by path. Every such name is resolved here.
#[derive(Debug)]
struct FileTables {
    session: SessionStore,
    others: Arc<dyn UrlTableFactory>,
}

impl FileTables {
    fn find<'a>(&'a self, location: &'a str) -> BoxFuture<'a, Result<Option<Arc<dyn TableProvider>>>> {
        Box::pin(async move {
            let defined =
                DEFINED.try_with(|defined| (defined.name == location).then_some(defined.stage)).ok().flatten();
            if !may_name_files(location) || defined == Some(Stage::Running) {
                return Ok(None);
            }
            let Some(state) = state_of(&self.session) else { return Ok(None) };
            // While the statement is planned, its query may still read the files that have the new name.
            self.open(&state, location).await.or_else(|error| if defined.is_some() { Ok(None) } else { Err(error) })
        })
    }

    async fn open(&self, state: &SessionState, location: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        let name = location.trim_end_matches('/').rsplit(['/', '\\']).next().unwrap_or_default();
        if name.rsplit_once('.').is_some_and(|(_, extension)| extension.eq_ignore_ascii_case(EXTENSION)) {
            return Ok(Some(Arc::new(FloeTable::try_new(state, location).await?.for_statement(state))));
        }
        let resolved = open::resolve(state, location).await?;
        if Format::of(name).is_err() || resolved.is_folder() && resolved.pattern.is_none() {
            match FloeTable::open(state, resolved.clone()).await.map_err(Error::from) {
                Ok(Some(table)) => return Ok(Some(Arc::new(table))),
                Err(error) if !matches!(error.root(), Error::NotFloe | Error::Empty) => return Err(error.into()),
                _ => {}
            }
        }
        // DataFusion lists Floe files by different rules, and gives an empty location a table with no columns.
        let is_wrong = |table: &Arc<dyn TableProvider>| {
            table.schema().fields().is_empty()
                || table.downcast_ref::<ListingTable>().is_some_and(|own| own.options().format.is::<FloeFormat>())
        };
        match self.others.try_new(location).await? {
            Some(table) if resolved.is_folder() && is_wrong(&table) => Err(resolved.not_found().at(location).into()),
            table => Ok(table),
        }
    }
}

impl UrlTableFactory for FileTables {
    fn try_new<'a: 'f, 'b: 'f, 'f>(
        &'a self,
        location: &'b str,
    ) -> BoxFuture<'f, Result<Option<Arc<dyn TableProvider>>>> {
        self.find(location)
    }
}
