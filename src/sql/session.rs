//! Adds Floe to a DataFusion session.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::{DynamicFileCatalog, TableProvider, UrlTableFactory};
use datafusion::common::TableReference;
use datafusion::datasource::dynamic_file::DynamicListTableFactory;

use datafusion::error::Result;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::aggregate_statistics::AggregateStatistics;
use datafusion::prelude::SessionContext;

use super::aggregate::SummariseScans;
use super::factory::FloeTableFactory;
use super::format::{EXTENSION, FloeFormatFactory};
use super::store::{Files, check_url};
use super::table::{FloeTable, table_url};
use crate::file::Metrics;

/// Adds to `state` the file format, `STORED AS FLOE`, the rule that answers aggregates from summaries, and caches that
/// its tables share. Adding them again changes nothing.
///
/// Use it where a session is built from a state. With a `SessionContext`, [`FloeSessionExt`] is shorter.
pub fn with_floe(mut state: SessionState) -> SessionState {
    if state.config().get_extension::<Files>().is_some() {
        return state;
    }
    let files = Arc::new(Files::default());
    state.config_mut().set_extension(files.clone());
    // While this is on, scans cannot trust any dynamic filter. Summaries do its job better.
    state.config_mut().options_mut().optimizer.enable_aggregate_dynamic_filter_pushdown = false;
    state.table_factories_mut().insert(EXTENSION.to_uppercase(), Arc::new(FloeTableFactory));

    // An aggregate that the footers alone answer needs no scan at all, so that rule goes first.
    let mut rules = state.physical_optimizers().to_vec();
    let after = rules.iter().position(|rule| rule.name() == AggregateStatistics::new().name());
    rules.insert(after.map_or(0, |position| position + 1), Arc::new(SummariseScans));
    let mut builder = rebuild(state).with_physical_optimizer_rules(rules);
    builder.file_formats().get_or_insert_default().push(Arc::new(FloeFormatFactory::new(files)));
    builder.build()
}

fn rebuild(state: SessionState) -> SessionStateBuilder {
    let id = state.session_id().to_owned();
    SessionStateBuilder::new_from_existing(state).with_session_id(id)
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
}

trait Sealed {}

impl Sealed for SessionContext {}

fn update(context: &SessionContext, change: impl FnOnce(SessionState) -> SessionState) {
    let state = context.state_ref();
    let mut state = state.write();
    *state = change(state.clone());
}

impl FloeSessionExt for SessionContext {
    async fn register_floe(
        &self,
        name: impl Into<TableReference> + Send,
        location: impl AsRef<str> + Send,
    ) -> Result<()> {
        update(self, with_floe);
        let location = location.as_ref().to_owned();
        let table = FloeTable::try_new(&self.state(), &location).await?;
        self.register_table(name, Arc::new(table)).map(drop)
    }

    fn enable_floe(&self) {
        let others = DynamicListTableFactory::default();
        others.session_store().with_state(self.state_weak_ref());
        update(self, |state| {
            let catalogs = DynamicFileCatalog::new(state.catalog_list().clone(), Arc::new(FileTables { others }));
            rebuild(with_floe(state)).with_catalog_list(Arc::new(catalogs)).build()
        });
    }

    fn floe_metrics(&self) -> Metrics {
        let files = self.state_ref().read().config().get_extension::<Files>();
        files.map(|files| files.totals.get()).unwrap_or_default()
    }
}

/// Finds the tables that a query names by path.
#[derive(Debug)]
struct FileTables {
    others: DynamicListTableFactory,
}

#[async_trait]
impl UrlTableFactory for FileTables {
    async fn try_new(&self, location: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        let session = self.others.session_store().get_session().upgrade();
        let state = session.and_then(|session| session.read().as_any().downcast_ref::<SessionState>().cloned());
        let (Some(state), Ok(url)) = (state, table_url(location)) else { return Ok(None) };
        check_url(url.get_url())?;
        let extension = location.trim_end_matches('/').rsplit_once('.').map(|(_, extension)| extension);
        if extension.is_some_and(|extension| extension.eq_ignore_ascii_case(EXTENSION)) {
            return Ok(Some(Arc::new(FloeTable::try_new(&state, location).await?.for_one_statement())));
        }
        // A bare name is a table's, even if a folder has it too: `CREATE TABLE` asks whether the name is taken.
        if url.is_collection()
            && location.contains(['/', '\\'])
            && let Some(table) = FloeTable::open(&state, url).await?
        {
            return Ok(Some(Arc::new(table)));
        }
        self.others.try_new(location).await
    }
}
