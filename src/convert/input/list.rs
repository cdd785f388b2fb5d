//! Finds the files in folders.

use std::ffi::OsStr;
use std::io;
use std::path::Path;

use crate::convert::location::Location;
use crate::error::{At, Error, Result};

/// The folder name that Hive gives a null.
const HIVE_NULL: &str = "__HIVE_DEFAULT_PARTITION__";

/// A file to read.
pub(in crate::convert) struct Entry {
    pub location: Location,
    /// The values that folders named `column=value` give it.
    pub partition: Vec<(String, Option<String>)>,
}

pub(in crate::convert) struct Listing {
    pub entries: Vec<Entry>,
    pub notes: Vec<String>,
}

/// The files that `locations` name. Those in a folder come in the order of their paths.
pub(in crate::convert) fn list(locations: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Result<Listing> {
    let locations = locations.into_iter().map(|text| Location::parse(text.as_ref())).collect::<Result<Vec<_>>>()?;
    if locations.is_empty() {
        return Err(Error::InvalidArgument("there is no input".into()));
    }
    let (mut entries, mut notes) = (Vec::new(), Vec::new());
    for location in &locations {
        let mut found = match location {
            Location::Path(path) if path.is_dir() => walk(path).at(location)?,
            Location::Remote(remote) if remote.is_folder => remote
                .list()
                .at(location)?
                .into_iter()
                .map(|(remote, names)| (Location::Remote(remote), names))
                .collect(),
            _ => {
                entries.push(Entry { location: location.clone(), partition: Vec::new() });
                continue;
            }
        };
        // Writers mark their bookkeeping, and their unfinished files, with a dot or an underscore.
        let hidden = |name: &String| name.starts_with(['.', '_']) && !name.contains('=');
        found.retain(|(_, names)| !names.iter().any(hidden));
        let unknown: Vec<_> = found.extract_if(.., |(file, _)| file.format().is_err()).collect();
        if let Some((file, _)) = unknown.first() {
            notes.push(format!(
                "{location}: left out {} files whose names tell no format, such as {file}",
                unknown.len()
            ));
        }
        if found.is_empty() {
            return Err(Error::InvalidInput("the folder has no file of a known format".into())).at(location);
        }
        found.sort_by(|a, b| a.1.cmp(&b.1));
        entries.extend(found.into_iter().map(|(location, names)| Entry { location, partition: partition(&names) }));
    }
    Ok(Listing { entries, notes })
}

/// The files under `folder`, each with the names on the way to it.
fn walk(folder: &Path) -> io::Result<Vec<(Location, Vec<String>)>> {
    let mut files = Vec::new();
    for entry in walkdir::WalkDir::new(folder).follow_links(true) {
        let entry = entry?;
        if entry.file_type().is_file() {
            let names = entry.path().strip_prefix(folder).into_iter().flatten();
            files
                .push((Location::Path(entry.path().into()), names.map(|name| name.to_string_lossy().into()).collect()));
        }
    }
    Ok(files)
}

fn partition(names: &[String]) -> Vec<(String, Option<String>)> {
    let folders = names.iter().take(names.len().saturating_sub(1));
    let decode = |text: &str| percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned();
    let pairs = folders.filter_map(|name| name.split_once('='));
    pairs.map(|(column, value)| (decode(column), (value != HIVE_NULL).then(|| decode(value)))).collect()
}
