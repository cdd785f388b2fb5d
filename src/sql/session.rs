//! Adds Floe to a DataFusion session.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::{DynamicFileCatalog, TableProvider, UrlTableFactory};
use datafusion::common::TableReference;
use datafusion::datasource::dynamic_file::DynamicListTableFactory;
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::optimizer::OptimizerRule;
use datafusion::prelude::SessionContext;

use super::EXTENSION;
use super::factory::FloeTableFactory;
use super::format::FloeFormatFactory;
use super::rule::ChooseShortcuts;
use super::store::{Files, check_url};
use super::table::{FloeTable, table_url};
use crate::file::Metrics;

/// Adds to `state` the file format, `STORED AS FLOE`, the optimiser rule that chooses each scan's shortcuts, and caches
/// that its tables share. It changes no setting and keeps all that the state has. Adding them again changes nothing.
///
/// Use it where a session is built from a state. With a `SessionContext`, [`FloeSessionExt`] is shorter.
pub fn with_floe(state: SessionState) -> SessionState {
    let context = SessionContext::new_with_state(state);
    install(&context);
    context.state_ref().read().clone()
}

/// Changes the session in place, since building it anew would drop its prepared statements.
fn install(context: &SessionContext) {
    let state = context.state_ref();
    let mut state = state.write();
    let has_rule = state.optimizers().iter().any(|rule| rule.name() == ChooseShortcuts.name());
    // A session that was built from another's config has that one's caches, and nothing else of Floe's.
    if has_rule && state.config().get_extension::<Files>().is_some() {
        return;
    }
    let files = Arc::new(Files::default());
    state.config_mut().set_extension(files.clone());
    state.table_factories_mut().insert(EXTENSION.to_uppercase(), Arc::new(FloeTableFactory));
    // It fails only where it may not overwrite.
    drop(state.register_file_format(Arc::new(FloeFormatFactory::new(files)), true));
    drop(state);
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
        install(self);
        let catalogs = self.state_ref().read().catalog_list().clone();
        self.register_catalog_list(Arc::new(DynamicFileCatalog::new(catalogs, Arc::new(FileTables { others }))));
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
            return Ok(Some(Arc::new(FloeTable::try_new(&state, location).await?.for_statement(&state))));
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
