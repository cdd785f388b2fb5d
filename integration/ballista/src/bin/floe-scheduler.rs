//! A Ballista scheduler that can plan queries on Floe tables.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use ballista_core::utils::default_session_builder;
use ballista_scheduler::cluster::BallistaCluster;
use ballista_scheduler::config::SchedulerConfig;
use ballista_scheduler::scheduler_process::start_server;
use clap::Parser;
use datafusion::execution::SessionStateBuilder;

/// A Ballista scheduler for Floe tables. It has no authentication: whoever can reach it can read and write as it does.
#[derive(Parser)]
struct Args {
    /// The address to listen on
    #[arg(long, default_value = "127.0.0.1")]
    bind: IpAddr,
    /// The name by which executors reach this machine
    #[arg(long, default_value = "127.0.0.1")]
    host: String,
    /// The port to listen on
    #[arg(long, default_value_t = 50050)]
    port: u16,
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let args = Args::parse();
    env_logger::init();
    // Cached footers belong to a store, so all sessions share the stores.
    let runtime = floe::convert::runtime_env()?;
    let session = move |config| {
        let state = SessionStateBuilder::new_from_existing(default_session_builder(config)?);
        Ok(state.with_runtime_env(runtime.clone()).build())
    };
    let config = SchedulerConfig {
        bind_host: args.bind.to_string(),
        bind_port: args.port,
        external_host: args.host,
        override_logical_codec: Some(floe_ballista::logical_codec()),
        override_physical_codec: Some(floe_ballista::physical_codec()),
        override_session_builder: Some(Arc::new(session)),
        ..SchedulerConfig::default()
    };
    let cluster = BallistaCluster::new_from_config(&config).await?;
    Ok(start_server(cluster, SocketAddr::new(args.bind, args.port), Arc::new(config)).await?)
}
