//! `floe append`: adds rows to a live table.

use std::ffi::OsString;

use crate::Result;
use crate::cli::convert::{CsvArgs, WriterArgs};
use crate::cli::interrupt;
use crate::cli::terminal::{say, size};
use crate::live::{AppendOptions, Appended, Table};

#[derive(clap::Args)]
pub struct Args {
    /// The table's folder, or an s3:// URL. It is made if it is new, and remembers the options below
    table: OsString,
    /// Files, folders or patterns, as for convert. - is CSV on standard input, which is committed about every second
    #[arg(value_name = "IN", required = true)]
    inputs: Vec<OsString>,
    /// Name the batch, so that a retry adds nothing twice. Standard input is then one commit
    #[arg(long, value_name = "NAME")]
    batch: Option<String>,
    /// The columns whose values each get a folder; only when the table is new
    #[arg(long, value_name = "COL,COL")]
    partition_by: Vec<String>,
    /// Refuse a batch that adds or lacks a column, or would change a type; for this append only
    #[arg(long)]
    strict_schema: bool,
    #[command(flatten)]
    writer: WriterArgs,
    #[command(flatten)]
    csv: CsvArgs,
}

pub fn run(args: &Args) -> Result<()> {
    let (table, csv) = (Table::at(&args.table)?.with_watch(interrupt::watch), args.csv.options()?);
    let options = AppendOptions::new()
        .with_writer(args.writer.options()?)
        .with_sort_by(&args.writer.sort_by)
        .with_partition_by(&args.partition_by)
        .with_strict_schema(args.strict_schema);
    let options = args.batch.iter().fold(options, AppendOptions::with_batch);
    let tell = |Appended { commit, rows, bytes, was_there, notes }| {
        notes.iter().for_each(|note| say(format_args!("note: {note}")));
        match args.batch.as_ref().filter(|_| was_there) {
            Some(name) => {
                say(format_args!("{}: it has batch {name:?} already; nothing was added", args.table.display()))
            }
            None => {
                say(format_args!("{}: added {rows} rows, {}, by commit {commit}", args.table.display(), size(bytes)))
            }
        }
    };
    interrupt::catch();
    if args.inputs == ["-"] && args.batch.is_none() {
        table.append_stream(std::io::stdin(), &csv, &options, tell)
    } else {
        table.append_files(&args.inputs, &csv, &options).map(tell)
    }
}
