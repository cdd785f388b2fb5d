//! The `floe` command as a library, for a program or package that installs it. Results go to standard output, and
//! messages to standard error.

mod append;
mod bench;
mod compact;
mod convert;
mod inspect;
mod interrupt;
mod plot;
mod recover;
mod sql;
mod terminal;
mod verify;

use std::ffi::OsString;
use std::io::{self, Write};

use crate::{Error, Result};
use clap::{CommandFactory, Parser, Subcommand};
pub use inspect::describe;

const EXAMPLES: &str = "\
Examples:
  floe convert weather.parquet weather.floe --sort-by origin,time_hour
  floe sql \"SELECT avg(temp) FROM 'weather.floe' WHERE origin = 'JFK'\"
  floe inspect weather.floe
  floe append readings today.csv
  floe bench weather.parquet
  floe convert weather.floe back.parquet";

/// Compressed floating-point time series that SQL can search without unpacking.
#[derive(Parser)]
#[command(name = "floe", version, after_help = EXAMPLES, max_term_width = 110)]
struct Cli {
    #[command(subcommand)]
    verb: Verb,
}

#[derive(Subcommand)]
enum Verb {
    /// Convert between Floe, Parquet, CSV, TSV and Arrow IPC
    Convert(convert::Args),
    /// Add rows to a live table, as one atomic commit
    Append(append::Args),
    /// Join a live table's small files, and remove those that have expired
    Compact(compact::Args),
    /// Run SQL over Floe, Parquet and CSV files
    Sql(sql::Args),
    /// Show the schema, codecs and sizes of a Floe file or table, or draw a column
    Inspect(inspect::Args),
    /// Check every checksum of a Floe file or table, and decode every value
    Verify(verify::Args),
    /// Save what is intact in a damaged Floe file or table
    Recover(recover::Args),
    /// Measure every codec on your own float columns
    Bench(bench::Args),
    /// Print a script that completes floe's arguments in a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

fn run(verb: Verb) -> Result<()> {
    match verb {
        Verb::Convert(args) => convert::run(&args),
        Verb::Append(args) => append::run(&args),
        Verb::Compact(args) => compact::run(&args),
        Verb::Sql(args) => sql::run(&args),
        Verb::Inspect(args) => inspect::run(&args),
        Verb::Verify(args) => verify::run(&args),
        Verb::Recover(args) => recover::run(&args),
        Verb::Bench(args) => bench::run(&args),
        Verb::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "floe", &mut script);
            Ok(io::stdout().write_all(&script)?)
        }
    }
}

/// Runs the command, and returns its exit code. `args` start with the program's name.
///
/// Call this only in a process that does nothing else: it installs a Ctrl-C handler and a panic hook, and exits the
/// process on a usage error.
pub fn main(args: impl IntoIterator<Item = OsString>) -> u8 {
    let verb = Cli::parse_from(args).verb;
    // Some decoders in other crates panic on malformed input. The library turns the panic into an error, which is all
    // that the user needs to see.
    std::panic::set_hook(Box::new(|_| {}));
    let result = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| run(verb))).unwrap_or_else(|panic| {
        let reason = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        Err(io::Error::other(format!("internal error, which is a bug: {}", reason.unwrap_or("a panic"))).into())
    });
    let Err(error) = result.and_then(|()| Ok(io::stdout().flush()?)) else { return 0 };
    if matches!(error.root(), Error::Io(cause) if cause.kind() == io::ErrorKind::BrokenPipe) {
        return 0;
    }
    terminal::say(format_args!("error: {error}"));
    let wrong_usage = matches!(error.root(), Error::InvalidArgument(_) | Error::NoSuchColumn(_));
    if wrong_usage { 2 } else { 1 }
}
