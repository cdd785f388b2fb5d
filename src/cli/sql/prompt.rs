//! The interactive prompt of `floe sql`.

use std::io;

use crate::Result;
use rustyline::DefaultEditor;
use rustyline::error::ReadlineError;

use crate::cli::terminal::say;

/// Calls `execute` on each statement that is typed, until the user quits. Errors are printed, and do not end the loop.
pub fn run(execute: impl Fn(&str) -> Result<()>) -> Result<()> {
    let mut editor = DefaultEditor::new().map_err(io::Error::other)?;
    say("End a statement with a semicolon. Ctrl-D leaves.");
    let mut statement = String::new();
    loop {
        match editor.readline(if statement.is_empty() { "floe> " } else { "   -> " }) {
            Ok(line)
                if statement.is_empty() && matches!(line.trim().trim_end_matches(';'), "exit" | "quit" | "\\q") =>
            {
                return Ok(());
            }
            Ok(line) if statement.is_empty() && line.trim().is_empty() => {}
            Ok(line) => statement.extend([&line, "\n"]),
            Err(ReadlineError::Interrupted) => statement.clear(),
            Err(ReadlineError::Eof) => return Ok(()),
            Err(error) => return Err(io::Error::other(error).into()),
        }
        if statement.trim_end().ends_with(';') {
            editor.add_history_entry(statement.trim_end()).map_err(io::Error::other)?;
            if let Err(error) = execute(&std::mem::take(&mut statement)) {
                say(format_args!("error: {error}"));
            }
        }
    }
}
