//! The comparison of queries, file sizes and conversion.

#[path = "../../../../tests/suite/data/benchmark.rs"]
mod benchmark;
mod readings;

use std::path::PathBuf;

use datafusion::prelude::SessionContext;
use parquet::basic::Encoding;
use parquet::file::properties::WriterPropertiesBuilder;
use readings::{Order, ROWS_EACH, Readings};
use serde_json::{Map, Value, json};

use crate::answer::Answer;
use crate::formats::{self, Compressor};
use crate::harness::{Result, Sampled};
use crate::race::{self, cell, convert, fastest, geometric_mean, to_json};

const SERIES: &str =
    "air-pressure,basel-temp,city-temp,dewpoint-temp,ir-bio-temp,pm10-dust,stocks-de,stocks-uk,stocks-usa,wind-speed";
const CONVERSIONS: usize = 3;

#[derive(clap::Args)]
pub struct Args {
    /// A folder of Parquet files, each with a Float64 column first
    series: PathBuf,
    /// The order of the rows
    #[arg(long, default_value = "readings")]
    table: Order,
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

/// Checks that `sessions` give one answer to `sql`, and times it.
async fn check_and_time(sql: &str, sessions: &[(&str, SessionContext)]) -> Result<Vec<Sampled>> {
    let mut first = None;
    for (name, session) in sessions {
        let answer = Answer::new(&session.sql(sql).await?.collect().await?)?;
        if first.as_ref().is_some_and(|first| !answer.agrees_with(first)) {
            return Err(format!("{} and {name} disagree on {sql}", sessions[0].0).into());
        }
        first.get_or_insert(answer);
    }
    race::query(sql, &Vec::from_iter(sessions.iter().map(|(_, session)| session))).await
}

/// Delta-coded times, and short row groups: in `readings`, one for each sensor.
fn tuned_parquet(order: Order) -> Result<WriterPropertiesBuilder> {
    Ok(formats::zstd_3()?
        .set_column_dictionary_enabled("ts".into(), false)
        .set_column_encoding("ts".into(), Encoding::DELTA_BINARY_PACKED)
        .set_max_row_group_row_count(Some(if order == Order::Readings { ROWS_EACH } else { 1 << 17 })))
}

pub async fn compare(args: &Args) -> Result<Value> {
    let (temporary, readings) =
        (tempfile::tempdir()?, Readings::load(&args.series, &args.names, args.sensors as usize, args.table)?);
    let folder = args.keep.as_deref().unwrap_or(temporary.path());
    std::fs::create_dir_all(folder)?;
    let names = ["default.parquet", "tuned.parquet", "default.vortex", "compact.vortex", "readings.floe"];
    let paths = names.map(|name| folder.join(name));
    let [parquet, tuned, vortex, compact, floe] = &paths;
    if !compact.exists() {
        formats::write_parquet(&readings, parquet, formats::zstd_3()?)?;
        formats::write_parquet(&readings, tuned, tuned_parquet(args.table)?)?;
        formats::write_vortex(&readings, vortex, Compressor::Default).await?;
        formats::write_vortex(&readings, compact, Compressor::Compact).await?;
    }
    let rounds = if args.only.is_empty() { CONVERSIONS } else { 1 };
    let [to_floe, to_parquet] = convert(parquet, [floe, &temporary.path().join("rewritten.parquet")], rounds)?;
    println!("conversion from Parquet, ms: to Floe {}, to Parquet with zstd 3 {}", cell(to_floe), cell(to_parquet));
    let mut sizes = Map::new();
    for (name, path) in names.iter().zip(&paths) {
        println!("{name:18}{:>8.1} MB", path.metadata()?.len() as f64 / 1e6);
        sizes.insert((*name).to_owned(), path.metadata()?.len().into());
    }

    // A declared order helps some queries and slows others, so each peer runs with it and without.
    let mut contenders = vec![("floe", formats::floe_session(floe).await?)];
    for order in [args.table.columns(), ""] {
        for path in [vortex, compact] {
            contenders.push(("vortex", formats::vortex_session(path, order).await?));
        }
        for (path, pushdown) in [(parquet, false), (parquet, true), (tuned, false), (tuned, true)] {
            contenders.push(("parquet", formats::parquet_session(path, order, pushdown).await?));
        }
    }
    println!(
        "{:16}{:>15}{:>15}{:>15}{:>11}{:>10}",
        "ms (spread)", "floe", "parquet", "vortex", "x parquet", "x vortex"
    );
    let (mut queries, mut factors) = (Map::new(), Vec::new());
    for (name, sql) in args.queries() {
        let times = check_and_time(&sql, &contenders).await?;
        let formats = ["floe", "parquet", "vortex"];
        let best @ [floe, parquet, vortex] = formats.map(|format| {
            let own = contenders.iter().zip(&times).filter(|((name, _), _)| *name == format);
            fastest(&Vec::from_iter(own.map(|(_, time)| *time)))
        });
        let cells = best.map(cell).concat();
        println!("{name:16}{cells}{:>11.1}{:>10.1}", parquet.median / floe.median, vortex.median / floe.median);
        factors.push(parquet.median / floe.median);
        queries.insert(name.into(), formats.into_iter().zip(best.map(to_json)).collect());
    }
    println!("{:61}{:>11.1}", "geometric mean", geometric_mean(&factors));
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
            let readings = Readings::load(&args.series, &args.names, sensors, args.table)?;
            formats::write_parquet(&readings, &parquet, formats::zstd_3()?)?;
        }
        conversions.extend(convert(&parquet, [&floe], CONVERSIONS)?);
        sessions.push(formats::floe_session(&floe).await?);
    }
    println!("{:16}{:>15}{:>15}{:>8}", "ms (spread)", "as given", "ten times", "ratio");
    let mut rows = vec![("conversion", conversions)];
    for (name, sql) in args.queries() {
        for session in &sessions {
            session.sql(&sql).await?.collect().await?;
        }
        rows.push((name, race::query(&sql, &[&sessions[0], &sessions[1]]).await?));
    }
    let report = |(name, times): (&str, Vec<Sampled>)| {
        println!("{name:16}{}{}{:>8.1}", cell(times[0]), cell(times[1]), times[1].median / times[0].median);
        (name.to_owned(), json!({ "as given": to_json(times[0]), "ten times": to_json(times[1]) }))
    };
    Ok(rows.into_iter().map(report).collect())
}
