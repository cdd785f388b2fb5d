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

/// Adds to `state` the file format, `STORED AS FLOE`, the rules that choose each scan's shortcuts and correct
/// DataFusion's plans over Floe tables, and caches that its tables share.
///
/// The state keeps its settings and all else that it has. A second call changes nothing.
///
/// Use it where a session is built from a state. With a `SessionContext`, [`FloeSessionExt`] is shorter.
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

/// Changes the session in place, since building it anew would drop its prepared statements.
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
    // It fails only where it may not overwrite.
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

/// Floe's methods on a `SessionContext`.
#[expect(private_bounds, reason = "the private supertrait seals this one")]
pub trait FloeSessionExt: Sealed {
    /// Registers a file or folder, by path or URL, as the table `name`. It adds what [`with_floe`] does.
    fn register_floe(
        &self,
        name: impl Into<TableReference> + Send,
        location: impl AsRef<str> + Send,
    ) -> impl Future<Output = Result<()>> + Send;

    /// Adds what [`with_floe`] does, and lets a query name any file or folder: `FROM 'x.floe'`, `FROM 'x.parquet'`.
    fn enable_floe(&self);

    /// The work that this session's reads of Floe files have done so far, footers included.
    fn floe_metrics(&self) -> Metrics;

    /// What statements have left out or could not keep since the last call, such as an empty file in a folder.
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

/// Lets a query name any file or folder. Those that are not Floe's go to `others`.
pub(crate) fn enable(context: &SessionContext, others: Arc<dyn UrlTableFactory>) {
    install(context);
    let (catalogs, session) = (context.state_ref().read().catalog_list().clone(), SessionStore::new());
    session.with_state(context.state_weak_ref());
    context
        .register_catalog_list(Arc::new(DynamicFileCatalog::new(catalogs, Arc::new(FileTables { session, others }))));
}

/// The session's state as it is now, unless the session has been dropped.
pub(crate) fn state_of(session: &SessionStore) -> Option<SessionState> {
    session.get_session().upgrade()?.read().as_any().downcast_ref::<SessionState>().cloned()
}

/// The table or view that the current statement creates or drops. DataFusion asks for it by name to learn whether it exists, and
/// a folder of that name must not answer.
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
        // DataFusion finds Floe files by other rules, and makes a table without columns of a place that has no file.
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
