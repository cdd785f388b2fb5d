//! `floe verify`: checks every checksum of a file or live table, and decodes every value.

use std::ffi::OsString;
use std::io::{self, Write};

use crate::Result;

use crate::cli::terminal::{escape, say};
use crate::live::Table;

#[derive(clap::Args)]
pub struct Args {
    /// A Floe file, or a live table
    file: OsString,
}

pub fn run(args: &Args) -> Result<()> {
    if let Some(table) = Table::find(&args.file)? {
        let (name, table) = (escape(&args.file.to_string_lossy()), table.verify()?);
        table.notes.iter().for_each(|note| say(format_args!("note: {note}")));
        let (rows, files, commit) = (table.rows(), table.files.len(), table.commit);
        return Ok(writeln!(io::stdout(), "{name}: ok, {rows} rows in {files} files at commit {commit}")?);
    }
    let file = crate::convert::open(&args.file)?;
    file.verify()?;
    let (rows, groups) = (file.metadata().num_rows(), file.metadata().row_groups().len());
    Ok(writeln!(io::stdout(), "{}: ok, {rows} rows in {groups} row groups", escape(&args.file.to_string_lossy()))?)
}
