//! Terminal output. Text that comes from a file is escaped, so that it cannot inject control sequences.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};

/// Returns `text` with control characters and bidirectional overrides escaped.
pub fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => escaped.extend(c.escape_unicode()),
            _ if c.is_control() => escaped.extend(c.escape_default()),
            _ => escaped.push(c),
        }
    }
    escaped
}

/// Like [`escape`], but keeps line breaks.
pub fn escape_lines(text: &str) -> String {
    text.split('\n').map(escape).collect::<Vec<_>>().join("\n")
}

/// Writes one escaped line to standard error, ignoring write errors.
pub fn say(message: impl Display) {
    drop(writeln!(io::stderr(), "{}", escape(&message.to_string().replace('\n', " "))));
}

/// Formats a size in decimal units, to about three digits.
pub fn size(bytes: u64) -> String {
    let units = [("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)];
    match units.into_iter().map(|(unit, scale)| (unit, bytes as f64 / scale)).find(|(_, scaled)| *scaled >= 1.0) {
        Some((unit, scaled)) => format!("{scaled:.*} {unit}", if scaled < 10.0 { 2 } else { 1 }),
        None => format!("{bytes} B"),
    }
}

/// Writes rows under `header`, in columns. The first `left` are aligned left, and the others right.
pub fn table(out: &mut impl Write, left: usize, header: &[&str], rows: &[Vec<String>]) -> io::Result<()> {
    let header = header.iter().map(|name| (*name).to_owned()).collect();
    let rows: Vec<Vec<String>> =
        std::iter::once(&header).chain(rows).map(|row| row.iter().map(|c| escape(c)).collect()).collect();
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths: Vec<usize> = (0..header.len()).map(width).collect();
    for row in &rows {
        let pad = |(column, (cell, &width)): (usize, (&String, &usize))| {
            let padding = " ".repeat(width - cell.chars().count());
            if column < left { format!("{cell}{padding}") } else { format!("{padding}{cell}") }
        };
        writeln!(out, "{}", row.iter().zip(&widths).enumerate().map(pad).collect::<Vec<_>>().join("  ").trim_end())?;
    }
    Ok(())
}

/// Returns standard output, wrapped to escape control characters if it is a terminal.
pub fn stdout() -> Box<dyn Write> {
    if io::stdout().is_terminal() { Box::new(Escaping(Vec::new())) } else { Box::new(io::stdout()) }
}

/// An escaping writer that buffers by line, so that no UTF-8 character is split.
struct Escaping(Vec<u8>);

impl Write for Escaping {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.extend_from_slice(bytes);
        if let Some(last) = bytes.iter().rposition(|&byte| byte == b'\n') {
            let rest = self.0.split_off(self.0.len() - (bytes.len() - last - 1));
            self.flush()?;
            self.0 = rest;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stdout().write_all(escape_lines(&String::from_utf8_lossy(&std::mem::take(&mut self.0))).as_bytes())
    }
}
