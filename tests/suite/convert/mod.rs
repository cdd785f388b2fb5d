//! Conversions, through the library.

mod csv;
mod drift;
mod folders;
mod formats;
mod loggers;
mod statements;

use std::path::{Path, PathBuf};

use arrow::array::RecordBatch;
use floe::convert::{Conversion, CsvOptions};
use floe::file::WriterOptions;

pub fn read(path: &Path) -> RecordBatch {
    crate::support::collect(floe::convert::read([path], &CsvOptions::new()).unwrap())
}

/// Writes a Floe file, whatever its name.
pub fn put(folder: &Path, name: &str, batch: &RecordBatch) -> PathBuf {
    let path = folder.join(name);
    std::fs::create_dir_all(path.parent().unwrap()).unwrap();
    std::fs::write(&path, crate::support::write(batch, WriterOptions::new().with_row_group_rows(40))).unwrap();
    path
}

/// The rows that a conversion finds at `location`, and its notes.
pub fn convert(location: &Path, csv: CsvOptions) -> floe::Result<(RecordBatch, String)> {
    let folder = tempfile::tempdir().unwrap();
    let report = Conversion::new([location], folder.path().join("out.arrows")).with_csv(csv).run()?;
    Ok((read(&folder.path().join("out.arrows")), report.notes.join("\n")))
}

pub fn cells(batch: &RecordBatch) -> String {
    crate::support::sql::rows(batch).iter().map(|row| row.join(" ")).collect::<Vec<_>>().join("; ")
}
