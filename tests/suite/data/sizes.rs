//! Sizes on the 25 real series, beside those of other programs.

use std::collections::HashMap;

use arrow::array::{Array, Float64Array, RecordBatch};
use floe::codec::{Chunk, Codec, Goal};
use floe::file::WriterOptions;
use parquet::arrow::ArrowWriter;
use parquet::basic::{Compression, ZstdLevel};
use parquet::file::properties::WriterProperties;

use super::{path, series};
use crate::support::tables::{Numbers, column, table};
use crate::support::{assert_same, open, read_all, write};

struct Series {
    name: String,
    array: Float64Array,
    /// Bits per value of other programs.
    reference: HashMap<String, f64>,
}

impl Series {
    fn all() -> Vec<Self> {
        let text = std::fs::read_to_string(path("reference-bits.csv")).unwrap();
        let rows: Vec<Vec<&str>> = text.lines().map(|line| line.split(',').collect()).collect();
        let load = |row: &Vec<&str>| {
            let figures =
                rows[0].iter().zip(row).filter_map(|(name, bits)| Some((name.to_string(), bits.parse().ok()?)));
            Self { name: row[0].to_owned(), array: series(row[0]), reference: figures.collect() }
        };
        assert_eq!(rows.len(), 26);
        rows[1..].iter().map(load).collect()
    }

    fn values(&self) -> f64 {
        (self.array.len() - self.array.null_count()) as f64
    }

    fn codec_bits(&self, codec: Codec) -> f64 {
        let values: Vec<f64> = self.array.iter().flatten().collect();
        let chunk = Chunk::encode(&values, codec).unwrap();
        assert!(chunk.decode().unwrap().iter().map(|v| v.to_bits()).eq(values.iter().map(|v| v.to_bits())));
        8.0 * chunk.size() as f64 / self.values()
    }

    fn file_bits(&self, goal: Goal) -> f64 {
        let batch = table([("value", column(self.array.clone()))]);
        let file = open(&batch, WriterOptions::new().with_goal(goal));
        assert_same(&read_all(&file), &batch, &self.name);
        8.0 * file.metadata().size() as f64 / self.values()
    }
}

/// How far a size or a count may be above the figure that `docs/benchmarks.md` gives.
pub const SLACK: f64 = 1.02;

pub fn is_within_slack(found: u64, published: u64) -> bool {
    found as f64 <= SLACK * published as f64
}

#[track_caller]
pub fn assert_mean_at_most(what: &str, figures: impl Iterator<Item = f64>, most: f64) {
    let logs: Vec<f64> = figures.map(f64::ln).collect();
    let mean = (logs.iter().sum::<f64>() / logs.len() as f64).exp();
    println!("{what}: {mean:.3} over {} cases", logs.len());
    assert!(mean <= most, "{what} is {mean:.3}, over {most}");
}

#[test]
#[ignore = "needs the data sets"]
fn whole_files_are_small() {
    let all = Series::all();
    assert_mean_at_most(
        "balanced, bits per value",
        all.iter().map(|series| series.file_bits(Goal::Balanced)),
        SLACK * 11.15,
    );
    assert_mean_at_most(
        "smallest, bits per value",
        all.iter().map(|series| series.file_bits(Goal::Smallest)),
        SLACK * 10.95,
    );
    for series in &all {
        let allowed = 1.05 * series.reference["parquet-zstd"] + 8.0 * 1024.0 / series.values();
        assert!(series.file_bits(Goal::Balanced) <= allowed, "{}", series.name);
    }
}

#[test]
#[ignore = "needs the data sets"]
fn codecs_match_their_authors_programs() {
    use Codec::*;
    let all = Series::all();
    let targets = [Gorilla, Chimp128, Elf, ElfPlus, ElfStar].map(|codec| (codec, 1.03));
    for (codec, most) in targets.into_iter().chain([(Pongo, 1.05), (Camel, 1.05), (Neats, 0.95)]) {
        let ratio = |series: &Series| series.reference.get(codec.name()).map(|bits| series.codec_bits(codec) / bits);
        assert_mean_at_most(&format!("{codec} to its reference"), all.iter().filter_map(ratio), most);
    }
    for (codec, full, most) in [(SelfStar, ElfStar, 1.05), (Leats, Neats, 1.03), (Sneats, Neats, 1.10)] {
        let measured = all.iter().filter(|series| series.reference.contains_key(full.name()));
        let ratios = measured.map(|series| series.codec_bits(codec) / series.codec_bits(full));
        assert_mean_at_most(&format!("{codec} to {full}"), ratios, most);
    }
}

fn parquet_size(batch: &RecordBatch) -> usize {
    let properties = WriterProperties::builder().set_compression(Compression::ZSTD(ZstdLevel::try_new(3).unwrap()));
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties.build())).unwrap();
    writer.write(batch).unwrap();
    writer.into_inner().unwrap().len()
}

#[test]
fn random_bits_and_repeats_are_no_larger_than_parquet() {
    const ROWS: usize = 400_000;
    let mut numbers = Numbers(1);
    let random: Vec<f64> = (0..ROWS).map(|_| f64::from_bits(numbers.next())).collect();
    let decimals: Vec<f64> = (0..ROWS).map(|_| numbers.below(100_000) as f64 / 100.0).collect();
    let mut faults = Vec::new();
    for (kind, source) in [("bits", &random), ("decimals", &decimals)] {
        for period in [1, 7, 1000, 10_007, 50_000, 120_000, 150_000, ROWS] {
            let batch =
                table([("value", column(Float64Array::from_iter_values((0..ROWS).map(|i| source[i % period]))))]);
            let (ours, theirs) = (write(&batch, WriterOptions::new()).len(), parquet_size(&batch));
            if ours > theirs + theirs / 20 + 1024 {
                faults.push(format!("{kind} of period {period}: {ours} bytes, and Parquet {theirs}"));
            }
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}
