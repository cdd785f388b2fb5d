//! `floe recover`: copies what is intact in a damaged file or live table.

use std::ffi::OsString;

use crate::Result;

use crate::cli::convert::existing;
use crate::cli::terminal::say;
use crate::live::{Recovered, Table};

#[derive(clap::Args)]
pub struct Args {
    /// A truncated or damaged Floe file, or a live table; it is not changed
    damaged: OsString,
    /// The Floe file to write, or for a table a new folder
    out: OsString,
    /// Replace OUT if it is a file that exists
    #[arg(long)]
    force: bool,
}

pub fn run(args: &Args) -> Result<()> {
    if let Some(table) = Table::find(&args.damaged)? {
        let Recovered { files, rows, notes } = table.recover(&Table::at(&args.out)?)?;
        notes.iter().for_each(|note| say(format_args!("{note}")));
        say(format_args!("{}: saved {rows} rows in {files} files", args.out.display()));
        return Ok(());
    }
    let recovery = crate::convert::recover(&args.damaged, &args.out, existing(args.force))?;
    for (rows, reason) in &recovery.lost {
        say(format_args!("lost rows {}..{}: {reason}", rows.start, rows.end));
    }
    let lost: u64 = recovery.lost.iter().map(|(rows, _)| rows.end - rows.start).sum();
    let doubt = if recovery.footer_lost { ", and any that came after: the footer is gone" } else { "" };
    let (out, rows, groups) = (args.out.display(), recovery.rows, recovery.row_groups);
    say(format_args!("{out}: saved {rows} rows in {groups} row groups; lost {lost} rows{doubt}"));
    Ok(())
}
