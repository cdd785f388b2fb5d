//! `floe bench`: measures every codec on the user's own float columns.

mod measure;

use std::ffi::{OsStr, OsString};
use std::io::{self, Write};
use std::path::PathBuf;

use crate::codec::{Codec, Goal};
use crate::convert::CsvOptions;
use crate::{Error, Result};
use arrow::array::AsArray;
use arrow::compute::cast;
use arrow::datatypes::{DataType, Float64Type};
use measure::{Contender, Figures, measure};
use serde_json::{Value, json};

use crate::cli::convert::CsvArgs;
use crate::cli::plot::{Point, scatter};
use crate::cli::terminal::{escape, table};

/// The most values taken from one column, and from all the columns of one file.
const COLUMN_VALUES: usize = 1 << 19;
const FILE_VALUES: usize = 1 << 25;
/// A codec has to be this much smaller than the default to be worth its slower scans.
const WORTHWHILE: f64 = 0.9;

#[derive(clap::Args)]
pub struct Args {
    /// Files or folders of any format that convert reads; the first 524,288 values of each float column are used
    #[arg(value_name = "FILE", required = true)]
    files: Vec<OsString>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Draw size against decoding speed, as geometric means over the columns
    #[arg(long, value_name = "OUT.svg")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    csv: CsvArgs,
}

/// The figures of one column, or the means of all.
struct Outcome {
    file: String,
    column: String,
    values: usize,
    figures: Vec<Figures>,
}

impl Outcome {
    fn of(&self, contender: Contender) -> Figures {
        self.figures.iter().copied().find(|figures| figures.contender == contender).unwrap_or(self.figures[0])
    }

    /// Returns advice on which options to convert with, and why.
    fn advice(&self) -> String {
        let (auto, smallest) = (self.of(Contender::Auto(Goal::Balanced)), self.of(Contender::Auto(Goal::Smallest)));
        let saving = 100.0 * (1.0 - smallest.bits_per_value / auto.bits_per_value).max(0.0);
        if smallest.bits_per_value > WORTHWHILE * auto.bits_per_value {
            return format!("choose the default; the smallest of all saves only {saving:.0}%");
        }
        let (scans, lookups) = (smallest.decode_ns / auto.decode_ns, smallest.point_ns / auto.point_ns);
        format!(
            "choose the default to query, and --goal smallest to archive: it saves {saving:.0}%, and takes {scans:.1} \
             times as long to scan and {lookups:.0} times as long to read one value"
        )
    }

    fn json(&self) -> Value {
        let unit = self.of(Contender::Codec(Codec::Pco)).decode_ns;
        let codec = |f: &Figures| {
            json!({
                "codec": f.contender.name(),
                "bits_per_value": f.bits_per_value,
                "encode_ns": f.encode_ns,
                "decode_ns": f.decode_ns,
                "point_ns": f.point_ns,
                "encode_units": f.encode_ns / unit,
                "decode_units": f.decode_ns / unit,
                "point_units": f.point_ns / unit,
            })
        };
        let codecs: Vec<Value> = self.figures.iter().map(codec).collect();
        json!({ "file": self.file, "column": self.column, "values": self.values, "codecs": codecs, "advice": self.advice() })
    }

    fn print(&self, out: &mut impl Write) -> io::Result<()> {
        writeln!(out, "{}: {}, {} values", escape(&self.file), escape(&self.column), self.values)?;
        let row = |f: &Figures| {
            let figures = [(f.bits_per_value, 2), (f.encode_ns, 1), (f.decode_ns, 2), (f.point_ns, 0)];
            [f.contender.name().to_owned()]
                .into_iter()
                .chain(figures.map(|(x, places)| format!("{x:.places$}")))
                .collect()
        };
        let header = ["codec", "bits/value", "encode ns", "decode ns", "point read ns"];
        table(out, 1, &header, &self.figures.iter().map(row).collect::<Vec<_>>())?;
        writeln!(out, "{}\n", self.advice())
    }
}

/// Returns the name and first values of each float column that has any.
fn float_columns(file: &OsStr, csv: &CsvOptions) -> Result<Vec<(String, Vec<f64>)>> {
    let reader = crate::convert::read([file], csv)?;
    let schema = reader.schema();
    let floats = schema.fields().iter().enumerate().filter(|(_, field)| field.data_type().is_floating());
    let mut columns: Vec<_> = floats.map(|(number, field)| (number, field.name().clone(), Vec::new())).collect();
    let wanted = COLUMN_VALUES.min(FILE_VALUES / columns.len().max(1));
    for batch in reader {
        let batch = batch?;
        for (number, _, values) in &mut columns {
            let array = cast(batch.column(*number), &DataType::Float64)?;
            values.extend(array.as_primitive::<Float64Type>().iter().flatten().take(wanted - values.len()));
        }
        if columns.iter().all(|(_, _, values)| values.len() == wanted) {
            break;
        }
    }
    Ok(columns.into_iter().map(|(_, name, values)| (name, values)).filter(|(_, values)| !values.is_empty()).collect())
}

fn means(outcomes: &[Outcome]) -> Outcome {
    let figures = |contender| {
        let mean = |pick: fn(Figures) -> f64| {
            (outcomes.iter().map(|outcome| pick(outcome.of(contender)).ln()).sum::<f64>() / outcomes.len() as f64).exp()
        };
        let (encode_ns, decode_ns, point_ns) = (mean(|f| f.encode_ns), mean(|f| f.decode_ns), mean(|f| f.point_ns));
        Figures { contender, bits_per_value: mean(|f| f.bits_per_value), encode_ns, decode_ns, point_ns }
    };
    Outcome {
        file: "geometric mean".into(),
        column: format!("{} columns", outcomes.len()),
        values: outcomes.iter().map(|outcome| outcome.values).sum(),
        figures: Contender::all().into_iter().map(figures).collect(),
    }
}

pub fn run(args: &Args) -> Result<()> {
    let (mut out, mut outcomes) = (io::stdout().lock(), Vec::new());
    for file in &args.files {
        for (column, values) in float_columns(file, &args.csv.options()?)? {
            let outcome =
                Outcome { file: file.display().to_string(), column, values: values.len(), figures: measure(&values)? };
            if !args.json {
                outcome.print(&mut out)?;
            }
            outcomes.push(outcome);
        }
    }
    if outcomes.is_empty() {
        return Err(Error::InvalidInput("there is no float column with a value in it".into()));
    }
    let means = means(&outcomes);
    if args.json {
        let columns: Vec<Value> = outcomes.iter().map(Outcome::json).collect();
        writeln!(out, "{:#}", json!({ "simd": crate::codec::simd_path(), "columns": columns, "mean": means.json() }))?;
    } else if outcomes.len() > 1 {
        means.print(&mut out)?;
    }
    let point =
        |f: &Figures| Point { name: f.contender.name(), bits_per_value: f.bits_per_value, speed: 1e3 / f.decode_ns };
    args.plot.as_ref().map_or(Ok(()), |path| scatter(&means.figures.iter().map(point).collect::<Vec<_>>(), path))
}
