//! Finds the live table that contains a path. Every command and binding checks here before it treats a path as a plain
//! file or folder.
//!
//! A table's folder also holds replaced and uncommitted files, and only its log distinguishes them from live data.

use std::collections::HashSet;
use std::sync::Arc;

use futures::future::join_all;
use object_store::ObjectStore;
use object_store::path::Path;

use super::names::{DATA, DataName, file_name};
use super::snapshot::newest;
use super::{Folder, Snapshot};
use crate::error::{Error, LogDamage, Result};
use crate::store::local::{is_whole_file_system, resolve};

/// Resolves symbolic links in `path`, if `store` is the local file system.
fn real_path(store: &Arc<dyn ObjectStore>, path: &Path) -> Path {
    let local = is_whole_file_system(store.as_ref()).then(|| Folder::new(store.clone(), path.clone()).local).flatten();
    local.and_then(|local| Path::from_absolute_path(resolve(&local).ok()?).ok()).unwrap_or_else(|| path.clone())
}

/// Returns whether `folder` has a log. Credentials may allow PUT but not LIST; that is treated as a plain folder.
pub(crate) async fn has_log(folder: &Folder) -> bool {
    folder.log().await.is_ok_and(|log| newest(&log).is_some())
}

/// Returns the nearest live table whose folder is `path` or one of its ancestors.
async fn table_around(store: &Arc<dyn ObjectStore>, path: &Path) -> Option<Folder> {
    let path = real_path(store, path);
    let levels = (0..=path.parts().count()).rev();
    let folders = Vec::from_iter(levels.map(|len| Folder::new(store.clone(), path.parts().take(len).collect())));
    let logs = join_all(folders.iter().map(has_log)).await;
    folders.into_iter().zip(logs).find_map(|(folder, has_log)| has_log.then_some(folder))
}

fn parent(path: &Path) -> Path {
    path.parts().take(path.parts().count().saturating_sub(1)).collect()
}

fn name(table: &Folder) -> String {
    table.name("").trim_end_matches('/').to_owned()
}

/// Fails if `path`, where a Floe file, a folder of them or a new table is about to be written, is inside a live table.
pub(crate) async fn check_output(store: &Arc<dyn ObjectStore>, path: &Path) -> Result<()> {
    match table_around(store, &parent(&real_path(store, path))).await {
        Some(table) => Err(Error::InvalidInput(format!(
            "it is inside the live table {0}, whose log says which files count; append to {0} or compact it by that name",
            name(&table)
        ))),
        None => Ok(()),
    }
}

/// Returns the folder of the table that wrote `file`, going by its path alone, or `None` if it is not a data file's.
pub(crate) fn writer_of(store: &Arc<dyn ObjectStore>, file: &Path) -> Option<Folder> {
    DataName::of_name(file_name(file.as_ref()))?;
    let folder = parent(&real_path(store, file));
    let parts = Vec::from_iter(folder.parts());
    let data = parts.iter().rposition(|part| !part.as_ref().contains('=')).filter(|&at| parts[at].as_ref() == DATA)?;
    Some(Folder::new(store.clone(), parts[..data].iter().cloned().collect()))
}

/// How much a check of plain files may cost.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Search {
    /// Makes no request, unless a file is named like a live table's data file.
    Names,
    /// Also makes a request for each ancestor folder, which finds the files that a table has adopted.
    Upward,
}

/// Fails if any of `files`, which were found beneath `folder` and are about to be read as a plain table, is a live
/// table's.
pub(crate) async fn check_inputs(
    store: &Arc<dyn ObjectStore>,
    folder: &Path,
    files: &[&Path],
    search: Search,
) -> Result<()> {
    let part_of = |table: &Folder| {
        Err(Error::InvalidInput(format!(
            "{} is a live table, whose log says which files count; name it by itself, and pick a partition with WHERE",
            name(table)
        )))
    };
    if let Some(table) = files.iter().find_map(|file| writer_of(store, file)) {
        return if has_log(&table).await { part_of(&table) } else { Err(lost_log(&table)) };
    }
    if !files.is_empty()
        && search == Search::Upward
        && let Some(table) = table_around(store, folder).await
        && let Some(snapshot) = Snapshot::latest(&table, None).await?
    {
        let known: HashSet<Path> = snapshot.paths().map(|path| table.location(path)).collect::<Result<_>>()?;
        if files.iter().any(|file| known.contains(&real_path(store, file))) {
            return part_of(&table);
        }
    }
    Ok(())
}

pub(crate) fn lost_log(table: &Folder) -> Error {
    Error::DamagedLog(LogDamage::Lost { table: name(table) })
}
