//! `floe compact`: merges a live table's small files, and deletes expired ones.

use std::ffi::OsString;
use std::time::Duration;

use crate::Result;
use crate::cli::interrupt;
use crate::cli::terminal::{say, size};
use crate::live::{CompactOptions, Compacted, Table};

#[derive(clap::Args)]
pub struct Args {
    /// A live table, or a plain folder of Floe files, which becomes one
    table: OsString,
    /// How long replaced files stay for readers, and how long an append may take, such as 0, 90s, 10m, 6h or 2d [default: 1h]
    #[arg(long, value_name = "TIME", value_parser = duration)]
    grace: Option<Duration>,
    /// Give the table a new sort key, for the files that are written from now on
    #[arg(long, value_name = "COL,COL")]
    sort_by: Vec<String>,
}

fn duration(text: &str) -> Result<Duration, &'static str> {
    let units = [('s', 1.0), ('m', 60.0), ('h', 3600.0), ('d', 86_400.0)];
    let (number, seconds) =
        units.into_iter().find_map(|(unit, own)| Some((text.strip_suffix(unit)?, own))).unwrap_or((text, 1.0));
    let duration = number.parse().ok().and_then(|number: f64| Duration::try_from_secs_f64(number * seconds).ok());
    duration.ok_or("expected a number, and then s, m, h or d")
}

pub fn run(args: &Args) -> Result<()> {
    interrupt::catch();
    let options =
        args.grace.into_iter().fold(CompactOptions::new().with_sort_by(&args.sort_by), CompactOptions::with_grace);
    let Compacted { files_joined, files_written, bytes_written, files_removed, notes } =
        Table::at(&args.table)?.with_watch(interrupt::watch).compact(&options)?;
    notes.iter().for_each(|note| say(format_args!("note: {note}")));
    say(format_args!(
        "{}: joined {files_joined} files into {files_written} ({}); removed {files_removed} that had expired",
        args.table.display(),
        size(bytes_written)
    ));
    Ok(())
}
