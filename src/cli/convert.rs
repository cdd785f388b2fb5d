//! `floe convert`: converts between Floe, Parquet, CSV and Arrow IPC. Also defines the options that other commands
//! share.

use std::ffi::OsString;
use std::fs::File;
use std::io;
use std::io::IsTerminal;

use indicatif::{ProgressBar, ProgressStyle};

use crate::cli::terminal::{say, size};
use crate::cli::{interrupt, terminal};
use crate::convert::{Conversion, CsvOptions};
use crate::file::WriterOptions;
use crate::store::Existing;
use crate::{Error, Result};

#[derive(clap::Args)]
#[command(override_usage = "floe convert [OPTIONS] <IN>... <OUT>")]
pub struct Args {
    /// The inputs, which are files, folders or patterns, and then the file to write. Formats go by extension: .floe, .parquet,
    /// .arrow, .csv or .tsv, the last two also with .gz. - is CSV on standard input or output; s3:// and https:// work too
    #[arg(value_name = "IN... OUT", required = true)]
    locations: Vec<OsString>,
    #[command(flatten)]
    writer: WriterArgs,
    /// Replace OUT if it exists
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    csv: CsvArgs,
}

#[derive(clap::Args)]
pub struct WriterArgs {
    /// auto, strata, neats, leats, sneats, elf, elf-plus, elf-star, self-star, pongo, camel, gorilla, chimp128, pco or
    /// zstd; without COL, for every float column [default: auto]
    #[arg(long, value_name = "[COL=]NAME")]
    codec: Vec<String>,
    /// What auto chooses for: direct access and fast scans, or the fewest bytes [default: balanced]
    #[arg(long, value_parser = ["balanced", "smallest"])]
    goal: Option<String>,
    /// Build Camel's value index over a float column
    #[arg(long, value_name = "COL[=merge|split]")]
    index: Vec<String>,
    /// The columns that name interleaved series, which are then stored series by series; or none [default: auto]
    #[arg(long, value_name = "COL,COL", value_delimiter = ',')]
    series: Vec<String>,
    /// Whether a column that follows others may be stored as its difference from them [default: auto]
    #[arg(long, value_parser = ["auto", "none"])]
    references: Option<String>,
    /// Sort the rows first; large inputs spill to the temporary folder
    #[arg(long, value_name = "COL,COL")]
    pub sort_by: Vec<String>,
    /// LOSSY: keep each value within EPS of the original, with NeaTS-L
    #[arg(long, value_name = "COL=EPS")]
    max_error: Vec<String>,
    /// LOSSY: round to N decimal places, as Camel does
    #[arg(long, value_name = "COL=N")]
    decimals: Vec<String>,
}

/// Each of these is told from the file unless it is given.
#[derive(clap::Args)]
#[command(next_help_heading = "Reading CSV and TSV")]
pub struct CsvArgs {
    /// The text's encoding, such as windows-1251
    #[arg(long, value_name = "LABEL")]
    encoding: Option<String>,
    /// The character between cells, or "tab", or "spaces" for columns that are aligned by them
    #[arg(long, value_name = "CHAR")]
    delimiter: Option<String>,
    /// The character that starts a line of comment, or "none" [default: #, where it cannot start a row]
    #[arg(long, value_name = "CHAR")]
    comment: Option<String>,
    /// The number of lines above the table
    #[arg(long, value_name = "N")]
    skip_lines: Option<String>,
    /// Whether the first row names the columns
    #[arg(long, value_parser = ["yes", "no"])]
    header: Option<String>,
    /// The line that names the columns, from 1. Further header lines beneath it are passed over
    #[arg(long, value_name = "N", conflicts_with_all = ["skip_lines", "header"])]
    header_line: Option<String>,
    /// Whether last rows named Total, Sum or the like are left out, with a note [default: drop]
    #[arg(long, value_parser = ["drop", "keep"])]
    totals: Option<String>,
    /// Whether 1,234 is over a thousand (point) or under two (comma)
    #[arg(long, value_parser = ["point", "comma"])]
    decimal_mark: Option<String>,
    /// Whether 01/02/2024 is in February (dmy) or January (mdy), or 24/02/01 has its year first (ymd)
    #[arg(long, value_parser = ["dmy", "mdy", "ymd"])]
    date_order: Option<String>,
    /// Keep a column as text
    #[arg(long, value_name = "COL")]
    text: Vec<String>,
    /// Read a column of numbers as times: s, ms, us or ns since 1970, or the days of a spreadsheet, excel or excel1904
    #[arg(long, value_name = "COL=UNIT")]
    time: Vec<String>,
}

/// Applies to `options` each setting of each flag that was `given`.
fn set_all<T>(mut options: T, given: &[(&str, &[String])], set: fn(T, &str, &str) -> Result<T>) -> Result<T> {
    for (option, settings) in given {
        for setting in *settings {
            let wrong = |error| Error::InvalidArgument(format!("--{}: {error}", option.replace('_', "-")));
            options = set(options, option, setting).map_err(wrong)?;
        }
    }
    Ok(options)
}

impl CsvArgs {
    pub fn options(&self) -> Result<CsvOptions> {
        let given = [
            ("encoding", self.encoding.as_slice()),
            ("delimiter", self.delimiter.as_slice()),
            ("comment", self.comment.as_slice()),
            ("skip_lines", self.skip_lines.as_slice()),
            ("header", self.header.as_slice()),
            ("header_line", self.header_line.as_slice()),
            ("totals", self.totals.as_slice()),
            ("decimal_mark", self.decimal_mark.as_slice()),
            ("date_order", self.date_order.as_slice()),
            ("text", &self.text),
            ("time", &self.time),
        ];
        set_all(CsvOptions::new(), &given, CsvOptions::set)
    }
}

pub fn existing(force: bool) -> Existing {
    if force { Existing::Replace } else { Existing::Keep }
}

impl WriterArgs {
    pub fn options(&self) -> Result<WriterOptions> {
        let given = [
            ("codec", &self.codec[..]),
            ("goal", self.goal.as_slice()),
            ("index", &self.index),
            ("series", &self.series),
            ("references", self.references.as_slice()),
            ("max_error", &self.max_error),
            ("decimals", &self.decimals),
        ];
        set_all(WriterOptions::new(), &given, WriterOptions::set)
    }
}

pub fn run(args: &Args) -> Result<()> {
    interrupt::catch();
    let Some((output, inputs @ [_, ..])) = args.locations.split_last() else {
        return Err(Error::InvalidArgument("convert needs an input and an output".into()));
    };
    // Output for a terminal is staged in a file, so that it can be escaped.
    let staging = (output == "-" && io::stdout().is_terminal()).then(tempfile::tempdir).transpose()?;
    let staged = staging.as_ref().map(|folder| folder.path().join("out.csv"));
    let conversion = Conversion::new(inputs, staged.as_ref().map_or(output.as_os_str(), |path| path.as_os_str()))
        .with_options(args.writer.options()?)
        .with_csv(args.csv.options()?)
        .with_sort_by(&args.writer.sort_by)
        .with_existing(existing(args.force));
    // The bar draws nothing unless standard error is a terminal.
    let style = ProgressStyle::with_template("{spinner} {wide_bar} {human_pos} rows, {elapsed}");
    let bar = ProgressBar::no_length().with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    let result = conversion.run_with(|progress| {
        progress.total_rows.inspect(|&rows| bar.set_length(rows));
        bar.set_position(progress.rows);
        interrupt::watch()
    });
    bar.finish_and_clear();

    let report = result?;
    report.notes.iter().for_each(|note| say(format_args!("note: {note}")));
    if let Some(path) = staged {
        io::copy(&mut File::open(path)?, &mut terminal::stdout())?;
    } else if output != "-" {
        let (before, after) = (report.input_bytes, report.output_bytes);
        let share = 100.0 * after as f64 / before as f64;
        say(format_args!(
            "{}: {} rows, {} -> {} ({share:.1}%)",
            output.display(),
            report.rows,
            size(before),
            size(after)
        ));
    }
    Ok(())
}
