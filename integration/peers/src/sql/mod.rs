//! The comparison of queries, file sizes and conversion.

mod answer;
#[path = "../../../../tests/suite/data/benchmark.rs"]
mod benchmark;
mod formats;
mod readings;

use std::path::{Path, PathBuf};
use std::time::Instant;

use answer::Answer;
use datafusion::prelude::SessionContext;
use floe::convert::{Conversion, Existing};
use formats::Setup;
use readings::Readings;
use serde_json::{Map, Value, json};

use crate::harness::{Result, Sampled};

const SERIES: &str =
    "air-pressure,basel-temp,city-temp,dewpoint-temp,ir-bio-temp,pm10-dust,stocks-de,stocks-uk,stocks-usa,wind-speed";
const CONVERSIONS: usize = 3;
/// A query is repeated for this many milliseconds over all contenders, within these counts of rounds.
const BUDGET_MS: f64 = 1500.0;
const ROUNDS: std::ops::RangeInclusive<usize> = 5..=101;

#[derive(clap::Args)]
pub struct Args {
    /// A folder of Parquet files, each with a Float64 column first
    series: PathBuf,
    /// The series that the sensors take in turn
    #[arg(long = "use", value_name = "NAME", value_delimiter = ',', default_value = SERIES)]
    names: Vec<String>,
    /// Sensors, of 100,000 rows each
    #[arg(long, default_value_t = 200, value_parser = clap::value_parser!(u32).range(1..))]
    sensors: u32,
    /// Keep the files in this folder, and use the peers' files that are there already
    #[arg(long, value_name = "FOLDER")]
    keep: Option<PathBuf>,
    /// Run only these queries
    #[arg(long, value_name = "QUERY", value_delimiter = ',')]
    only: Vec<String>,
}

impl Args {
    fn queries(&self) -> impl Iterator<Item = (&'static str, String)> {
        benchmark::queries()
            .into_iter()
            .filter(|(name, _)| self.only.is_empty() || self.only.iter().any(|only| only == name))
    }
}

fn milliseconds(start: Instant) -> f64 {
    start.elapsed().as_secs_f64() * 1e3
}

/// Times `sql` in each session in turns, planning included. The first run, which warms caches, gives the answers.
async fn race(sql: &str, sessions: &[&SessionContext]) -> Result<(Vec<Sampled>, Vec<Answer>)> {
    let mut answers = Vec::new();
    for session in sessions {
        answers.push(Answer::new(&session.sql(sql).await?.collect().await?)?);
    }
    let (mut times, began) = (vec![Vec::new(); sessions.len()], Instant::now());
    for _ in (0..*ROUNDS.end()).take_while(|round| round < ROUNDS.start() || milliseconds(began) < BUDGET_MS) {
        for (session, times) in sessions.iter().zip(&mut times) {
            let start = Instant::now();
            session.sql(sql).await?.collect().await?;
            times.push(milliseconds(start));
        }
    }
    Ok((times.into_iter().map(Sampled::of).collect(), answers))
}

/// Times the conversion of `input` to each of `outputs`, in turns.
fn convert<const N: usize>(input: &Path, outputs: [&Path; N], rounds: usize) -> Result<[Sampled; N]> {
    let mut times = outputs.map(|_| Vec::new());
    for _ in 0..rounds {
        for (output, times) in outputs.iter().zip(&mut times) {
            let start = Instant::now();
            Conversion::new([input], output).with_existing(Existing::Replace).run()?;
            times.push(milliseconds(start));
        }
    }
    Ok(times.map(Sampled::of))
}

fn cell(time: Sampled) -> String {
    format!("{:>9.2} ({:>2.0}%)", time.median, 100.0 * time.spread)
}

fn to_json(time: Sampled) -> Value {
    json!({ "ms": time.median, "spread": time.spread })
}

pub async fn compare(args: &Args) -> Result<Value> {
    let (temporary, readings) =
        (tempfile::tempdir()?, Readings::load(&args.series, &args.names, args.sensors as usize)?);
    let folder = args.keep.as_deref().unwrap_or(temporary.path());
    std::fs::create_dir_all(folder)?;
    let names = ["default.parquet", "tuned.parquet", "default.vortex", "compact.vortex", "readings.floe"];
    let paths = names.map(|name| folder.join(name));
    let [parquet, tuned, vortex, compact, floe] = &paths;
    for (setup, parquet, vortex) in [(Setup::Default, parquet, vortex), (Setup::Tuned, tuned, compact)] {
        if !vortex.exists() {
            formats::write_parquet(&readings, parquet, setup)?;
            formats::write_vortex(&readings, vortex, setup).await?;
        }
    }
    let rounds = if args.only.is_empty() { CONVERSIONS } else { 1 };
    let [to_floe, to_parquet] = convert(parquet, [floe, &temporary.path().join("rewritten.parquet")], rounds)?;
    println!("conversion from Parquet, ms: to Floe {}, to Parquet with zstd 3 {}", cell(to_floe), cell(to_parquet));
    let mut sizes = Map::new();
    for (name, path) in names.iter().zip(&paths) {
        println!("{name:18}{:>8.1} MB", path.metadata()?.len() as f64 / 1e6);
        sizes.insert((*name).to_owned(), path.metadata()?.len().into());
    }

    let contenders = [
        ("floe", formats::floe_session(floe).await?),
        ("vortex", formats::vortex_session(vortex).await?),
        ("vortex compact", formats::vortex_session(compact).await?),
        ("parquet", formats::parquet_session(parquet, false).await?),
        ("parquet, pushdown", formats::parquet_session(parquet, true).await?),
        ("tuned parquet", formats::parquet_session(tuned, false).await?),
        ("tuned parquet, pushdown", formats::parquet_session(tuned, true).await?),
    ];
    println!(
        "{:16}{:>15}{:>15}{:>15}{:>15}{:>11}{:>10}",
        "ms (spread)", "floe", "best parquet", "vortex", "compact", "x parquet", "x vortex"
    );
    let mut queries = Map::new();
    for (name, sql) in args.queries() {
        let (times, answers) = race(&sql, &contenders.each_ref().map(|(_, session)| session)).await?;
        if let Some(odd) = answers.iter().position(|answer| !answer.agrees_with(&answers[0])) {
            return Err(format!("{name}: floe and {} disagree", contenders[odd].0).into());
        }
        let best =
            |times: &[Sampled]| times.iter().copied().fold(times[0], |a, b| if b.median < a.median { b } else { a });
        let (floe, vortex, parquet) = (times[0], best(&times[1..3]), best(&times[3..]));
        let cells: String = [floe, parquet, times[1], times[2]].map(cell).concat();
        println!("{name:16}{cells}{:>11.1}{:>10.1}", parquet.median / floe.median, vortex.median / floe.median);
        queries.insert(
            name.into(),
            contenders.iter().map(|(name, _)| *name).zip(times.into_iter().map(to_json)).collect(),
        );
    }
    Ok(
        json!({ "bytes": sizes, "conversion": { "floe": to_json(to_floe), "parquet": to_json(to_parquet) }, "queries": queries }),
    )
}

pub async fn scale(args: &Args) -> Result<Value> {
    let temporary = tempfile::tempdir()?;
    let folder = args.keep.as_deref().unwrap_or(temporary.path());
    std::fs::create_dir_all(folder)?;
    let (mut sessions, mut conversions) = (Vec::new(), Vec::new());
    for sensors in [args.sensors as usize, 10 * args.sensors as usize] {
        let (parquet, floe) = (folder.join(format!("{sensors}.parquet")), folder.join(format!("{sensors}.floe")));
        if !parquet.exists() {
            formats::write_parquet(&Readings::load(&args.series, &args.names, sensors)?, &parquet, Setup::Default)?;
        }
        conversions.extend(convert(&parquet, [&floe], CONVERSIONS)?);
        sessions.push(formats::floe_session(&floe).await?);
    }
    println!("{:16}{:>15}{:>15}{:>8}", "ms (spread)", "as given", "ten times", "ratio");
    let mut rows = vec![("conversion", conversions)];
    for (name, sql) in args.queries() {
        rows.push((name, race(&sql, &[&sessions[0], &sessions[1]]).await?.0));
    }
    let report = |(name, times): (&str, Vec<Sampled>)| {
        println!("{name:16}{}{}{:>8.1}", cell(times[0]), cell(times[1]), times[1].median / times[0].median);
        (name.to_owned(), json!({ "as given": to_json(times[0]), "ten times": to_json(times[1]) }))
    };
    Ok(rows.into_iter().map(report).collect())
}
