//! `floe recover`

use std::ffi::OsString;

use crate::Result;

use crate::cli::convert::existing;
use crate::cli::terminal::say;

#[derive(clap::Args)]
pub struct Args {
    /// A truncated or damaged Floe file; it is not changed
    damaged: OsString,
    /// The Floe file to write
    out: OsString,
    /// Replace OUT if it exists
    #[arg(long)]
    force: bool,
}

pub fn run(args: &Args) -> Result<()> {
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
