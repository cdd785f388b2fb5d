//! Lists a table's files, with the values that their Hive partition folders give them.
//!
//! A listing always asks the store or the log. It is never cached, so a scan sees the files that a folder has gained.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, StringArray};
use arrow::compute::cast_with_options;
use arrow::datatypes::{FieldRef, Schema};
use futures::TryStreamExt;
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStoreExt};

use super::find::Found;
use super::format::Format;
use super::location::TableLocation;
use super::log::commits::ReadContext;
use super::log::names::LOG;
use super::log::owner::Search;
use super::log::{Folder, Snapshot, owner};
use super::schema::partitions;
use super::{TableEnv, find};
use crate::column::STRICT;
use crate::error::{Error, Result};
use crate::file::predicate::Predicate;
use crate::store::object::Object;

/// The value of each partition column for one folder, as an array of one row.
pub(crate) type PartitionValues = Arc<[ArrayRef]>;

/// One of a table's files.
#[derive(Clone)]
pub(crate) struct TableFile {
    pub object: Object,
    pub partition: PartitionValues,
    /// The number of rows, if a log records it.
    pub rows: Option<u64>,
}

/// The part of a scan's filter that can rule out whole files.
pub(crate) trait FileFilter: Sync {
    /// Returns whether the filter has an equality on the partition column at `level`. Its few folders are then listed
    /// one by one.
    fn pins(&self, level: usize) -> bool;

    /// Returns whether rows with these partition values may pass. With `only`, the other columns' values are unknown.
    fn passes(&self, values: &[ArrayRef], only: Option<usize>) -> Result<bool>;

    /// Returns a predicate that every wanted row passes, to test against a log's statistics, and the schema that it
    /// refers to.
    fn rows(&self) -> (Predicate, &Schema);
}

/// Describes which files to list.
pub(crate) struct Listing<'a> {
    pub env: &'a TableEnv,
    /// Whether to leave out subfolders that are not partitions. It does not apply to a pattern.
    pub ignore_subdirectory: bool,
    /// The partition columns, outermost first.
    pub partitions: &'a [FieldRef],
    pub filter: Option<&'a dyn FileFilter>,
    pub read_context: ReadContext,
    /// Whether to look for a log before listing the folder. The listing would show one too.
    pub expects_log: bool,
    /// Whether the table is one file that was named, so that an empty or missing file is an error.
    pub is_one_file: bool,
}

/// What is at one location.
pub(crate) enum Members {
    Plain(Vec<ObjectMeta>),
    Live(Arc<Snapshot>),
}

impl<'a> Listing<'a> {
    /// Lists every file, at any depth.
    pub fn all(env: &'a TableEnv) -> Self {
        Self {
            env,
            ignore_subdirectory: false,
            partitions: &[],
            filter: None,
            read_context: ReadContext::default(),
            expects_log: true,
            is_one_file: false,
        }
    }

    /// Returns the files at `location` that may have wanted rows, in the table's order. A `pinned` commit is used in
    /// place of a listing.
    pub async fn files(&self, location: &TableLocation, pinned: Option<&Arc<Snapshot>>) -> Result<Vec<TableFile>> {
        let members = match pinned {
            Some(snapshot) => Members::Live(snapshot.clone()),
            None => self.members(location).await?,
        };
        if self.is_one_file && matches!(&members, Members::Plain(listed) if listed.is_empty()) {
            return Err(location.not_found().at(location.name()));
        }
        let (mut files, mut folders) = (Vec::new(), HashMap::new());
        for (object, rows) in self.objects_of(location, members)? {
            // A writer may have only just created an empty file.
            if (object.meta.size > 0 || self.is_one_file)
                && let Some(partition) = self.partition_values(location, &object.meta.location, &mut folders)?
            {
                files.push(TableFile { object, partition, rows });
            }
        }
        Ok(files)
    }

    /// Returns each member with its number of rows, if known. Files that a log's statistics rule out are left out.
    pub fn objects_of(&self, location: &TableLocation, members: Members) -> Result<Vec<(Object, Option<u64>)>> {
        match members {
            Members::Plain(listed) => {
                Ok(listed.into_iter().map(|meta| (Object::listed(location.store.clone(), meta), None)).collect())
            }
            Members::Live(snapshot) => logged_objects(&location.folder(), &snapshot, self.filter.map(FileFilter::rows)),
        }
    }

    /// Returns the partition values of the file at `path`, or `None` if they fail the filter. `known` memoises them by
    /// folder.
    fn partition_values(
        &self,
        location: &TableLocation,
        path: &Path,
        known: &mut HashMap<String, Option<PartitionValues>>,
    ) -> Result<Option<PartitionValues>> {
        let folder = path.as_ref().rsplit_once('/').map_or("", |(folder, _)| folder);
        if let Some(values) = known.get(folder) {
            return Ok(values.clone());
        }
        let values = partition_values(self.partitions, &Vec::from_iter(location.partitions(path)))?;
        let passes = self.filter.map_or(Ok(true), |filter| filter.passes(&values, None))?;
        Ok(known.entry(folder.into()).or_insert(passes.then_some(values)).clone())
    }

    /// Finds the file at `location`, the live table there, or the Floe files beneath it.
    pub async fn members(&self, location: &TableLocation) -> Result<Members> {
        let (TableLocation { store, prefix, .. }, mut named) = (location, None);
        if !location.is_folder() && !self.env.commits.knows_live(store, prefix) {
            match store.head(prefix).await {
                Ok(file) if file.size > 0 => return Ok(Members::Plain(vec![file])),
                // An empty object may be a marker for a folder.
                Ok(empty) => named = Some(empty),
                Err(object_store::Error::NotFound { .. }) => {}
                Err(error) => return Err(error.into()),
            }
        }
        let folder = location.folder();
        if location.may_be_live()
            && self.expects_log
            && let Some(snapshot) = self.env.commit(&folder, self.read_context).await?
        {
            return Ok(Members::Live(snapshot));
        }
        let objects = match self.objects(location).await {
            Ok(objects) if objects.iter().any(|object| object.size > 0) => objects,
            _ if named.is_some() => return Ok(Members::Plain(named.into_iter().collect())),
            other => other?,
        };
        if location.may_be_live() && objects.iter().any(|object| location.names(&object.location).first() == Some(&LOG))
        {
            let seen = self.env.commit(&folder, self.read_context).await?;
            if let Some(snapshot) = if seen.is_some() { seen } else { Snapshot::latest(&folder, None).await? } {
                return Ok(Members::Live(snapshot));
            }
        }
        let members = self.floe_files(location, objects).await?;
        if !location.is_web() {
            let search =
                if self.read_context.is_opening || folder.local.is_some() { Search::Upward } else { Search::Names };
            owner::check_inputs(store, prefix, &Vec::from_iter(members.iter().map(|file| &file.location)), search)
                .await?;
        }
        Ok(Members::Plain(members))
    }

    /// Lists the Floe files beneath a folder, ignoring any log.
    pub async fn plain_members(&self, location: &TableLocation) -> Result<Vec<ObjectMeta>> {
        self.floe_files(location, self.objects(location).await?).await
    }

    /// Keeps the `objects` that are the table's Floe files, sorted by path, and notes what is left out.
    async fn floe_files(&self, location: &TableLocation, objects: Vec<ObjectMeta>) -> Result<Vec<ObjectMeta>> {
        let found = |file: ObjectMeta| {
            let names = location.names(&file.location).into_iter().map(str::to_owned).collect();
            Found { names, size: file.size, file }
        };
        let (folder, pattern, mut notes) = (location.prefix.as_ref(), location.pattern.as_ref(), Vec::new());
        let mut found = find::filter_data_files(folder, pattern, objects.into_iter().map(found).collect(), &mut notes)?;
        if self.ignore_subdirectory && pattern.is_none() {
            found.retain(|found| found.names.iter().filter(|name| !name.contains('=')).count() <= 1);
        }
        let (mut members, mut others) = (Vec::new(), Vec::new());
        for found in found {
            let format = match Format::of(found.name()) {
                Err(_) if pattern.is_some() || Format::lacks_extension(found.name()) => Format::of_start(
                    &location.store.get_range(&found.file.location, 0..found.size.min(Format::MARK_LEN)).await?,
                ),
                by_name => by_name.ok(),
            };
            if format == Some(Format::Floe) { members.push(found.file) } else { others.push(found) }
        }
        notes.extend(find::left_out(folder, "not in Floe's format", &others));
        // A folder with no Floe file is left to the reader of another format, which gives its own notes.
        self.env.notes.add(notes.into_iter().filter(|_| !members.is_empty()));
        members.sort_unstable_by(|a, b| a.location.cmp(&b.location));
        Ok(members)
    }

    /// Lists at least every object beneath `location` that can match its pattern and the filter.
    async fn objects(&self, location: &TableLocation) -> Result<Vec<ObjectMeta>> {
        let store = &location.store;
        if location.pattern.as_ref().and_then(find::depth) == Some(1) {
            return Ok(store.list_with_delimiter(Some(&location.prefix)).await?.objects);
        }
        let (mut objects, mut folders) = (Vec::new(), vec![(location.prefix.clone(), 0)]);
        while let Some((folder, level)) = folders.pop() {
            let Some(filter) = self.filter.filter(|filter| level < self.partitions.len() && filter.pins(level)) else {
                objects.extend(store.list(Some(&folder)).try_collect::<Vec<_>>().await?);
                continue;
            };
            // `site = 'c:d'` is in `site=c:d` or `site=c%3Ad`, and `month = 1` in `month=01`. So the folder's name is
            // never made from the value: the names are listed, and the filter is asked about each.
            let listed = store.list_with_delimiter(Some(&folder)).await?;
            objects.extend(listed.objects);
            for folder in listed.common_prefixes {
                match folder
                    .filename()
                    .and_then(partitions::parse)
                    .filter(|(name, _)| name == self.partitions[level].name())
                {
                    Some(named)
                        if !filter.passes(
                            &partition_values(self.partitions, std::slice::from_ref(&named))?,
                            Some(level),
                        )? => {}
                    Some(_) => folders.push((folder.clone(), level + 1)),
                    None => folders.push((folder.clone(), self.partitions.len())),
                }
            }
        }
        Ok(objects)
    }
}

/// Returns the files of `snapshot` whose statistics may match `wanted`, each with its number of rows.
fn logged_objects(
    folder: &Folder,
    snapshot: &Snapshot,
    wanted: Option<(Predicate, &Schema)>,
) -> Result<Vec<(Object, Option<u64>)>> {
    let (predicate, fields) =
        wanted.map_or((Predicate::constant(true), &[][..]), |(predicate, schema)| (predicate, schema.fields()));
    let mut columns = vec![None; fields.len()];
    for column in predicate.columns().into_iter().filter(|&column| column < fields.len()) {
        let logged = snapshot.head().schema.fields().find(fields[column].name());
        columns[column] =
            logged.filter(|(_, field)| field.data_type() == fields[column].data_type()).map(|(number, _)| number);
    }
    let entries = snapshot.files().filter(|entry| entry.may_match(&predicate, &columns));
    entries.map(|entry| Ok((folder.object(entry)?, Some(entry.rows)))).collect()
}

/// Parses the value of each of `columns` from a file's `folders`. A column that has no folder is null.
pub(crate) fn partition_values(
    columns: &[FieldRef],
    folders: &[(impl AsRef<str>, Option<impl AsRef<str>>)],
) -> Result<PartitionValues> {
    let value = |field: &FieldRef| {
        let text = folders.iter().find(|(name, _)| name.as_ref() == field.name()).and_then(|(_, text)| text.as_ref());
        Ok(cast_with_options(&StringArray::from_iter([text]), field.data_type(), &STRICT)?)
    };
    columns.iter().map(value).collect()
}

/// Returns the names of the partition columns at `location`, or fails if its `files` do not all have the same ones.
pub(crate) fn partition_names(location: &TableLocation, files: &[Object]) -> Result<Vec<String>> {
    let names = |path| location.partitions(path).map(|(name, _)| name);
    let mut paths = files.iter().map(|file| &file.meta.location);
    let Some(first) = paths.next() else { return Ok(Vec::new()) };
    match paths.find(|path| !names(path).eq(names(first))) {
        Some(other) => Err(Error::InvalidInput(format!("{first} and {other} are partitioned by different columns"))),
        None => Ok(names(first).map(Cow::into_owned).collect()),
    }
}
