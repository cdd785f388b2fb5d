//! Floe tables on a Ballista cluster: the client API, and the code that the scheduler and executor binaries share.

mod engine;

pub use engine::execution_engine;

use std::sync::Arc;

use ballista::prelude::{SessionConfigExt, SessionContextExt};
use ballista_core::serde::{BallistaLogicalExtensionCodec, BallistaPhysicalExtensionCodec};
use datafusion::error::Result;
use datafusion::execution::SessionStateBuilder;
use datafusion::prelude::{SessionConfig, SessionContext};
use floe::convert::runtime_env;
use floe::sql::FloeSessionExt;
use floe::sql::proto::{CarryCopyOptions, FloeLogicalCodec, FloePhysicalCodec};

/// Connects to the scheduler at `url`, such as `df://127.0.0.1:50050`, and returns a session that runs its queries on
/// that cluster.
///
/// The session is set up with [`FloeSessionExt::enable_floe`]. Every node must see a table's files at the same
/// location.
pub async fn connect(url: &str, config: SessionConfig) -> Result<SessionContext> {
    let config = config
        .upgrade_for_ballista()
        // When adaptive planning makes a running stage needless, the scheduler cannot cancel it, and the query never
        // ends.
        .with_ballista_adaptive_query_planner(false)
        .with_ballista_logical_extension_codec(logical_codec())
        .with_ballista_physical_extension_codec(physical_codec());
    let state = SessionStateBuilder::new().with_default_features().with_config(config).with_runtime_env(runtime_env()?);
    let session = SessionContext::remote_with_state(url, state.build()).await?;
    session.add_analyzer_rule(Arc::new(CarryCopyOptions::default()));
    session.enable_floe();
    Ok(session)
}

/// Returns Floe's logical plan codec, wrapping Ballista's.
pub fn logical_codec() -> Arc<FloeLogicalCodec> {
    Arc::new(FloeLogicalCodec::new(Arc::new(BallistaLogicalExtensionCodec::default())))
}

/// Returns Floe's physical plan codec, wrapping Ballista's.
pub fn physical_codec() -> Arc<FloePhysicalCodec> {
    Arc::new(FloePhysicalCodec::new(Arc::new(BallistaPhysicalExtensionCodec::default())))
}
