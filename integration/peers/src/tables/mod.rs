//! The comparison on whole tables: sizes, reading every column, and conversion.

mod sizes;

use std::fs::File;
use std::path::{Path, PathBuf};

use arrow::array::{RecordBatch, RecordBatchReader};
use arrow::compute::concat_batches;
use floe::codec::Goal;
use floe::file::{FloeFile, FloeWriter, WriterOptions};
use parquet::arrow::arrow_reader::ParquetRecordBatchReader;
use serde_json::{Map, Value, json};

use crate::formats;
use crate::harness::{self, Result};
use crate::race::{self, cell, geometric_mean, to_json};

const CONVERSIONS: usize = 5;
const READ: &str = "EXPLAIN ANALYZE SELECT * FROM readings";

#[derive(clap::Args)]
pub struct Args {
    /// A folder of Parquet files, compressed with zstd
    tables: PathBuf,
    /// Measure only these tables
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    only: Vec<String>,
    /// Measure speeds, and no sizes
    #[arg(long)]
    no_sizes: bool,
}

fn joined(reader: impl RecordBatchReader) -> Result<RecordBatch> {
    Ok(concat_batches(&reader.schema(), &reader.collect::<std::result::Result<Vec<_>, _>>()?)?)
}

fn read_parquet(path: &Path) -> Result<RecordBatch> {
    joined(ParquetRecordBatchReader::try_new(File::open(path)?, 8192)?)
}

pub async fn compare(args: &Args) -> Result<Value> {
    let mut tables = harness::parquet_files(&args.tables)?;
    tables.retain(|(name, _)| args.only.is_empty() || args.only.contains(name));
    let folder = tempfile::tempdir()?;
    let sizes = if args.no_sizes { Value::Null } else { compare_sizes(&tables, folder.path()).await? };
    Ok(json!({ "bytes": sizes, "speeds": compare_speeds(&tables, folder.path()).await? }))
}

async fn compare_sizes(tables: &[(String, PathBuf)], folder: &Path) -> Result<Value> {
    let names = || ["floe", "smallest"].into_iter().chain(sizes::PEERS);
    println!("{:22}{}{:>20}", "bytes", String::from_iter(names().map(|name| format!("{name:>10}"))), "over the best");
    let (mut report, mut ratios) = (Map::new(), [Vec::new(), Vec::new()]);
    for (name, path) in tables {
        let table = read_parquet(path)?;
        let peers = sizes::of_peers(&table, folder).await?;
        let (mut own, mut over) = (Vec::new(), String::new());
        for (goal, ratios) in [Goal::Balanced, Goal::Smallest].into_iter().zip(&mut ratios) {
            let mut writer = FloeWriter::try_new(Vec::new(), table.schema(), WriterOptions::new().with_goal(goal))?;
            writer.write(&table)?;
            let bytes = writer.finish()?.len() as u64;
            let ratio = bytes as f64 / peers.into_iter().fold(u64::MAX, u64::min) as f64;
            own.push(bytes);
            ratios.push(ratio);
            over += &format!("{ratio:>10.3}");
        }
        own.extend(peers);
        println!("{name:22}{}{over}", String::from_iter(own.iter().map(|bytes| format!("{bytes:>10}"))));
        report.insert(name.clone(), names().zip(own).collect());
    }
    println!("{:82}{:>10.3}{:>10.3}\n", "geometric mean", geometric_mean(&ratios[0]), geometric_mean(&ratios[1]));
    Ok(report.into())
}

async fn compare_speeds(tables: &[(String, PathBuf)], folder: &Path) -> Result<Value> {
    let heads = |first: &str| format!("{first:>15}{:>15}{:>7}", "parquet", "times");
    println!("{:22}{}{}", "ms (spread)", heads("read floe"), heads("convert: floe"));
    let (mut report, mut factors) = (Map::new(), [Vec::new(), Vec::new()]);
    for (name, parquet) in tables {
        let floe = folder.join(format!("{name}.floe"));
        let conversions = race::convert(parquet, [&floe, &folder.join("rewritten.parquet")], CONVERSIONS)?;
        if joined(FloeFile::open(&floe)?.reader().build()?)?.columns() != read_parquet(parquet)?.columns() {
            return Err(format!("{name} did not come back as it was").into());
        }
        let sessions = [&formats::floe_session(&floe).await?, &formats::parquet_session(parquet, "", false).await?];
        for session in sessions {
            session.sql(READ).await?.collect().await?;
        }
        let reads = race::query(READ, &sessions).await?;
        print!("{name:22}");
        for (times, factors) in [&reads[..], &conversions].into_iter().zip(&mut factors) {
            factors.push(times[1].median / times[0].median);
            print!("{}{}{:>7.2}", cell(times[0]), cell(times[1]), times[1].median / times[0].median);
        }
        println!();
        let both = |times: &[_]| json!({ "floe": to_json(times[0]), "parquet": to_json(times[1]) });
        report.insert(name.clone(), json!({ "read": both(&reads), "conversion": both(&conversions) }));
    }
    println!("{:22}{:>37.2}{:>37.2}", "geometric mean", geometric_mean(&factors[0]), geometric_mean(&factors[1]));
    Ok(report.into())
}
