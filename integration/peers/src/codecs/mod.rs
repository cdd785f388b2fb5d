//! The comparison of codecs.

mod peers;

use std::path::PathBuf;
use std::process::Command;

use serde_json::{Map, Value, json};

use crate::harness::{self, Figures, RANGES, Result, Sampled, Subject};

/// The codecs whose decoders have a kernel for each set of vector instructions.
const VECTORISED: [&str; 2] = ["strata", "neats"];
/// A CPU that has one of these sets of kernels has those after it.
const PATHS: [&str; 3] = ["avx512", "avx2", "portable"];

#[derive(clap::Args)]
pub struct Args {
    /// A folder of Parquet files, each with a Float64 column first
    series: PathBuf,
    /// Measure only these
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    only: Vec<String>,
}

pub fn run(args: &Args) -> Result<Value> {
    let series = harness::load(&args.series)?;
    let mut subjects = Subject::floe();
    subjects.extend([Subject::pco(), crate::alp::subject()].into_iter().chain(peers::subjects()));
    subjects.retain(|subject| args.only.is_empty() || args.only.contains(&subject.name));
    harness::print_header();
    let mut report = Map::new();
    for subject in &subjects {
        let figures = harness::run(subject, &series)?;
        let names = || series.iter().map(|(name, _)| name.as_str()).chain(["geometric mean"]);
        if subjects.len() == 1 {
            names().zip(&figures[..series.len()]).for_each(|(name, figures)| harness::print_row(name, figures));
        }
        harness::print_row(&subject.name, &figures[series.len()]);
        report.insert(subject.name.clone(), names().map(str::to_owned).zip(figures.iter().map(to_json)).collect());
    }
    let lesser = PATHS.iter().skip_while(|&&path| path != floe::codec::simd_path()).skip(1);
    for path in lesser.filter(|_| args.only.is_empty()) {
        report.insert(format!("with {path}"), with_kernels(args, path)?);
    }
    Ok(report.into())
}

/// A process chooses its kernels once, so the others are measured by a second one.
fn with_kernels(args: &Args, path: &str) -> Result<Value> {
    println!();
    let output = tempfile::NamedTempFile::new()?;
    let mut command = Command::new(std::env::current_exe()?);
    command.env("FLOE_SIMD", path).arg("codecs").arg(&args.series).args(["--only", &VECTORISED.join(","), "--json"]);
    if !command.arg(output.path()).status()?.success() {
        return Err(format!("the run with the {path} kernels failed").into());
    }
    Ok(serde_json::from_reader::<_, Value>(output)?["figures"].take())
}

fn to_json(figures: &Figures) -> Value {
    let sampled = |sampled: Sampled| json!({ "units": sampled.median, "spread": sampled.spread });
    json!({
        "bits_per_value": figures.bits_per_value,
        "decode": sampled(figures.decode),
        "open_and_decode": sampled(figures.cold),
        "encode": sampled(figures.encode),
        "point": sampled(figures.point),
        "ranges": RANGES.iter().map(usize::to_string).zip(figures.ranges.map(sampled)).collect::<Value>(),
        "unit_ns": figures.unit_ns,
    })
}
