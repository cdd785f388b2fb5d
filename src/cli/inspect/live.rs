//! The text and JSON output of `floe inspect` for a live table.

use std::io::{self, Write};

use serde_json::{Value, json};

use crate::cli::terminal::{escape, size, table};
use crate::live::Description;

pub(super) fn json(live: &Description) -> Value {
    let columns = live.schema.fields().iter().map(|field| {
        json!({"name": field.name(), "type": field.data_type().to_string(), "nullable": field.is_nullable(), "metadata": field.metadata()})
    });
    json!({
        "commit": live.commit,
        "rows": live.rows(),
        "bytes": live.bytes(),
        "sorted_by": live.sort_key,
        "partitioned_by": live.partitions,
        "options": live.settings,
        "metadata": live.schema.metadata(),
        "columns": Vec::from_iter(columns),
        "files": Vec::from_iter(live.files.iter().map(|file| json!({"path": file.path, "rows": file.rows, "bytes": file.bytes}))),
        "removed_files": live.removed,
        "notes": live.notes,
    })
}

pub(super) fn print(out: &mut impl Write, name: &str, live: &Description) -> io::Result<()> {
    let (rows, files, commit) = (live.rows(), live.files.len(), live.commit);
    writeln!(out, "{name}: {rows} rows in {files} files, {}, at commit {commit}", size(live.bytes()))?;
    let options = Vec::from_iter(live.settings.iter().map(|(option, setting)| format!("{option} {setting}")));
    for (what, list) in
        [("sorted by", &live.sort_key), ("partitioned by", &live.partitions), ("written with", &options)]
    {
        if !list.is_empty() {
            writeln!(out, "{what} {}", escape(&list.join(", ")))?;
        }
    }
    if !live.removed.is_empty() {
        writeln!(out, "{} replaced files wait for `floe compact` to remove them", live.removed.len())?;
    }
    writeln!(out)?;
    let columns = live.schema.fields().iter().map(|field| vec![field.name().clone(), field.data_type().to_string()]);
    table(out, 2, &["column", "type"], &Vec::from_iter(columns))
}
