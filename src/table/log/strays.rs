//! Reports stray files: files in a table's folder that its log does not list. They are never read or deleted.

use std::collections::HashSet;
use std::time::SystemTime;

use super::folder::walk;
use super::names::{DATA, DataName};
use super::{Folder, Snapshot};
use crate::error::Result;
use crate::table::find::is_hidden;
use crate::table::format::Format;

/// With more adopted files than this, listing a remote table's top level would take several requests.
const ONE_PAGE: usize = 900;

fn is_table_file(path: &str, snapshot: &Snapshot) -> bool {
    DataName::parse(path).is_some_and(|name| name.table == snapshot.head().id)
}

/// Returns a warning about the `paths` that look like data but do not belong to the table, or `None` if there are none.
pub(crate) fn note<'a>(folder: &Folder, snapshot: &Snapshot, paths: impl Iterator<Item = &'a str>) -> Option<String> {
    let may_be_data = |path: &&str| {
        let name = path.rsplit('/').next().unwrap_or_default();
        !is_table_file(path, snapshot)
            && !path.split('/').any(is_hidden)
            && (Format::of(name).is_ok() || Format::lacks_extension(name))
    };
    let mut strays: Vec<&str> = paths.filter(may_be_data).collect();
    if !strays.is_empty() {
        let known: HashSet<&str> =
            snapshot.paths().flat_map(|path| [path, path.split_inclusive('/').next().unwrap_or(path)]).collect();
        strays.retain(|path| !known.contains(path));
    }
    let first = folder.name(strays.iter().min()?);
    let which =
        if let more @ 1.. = strays.len() - 1 { format!("{first} and {more} more are") } else { format!("{first} is") };
    Some(format!("{which} in the table's folder but not in its log, and not read; `floe append` adds a file's rows"))
}

/// The modification times of a local table's folder and of its `data/`. They change when a file is added directly to
/// either.
pub(crate) type Stamp = [Option<SystemTime>; 2];

pub(crate) fn stamp(folder: &Folder) -> Stamp {
    ["", DATA].map(|name| folder.local.as_ref()?.join(name).metadata().ok()?.modified().ok())
}

/// Looks for stray files cheaply enough for a query: in all of a local folder, but only at the top level of a remote
/// one. Returns a warning if there are any.
pub(crate) async fn quick_check(folder: &Folder, snapshot: &Snapshot) -> Result<Option<String>> {
    let mut paths = Vec::new();
    if let Some(local) = &folder.local {
        walk(local, "", &mut |path, _| paths.push(path));
    } else if snapshot.paths().filter(|path| !path.starts_with(DATA)).count() <= ONE_PAGE {
        let listed = folder.store.list_with_delimiter(Some(&folder.prefix)).await?;
        let folders = listed.common_prefixes.iter().filter_map(|path| path.filename()).filter(|&name| name != DATA);
        let files = listed.objects.iter().filter(|file| file.size > 0).filter_map(|file| file.location.filename());
        paths.extend(folders.map(|name| format!("{name}/")).chain(files.map(str::to_owned)));
    }
    Ok(note(folder, snapshot, paths.iter().map(String::as_str)))
}
