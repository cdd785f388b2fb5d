//! Decides which files in a folder belong to its table. Conversions and queries share these rules.

use std::collections::BTreeSet;

use glob::{MatchOptions, Pattern};

use super::format::Format;
use crate::error::{Error, Result};

const WITHIN_A_LEVEL: MatchOptions =
    MatchOptions { case_sensitive: true, require_literal_separator: true, require_literal_leading_dot: false };

/// One entry of a folder listing.
pub(crate) struct Found<T> {
    /// The components of the entry's relative path: its folders, and then its name.
    pub names: Vec<String>,
    pub size: u64,
    pub file: T,
}

impl<T> Found<T> {
    pub fn name(&self) -> &str {
        self.names.last().map_or("", String::as_str)
    }

    pub fn path(&self) -> String {
        self.names.join("/")
    }
}

/// Splits a glob such as `logs/2024-*/*.csv` into the folder `logs/` and a pattern for the paths beneath it. Returns
/// `None` if `location` has no `*`, `?` or `[`.
pub(crate) fn split_pattern(location: &str) -> Result<Option<(&str, Pattern)>> {
    let path = location.find("://").map_or(0, |scheme| scheme + "://".len());
    let Some(first) = location[path..].find(['*', '?', '[']) else { return Ok(None) };
    let (folder, pattern) =
        location.split_at(location[..path + first].rfind(std::path::is_separator).map_or(0, |end| end + 1));
    let malformed = |error: glob::PatternError| {
        Error::InvalidArgument(format!("the pattern {pattern:?} is malformed: {}", error.msg))
    };
    Ok(Some((if folder.is_empty() { "./" } else { folder }, Pattern::new(pattern).map_err(malformed)?)))
}

/// Returns how many levels deep `pattern` can match, or `None` if there is no limit.
pub(crate) fn depth(pattern: &Pattern) -> Option<usize> {
    let text = pattern.as_str();
    (!text.contains("**") && !text.ends_with('/')).then(|| text.split('/').count())
}

/// Returns whether `name` is hidden. Writers prefix their bookkeeping and unfinished files with a dot or an underscore,
/// but `_id=7` is a partition.
pub(crate) fn is_hidden(name: &str) -> bool {
    name.starts_with(['.', '_']) && !name.contains('=')
}

/// Returns whether a path matches `pattern`. A pattern that ends with `/` matches folders, and so everything in them.
fn matches(pattern: &Pattern, names: &[String]) -> bool {
    match pattern.as_str().ends_with('/') {
        true => (1..names.len()).any(|len| pattern.matches_with(&(names[..len].join("/") + "/"), WITHIN_A_LEVEL)),
        false => pattern.matches_with(&names.join("/"), WITHIN_A_LEVEL),
    }
}

/// Returns whether `pattern` explicitly matches a hidden name, by including its dot or underscore.
fn spells_out(pattern: &Pattern, name: &str) -> bool {
    pattern.as_str().split('/').any(|part| is_hidden(part) && Pattern::new(part).is_ok_and(|part| part.matches(name)))
}

/// Detects a path into the log of a table format. Returns the format's name, and how many of `names` lead to the
/// table's folder.
pub(crate) fn table_format(names: &[String]) -> Option<(&'static str, usize)> {
    names.iter().enumerate().find_map(|(level, name)| match (name.as_str(), &names[level + 1..]) {
        ("_delta_log", _) => Some(("Delta", level)),
        ("_floe", rest) if rest.iter().all(|name| name.ends_with(".commit")) => Some(("Floe", level)),
        (".hoodie", _) => Some(("Hudi", level)),
        ("metadata", [file]) if file.trim_end_matches(".gz").ends_with(".metadata.json") => Some(("Iceberg", level)),
        _ => None,
    })
}

pub(crate) fn stale_rows(format: &str) -> String {
    format!("belongs to a table in {format}'s format, whose files also hold the rows that were changed or deleted")
}

/// Keeps the entries of `found` that may be data files of the table at `folder`, sorted by path.
pub(crate) fn filter_data_files<T>(
    folder: &str,
    pattern: Option<&Pattern>,
    mut found: Vec<Found<T>>,
    notes: &mut Vec<String>,
) -> Result<Vec<Found<T>>> {
    let table =
        |found: &Found<T>| table_format(&found.names).map(|(format, len)| (format, found.names[..len].to_vec()));
    let tables: BTreeSet<_> = found.iter().filter_map(table).collect();
    found.sort_by(|a, b| a.names.cmp(&b.names));

    // An object store has no folders, so tools create an empty object as a folder marker.
    let marks_a_folder = |at: usize| found.get(at + 1).is_some_and(|next| next.names.starts_with(&found[at].names));
    let is_marker = |at: usize| {
        found[at].size == 0
            && (marks_a_folder(at)
                || Format::of(found[at].name()).is_err() && !found[at].name().starts_with(|c: char| c.is_ascii_digit()))
    };
    let mut markers = Vec::from_iter((0..found.len()).map(is_marker)).into_iter();
    found.retain(|Found { names, .. }| {
        markers.next() == Some(false)
            && names.iter().all(|name| !is_hidden(name) || pattern.is_some_and(|pattern| spells_out(pattern, name)))
            && pattern.is_none_or(|pattern| matches(pattern, names))
    });

    for (format, root) in &tables {
        if *format == "Floe" && found.iter().any(|file| file.names.starts_with(root)) {
            let table = [folder.trim_end_matches('/')].into_iter().chain(root.iter().map(String::as_str));
            let table = Vec::from_iter(table).join("/");
            return Err(Error::InvalidInput(format!(
                "{table} is a live table, whose log says which files count; name it by itself"
            )));
        }
        let is_data = |file: &&Found<T>| {
            file.names.starts_with(root)
                && Format::of(file.name()).is_ok_and(|file_format| file_format == Format::Parquet)
        };
        let Some(file) = found.iter().find(is_data) else { continue };
        let warning = format!("{} {}", file.path(), stale_rows(format));
        if pattern.is_none() {
            let advice =
                "export the table with a tool that reads its log, or name the files by a pattern to read them all";
            return Err(Error::InvalidInput(format!("{warning}; {advice}")));
        }
        notes.push(format!("{folder}: {warning}"));
    }
    let empty: Vec<_> = found.extract_if(.., |file| file.size == 0).collect();
    notes.extend(left_out(folder, "empty", &empty));
    Ok(found)
}

/// Returns a warning that `files` were left out because they are `what`, or `None` if there are no files.
pub(crate) fn left_out<T>(folder: &str, what: &str, files: &[Found<T>]) -> Option<String> {
    match files {
        [] => None,
        [only] => Some(format!("{folder}: left out {}, which is {what}", only.path())),
        [first, ..] => {
            Some(format!("{folder}: left out {} files that are {what}, such as {}", files.len(), first.path()))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn of_many_tables_with_a_log_the_first_by_name_is_reported() {
        let files = (100..200).flat_map(|number| ["_delta_log", "0.parquet"].map(|name| (number, name)));
        let found =
            files.map(|(number, name)| Found { names: vec![format!("t{number}"), name.into()], size: 1, file: () });
        let error = filter_data_files("lake", None, found.collect(), &mut Vec::new())
            .err()
            .expect("a log is refused")
            .to_string();
        assert!(error.contains("t100/0.parquet"), "{error}");
    }
}
