//! `floe verify`

use std::ffi::OsString;
use std::io::{self, Write};

use crate::Result;

use crate::cli::terminal::escape;

#[derive(clap::Args)]
pub struct Args {
    /// A Floe file
    file: OsString,
}

pub fn run(args: &Args) -> Result<()> {
    let file = crate::convert::open(&args.file)?;
    file.verify()?;
    let (rows, groups) = (file.metadata().num_rows(), file.metadata().row_groups().len());
    Ok(writeln!(io::stdout(), "{}: ok, {rows} rows in {groups} row groups", escape(&args.file.to_string_lossy()))?)
}
