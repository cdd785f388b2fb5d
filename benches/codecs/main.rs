//! Floe's codecs beside pco and ALP.
//!
//! `cargo bench --no-default-features --bench codecs -- [FOLDER] [CODEC]…` measures the Parquet series in FOLDER, or
//! else those in `$FLOE_DATA/series`, or else generated ones. Naming one codec prints each series too.

mod alp;
mod harness;

use std::path::PathBuf;

use harness::{Result, Subject};

/// Stand-ins for sensor data: random walks with one to four decimals.
fn generated() -> Vec<(String, Vec<f64>)> {
    let walk = |decimals: u32| {
        let (mut rng, mut level) = (fastrand::Rng::with_seed(decimals.into()), 0);
        let step = |_| {
            level += rng.i32(-(4i32.pow(decimals))..=4i32.pow(decimals));
            f64::from(level) / f64::from(10i32.pow(decimals))
        };
        (format!("walk-{decimals}"), (0..100_000).map(step).collect())
    };
    (1..=4).map(walk).collect()
}

fn main() -> Result<()> {
    let mut subjects = Subject::floe();
    subjects.extend([Subject::pco(), alp::subject()]);
    let arguments = std::env::args().skip(1).filter(|argument| argument != "--bench");
    let (names, folders): (Vec<_>, Vec<_>) =
        arguments.partition(|name| subjects.iter().any(|subject| subject.name == *name));
    subjects.retain(|subject| names.is_empty() || names.contains(&subject.name));

    let from_env = || std::env::var_os("FLOE_DATA").map(|data| PathBuf::from(data).join("series"));
    let folder = folders.first().map(PathBuf::from).or_else(from_env);
    let series = folder.as_deref().map_or_else(|| Ok(generated()), harness::load)?;
    let source = folder.map_or("generated".into(), |folder| folder.display().to_string());
    println!("{} series ({source}), {} kernels, geometric means", series.len(), floe::codec::simd_path());
    harness::print_header();
    for subject in &subjects {
        let figures = harness::run(subject, &series)?;
        if subjects.len() == 1 {
            series.iter().zip(&figures).for_each(|((name, _), figures)| harness::print_row(name, figures));
        }
        harness::print_row(&subject.name, &figures[series.len()]);
    }
    Ok(())
}
