//! A Ballista executor that can scan and write Floe files.

use std::net::IpAddr;
use std::num::NonZeroUsize;
use std::sync::Arc;

use ballista_executor::executor_process::{ExecutorProcessConfig, start_executor_process};
use clap::Parser;
use datafusion::prelude::SessionContext;

/// Seconds to keep trying a scheduler that is not up yet.
const PATIENCE: u16 = 60;

/// A Ballista executor for Floe tables. It has no authentication: whoever can reach it can read and write as it does.
#[derive(Parser)]
struct Args {
    /// The address to listen on
    #[arg(long, default_value = "127.0.0.1")]
    bind: IpAddr,
    /// The name by which other nodes and clients reach this machine
    #[arg(long, default_value = "127.0.0.1")]
    host: String,
    /// The port that serves results
    #[arg(long, default_value_t = 50051)]
    port: u16,
    /// The port that takes tasks
    #[arg(long, default_value_t = 50052)]
    grpc_port: u16,
    /// The scheduler's host
    #[arg(long, default_value = "127.0.0.1")]
    scheduler_host: String,
    /// The scheduler's port
    #[arg(long, default_value_t = 50050)]
    scheduler_port: u16,
    /// The cores to use [default: all]
    #[arg(long)]
    cores: Option<NonZeroUsize>,
    /// The folder for intermediate results [default: a temporary one]
    #[arg(long)]
    work_dir: Option<String>,
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let args = Args::parse();
    env_logger::init();
    let defaults = ExecutorProcessConfig::default();
    // Cached footers belong to a store, so all sessions share the stores.
    let runtime = floe::convert::runtime_env()?;
    let config = ExecutorProcessConfig {
        bind_host: args.bind.to_string(),
        external_host: Some(args.host),
        port: args.port,
        grpc_port: args.grpc_port,
        scheduler_host: args.scheduler_host,
        scheduler_port: args.scheduler_port,
        scheduler_connect_timeout_seconds: PATIENCE,
        vcores: args.cores.map_or(defaults.vcores, usize::from),
        work_dir: args.work_dir,
        override_execution_engine: Some(floe_ballista::execution_engine()),
        override_logical_codec: Some(floe_ballista::logical_codec()),
        override_physical_codec: Some(floe_ballista::physical_codec()),
        override_runtime_producer: Some(Arc::new(move |_| Ok(runtime.clone()))),
        // Ballista's own registry lacks the functions of lists and maps.
        override_function_registry: Some(Arc::new((&SessionContext::new().state()).into())),
        ..defaults
    };
    Ok(start_executor_process(Arc::new(config)).await?)
}
