//! Expands paths, folders and glob patterns into the list of input files.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::Arc;

use glob::Pattern;

use crate::convert::location::Location;
use crate::error::{At, Error, Result};
use crate::file::Source;
use crate::store::blocking::block_on;
use crate::store::remote::Remote;
use crate::table::find;
use crate::table::find::Found;
use crate::table::format::Format;
use crate::table::log::owner::Search;
use crate::table::log::{Folder, Snapshot, owner};
use crate::table::schema::partitions;

/// A file to read.
pub(in crate::convert) struct InputFile {
    pub location: Location,
    /// The file's format, or `None` if neither its name nor a listing has shown it.
    pub format: Option<Format>,
    /// The file's Hive partition values, from folders named `column=value`.
    pub partition: Vec<(String, Option<String>)>,
    /// The folder and newest commit, if the input is a live table.
    pub live: Option<(Folder, Arc<Snapshot>)>,
}

#[derive(Default)]
pub(in crate::convert) struct Listing {
    pub entries: Vec<InputFile>,
    pub notes: Vec<String>,
}

/// Lists the files that `locations` name. The files of a folder are sorted by path.
pub(in crate::convert) fn list(locations: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Result<Listing> {
    let (mut listing, mut named) = (Listing::default(), Vec::new());
    for text in locations {
        let (text, mut location) = (text.as_ref(), Location::parse(text.as_ref())?);
        if location.has_log().at(&location)? {
            let folder = location.folder()?;
            let live = block_on(Snapshot::latest(&folder, None))?.map(|snapshot| (folder, snapshot));
            listing.entries.push(InputFile { format: Some(Format::Floe), location, partition: Vec::new(), live });
        } else if !listing.add_all_beneath(text, &mut location).at(&location)? {
            named.extend((format_of_named(&location) == Some(Format::Floe)).then(|| location.clone()));
            listing.entries.push(InputFile {
                format: format_of_named(&location),
                location,
                partition: Vec::new(),
                live: None,
            });
        }
    }
    if listing.entries.is_empty() {
        return Err(Error::InvalidArgument("there is no input".into()));
    }
    // A shell expands `table/*` itself, and then no listing shows the table's log.
    if let [first @ Location::Path(_), _, ..] = &named[..] {
        check_outside_tables(first, named.iter().filter(|file| matches!(file, Location::Path(_))))?;
    }
    if let [InputFile { location: Location::Path(path), format: Some(Format::Parquet), .. }, _, ..] =
        &listing.entries[..]
        && listing.notes.is_empty()
    {
        listing.notes.extend(path.parent().and_then(table_around));
    }
    Ok(listing)
}

/// Returns the format of an explicitly named file. A name such as `log.txt` counts as CSV here, though not when it is
/// found in a folder.
fn format_of_named(location: &Location) -> Option<Format> {
    let name = location.to_string().to_lowercase();
    let is_text = [".txt", ".dat"].iter().any(|extension| name.trim_end_matches(".gz").ends_with(extension));
    location.format().ok().or(is_text.then_some(Format::CSV))
}

impl Listing {
    /// Adds the files of a folder or pattern. Returns `false` if `location` is neither.
    fn add_all_beneath(&mut self, text: &OsStr, location: &mut Location) -> Result<bool> {
        let exists = match location {
            Location::Path(path) if path.is_dir() => true,
            Location::Path(path) if !path.exists() => false,
            Location::Remote(remote) if remote.is_folder => true,
            Location::Remote(remote) if !remote.is_web() => match remote.look_up()? {
                Some(1..) => return Ok(false),
                // Without permission to list, treat the location as a missing or empty object.
                _ => remote.list(false).is_ok_and(|found| found.iter().any(|(_, size)| *size > 0)),
            },
            _ => return Ok(false),
        };
        let literal = if exists { beneath(location, None)? } else { Vec::new() };
        let pattern = text.to_str().filter(|_| literal.is_empty()).map(find::split_pattern).transpose()?.flatten();
        match pattern {
            Some((folder, pattern)) => {
                let base = Location::parse(folder.as_ref())?;
                self.add(location, &base, Some(&pattern), beneath(&base, Some(&pattern))?)?;
            }
            None if exists => self.add(location, location, None, literal)?,
            None => return Ok(false),
        }
        Ok(true)
    }

    /// Adds the files in `found`, which is the listing of `base` for `location`.
    fn add(
        &mut self,
        location: &Location,
        base: &Location,
        pattern: Option<&Pattern>,
        found: Vec<Found<Location>>,
    ) -> Result<()> {
        let (mut known, mut unknown, folder) = (Vec::new(), Vec::new(), &location.to_string());
        for found in find::filter_data_files(folder, pattern, found, &mut self.notes)? {
            let format = match if pattern.is_some() { format_of_named(&found.file) } else { found.file.format().ok() } {
                None if pattern.is_some() || Format::lacks_extension(found.name()) => {
                    Format::of_start(&start_of(&found).at(found.path())?)
                }
                told => told,
            };
            if format.is_some() { known.push((found, format)) } else { unknown.push(found) }
        }
        // Text has no magic number, so unknown files count as CSV only if no file has a known format.
        if known.is_empty() {
            let may_be_text = |found: &mut Found<Location>| pattern.is_some() || Format::lacks_extension(found.name());
            known.extend(unknown.extract_if(.., may_be_text).map(|found| (found, Some(Format::CSV))));
        }
        if known.is_empty() {
            let reason = if pattern.is_some() {
                "no file matches it; * stays within a folder, and ** goes into folders; a pattern for folders ends with /"
            } else {
                "the folder has no file of a known format"
            };
            return Err(io::Error::new(io::ErrorKind::NotFound, reason).into());
        }
        check_outside_tables(
            base,
            known.iter().filter(|(_, format)| *format == Some(Format::Floe)).map(|(found, _)| &found.file),
        )?;
        self.notes.extend(find::left_out(folder, "of no known format", &unknown));
        let entry = |(Found { names, file, .. }, format): (Found<Location>, _)| {
            let folders = names[..names.len() - 1].iter().filter_map(|name| partitions::parse(name));
            InputFile {
                location: file,
                format,
                live: None,
                partition: folders.map(|(column, value)| (column.into(), value.map(Into::into))).collect(),
            }
        };
        self.entries.extend(known.into_iter().map(entry));
        Ok(())
    }
}

/// Fails if any of the Floe `files` beneath `base` is a live table's.
fn check_outside_tables<'a>(base: &Location, files: impl Iterator<Item = &'a Location>) -> Result<()> {
    let Ok(base) = base.folder() else { return Ok(()) };
    let paths = Vec::from_iter(files.filter_map(|file| Some(file.folder().ok()?.prefix)));
    block_on(owner::check_inputs(&base.store, &base.prefix, &Vec::from_iter(&paths), Search::Upward))
}

fn start_of(found: &Found<Location>) -> Result<bytes::Bytes> {
    let start = 0..found.size.min(Format::MARK_LEN);
    Ok(match &found.file {
        Location::Path(path) => File::open(path)?.read(start)?,
        Location::Remote(remote) => remote.source()?.read(start)?,
        Location::Standard => bytes::Bytes::new(),
    })
}

/// Lists a superset of the files beneath `folder` that can match `pattern`.
fn beneath(folder: &Location, pattern: Option<&Pattern>) -> Result<Vec<Found<Location>>> {
    let depth = pattern.and_then(find::depth);
    match folder {
        Location::Path(path) => Ok(walk(path, depth, pattern.is_some())?),
        Location::Remote(remote) => {
            let located = |(file, size): (Remote, u64)| {
                let names =
                    file.path.prefix_match(&remote.path).into_iter().flatten().map(|part| part.as_ref().to_owned());
                Found { names: names.collect(), size, file: Location::Remote(file) }
            };
            Ok(remote.list(depth == Some(1))?.into_iter().map(located).collect())
        }
        Location::Standard => Ok(Vec::new()),
    }
}

/// Lists a local folder recursively. A hidden folder is listed as an empty file, since its name can reveal a table
/// format.
fn walk(folder: &Path, depth: Option<usize>, enters_hidden: bool) -> io::Result<Vec<Found<Location>>> {
    let (mut found, mut entries) = (
        Vec::new(),
        walkdir::WalkDir::new(folder)
            .follow_links(true)
            .min_depth(1)
            .max_depth(depth.unwrap_or(usize::MAX))
            .into_iter(),
    );
    while let Some(entry) = entries.next().transpose()? {
        let (kind, is_hidden) = (entry.file_type(), find::is_hidden(&entry.file_name().to_string_lossy()));
        if kind.is_file() || kind.is_dir() && is_hidden {
            let names = entry
                .path()
                .strip_prefix(folder)
                .into_iter()
                .flatten()
                .map(|name| name.to_string_lossy().into())
                .collect();
            let size = if kind.is_file() { entry.metadata()?.len() } else { 0 };
            found.push(Found { names, size, file: Location::Path(entry.path().into()) });
        }
        if kind.is_dir() && is_hidden && !enters_hidden {
            entries.skip_current_dir();
        }
    }
    Ok(found)
}

/// Returns a warning if `folder` is, or is inside, a Delta Lake, Hudi or Iceberg table.
fn table_around(folder: &Path) -> Option<String> {
    let folder = std::path::absolute(folder.join(".")).ok()?;
    let is_part =
        |folder: &Path| folder.file_name().is_some_and(|name| name == "data" || name.to_string_lossy().contains('='));
    let parts = folder.ancestors().take_while(|folder| is_part(folder)).count();
    let root = folder.ancestors().nth(parts)?;
    let logs =
        ["_delta_log", ".hoodie"].into_iter().filter(|log| root.join(log).is_dir()).map(|log| vec![log.to_owned()]);
    let files = root.join("metadata").read_dir().into_iter().flatten().flatten();
    let files = files.map(|file| vec!["metadata".to_owned(), file.file_name().to_string_lossy().into()]);
    let (format, _) = logs.chain(files).find_map(|names| find::table_format(&names))?;
    Some(format!("{} {}", folder.display(), find::stale_rows(format)))
}
