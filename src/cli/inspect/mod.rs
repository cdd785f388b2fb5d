//! `floe inspect`: describes a file or live table, or plots a column.

mod file;
mod live;

use std::ffi::{OsStr, OsString};
use std::io::{self, Write};
use std::ops::Range;
use std::path::PathBuf;

use crate::cli::plot;
use crate::cli::terminal::{escape, say};
use crate::live::Table;
use crate::{Error, Result};

#[derive(clap::Args)]
pub struct Args {
    /// A Floe file, or a live table
    file: OsString,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Draw a numeric column, and for NeaTS its fragments and their error bands
    #[arg(long, value_name = "OUT.svg", requires = "column")]
    plot: Option<PathBuf>,
    /// The column to draw
    #[arg(long, value_name = "COL", requires = "plot")]
    column: Option<String>,
    /// The rows to draw, from A up to but not including B; either may be left out
    #[arg(long, value_name = "A..B", requires = "plot", value_parser = rows)]
    rows: Option<Range<u64>>,
}

fn rows(text: &str) -> Result<Range<u64>, &'static str> {
    let bound = |text: &str, default| if text.is_empty() { Some(default) } else { text.parse().ok() };
    let rows = text.split_once("..").and_then(|(start, end)| Some(bound(start, 0)?..bound(end, u64::MAX)?));
    rows.filter(|rows| !rows.is_empty()).ok_or("expected A..B, with A less than B")
}

/// Returns the JSON that `floe inspect --json` prints for the file or live table at `location`.
pub fn describe(location: impl AsRef<OsStr>) -> Result<String> {
    let json = match Table::find(&location)? {
        Some(table) => live::json(&table.describe()?),
        None => file::json(crate::convert::open(location)?.metadata()),
    };
    Ok(format!("{json:#}"))
}

pub fn run(args: &Args) -> Result<()> {
    let (name, mut out) = (escape(&args.file.to_string_lossy()), io::stdout().lock());
    if args.json && args.plot.is_none() {
        return Ok(writeln!(out, "{}", describe(&args.file)?)?);
    }
    match (Table::find(&args.file)?, args.plot.as_ref().zip(args.column.as_ref())) {
        (Some(_), Some(_)) => Err(Error::InvalidArgument("--plot draws one file; --json lists a table's".into())),
        (Some(table), None) => {
            let description = table.describe()?;
            description.notes.iter().for_each(|note| say(format_args!("note: {note}")));
            Ok(live::print(&mut out, &name, &description)?)
        }
        (None, Some((path, column))) => {
            plot::column(&crate::convert::open(&args.file)?, column, args.rows.clone().unwrap_or(0..u64::MAX), path)
        }
        (None, None) => Ok(file::print(&mut out, &name, crate::convert::open(&args.file)?.metadata())?),
    }
}
