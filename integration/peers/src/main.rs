//! Measures Floe beside its peers in one run. `docs/benchmarks.md` gives the method and the current figures.

#[path = "../../../benches/codecs/alp.rs"]
mod alp;
mod answer;
mod codecs;
mod formats;
#[path = "../../../benches/codecs/harness.rs"]
mod harness;
mod openzl;
mod race;
mod sql;
mod tables;

use std::path::PathBuf;

use clap::{Parser, Subcommand};
use harness::Result;
use serde_json::json;

/// Vortex advises this allocator. A process has only one, so every contender gets it.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Measures Floe beside its peers. Every answer is checked before it is timed.
#[derive(Parser)]
struct Cli {
    #[command(subcommand)]
    comparison: Comparison,
    /// Also write the figures as JSON
    #[arg(long, global = true, value_name = "FILE")]
    json: Option<PathBuf>,
}

#[derive(Subcommand)]
enum Comparison {
    /// Codecs, on each series of a folder
    Codecs(codecs::Args),
    /// Queries and conversion, on the table `readings` or `arrivals`
    Sql(sql::Args),
    /// Sizes, reading and conversion, on each table of a folder
    Tables(tables::Args),
    /// Floe on `readings`, and on ten times as many sensors
    Scale(sql::Args),
}

fn cpu() -> String {
    let info = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = info.lines().find_map(|line| line.strip_prefix("model name")?.split_once(':'));
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    format!("{}, {cores} cores", model.map_or(std::env::consts::ARCH, |(_, name)| name.trim()))
}

fn main() -> Result<()> {
    let cli = Cli::parse();
    let native = cfg!(target_feature = "avx2");
    println!("{}; Floe's kernels: {}; peers compiled for AVX2 or more: {native}", cpu(), floe::codec::simd_path());
    let figures = match &cli.comparison {
        Comparison::Codecs(args) => codecs::run(args)?,
        Comparison::Sql(args) => tokio::runtime::Runtime::new()?.block_on(sql::compare(args))?,
        Comparison::Tables(args) => tokio::runtime::Runtime::new()?.block_on(tables::compare(args))?,
        Comparison::Scale(args) => tokio::runtime::Runtime::new()?.block_on(sql::scale(args))?,
    };
    let report =
        json!({ "cpu": cpu(), "kernels": floe::codec::simd_path(), "native_peers": native, "figures": figures });
    Ok(cli.json.map_or(Ok(()), |path| std::fs::write(path, format!("{report:#}\n")))?)
}
