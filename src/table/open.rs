//! Opens a table: lists its files, and infers its columns and partitions from their footers or from its log.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use object_store::ObjectMeta;

use super::TableEnv;
use super::listing::{Listing, Members, partition_names};
use super::location::TableLocation;
use super::log::Snapshot;
use super::schema::infer;
use super::schema::infer::Footers;
use super::schema::partitions::recorded_type;
use crate::error::{At, Error, Result};
use crate::store::object::Object;

/// How many footers are read at once, unless a SQL session says otherwise.
pub(crate) const CONCURRENT_FOOTERS: usize = 32;

/// A table's columns: first those that its files store, and then those that only partition folders name.
#[derive(Clone, Debug)]
pub(crate) struct TableColumns {
    pub schema: SchemaRef,
    /// The number of stored columns.
    pub stored: usize,
}

impl TableColumns {
    /// Takes the columns of `schema` that are not `partitions`, and adds those. They are nullable, as a Hive folder can
    /// name a null.
    fn new(schema: &Schema, partitions: Vec<(String, DataType)>) -> Self {
        let is_stored = |field: &&FieldRef| partitions.iter().all(|(name, _)| name != field.name());
        let mut fields = Vec::from_iter(schema.fields().iter().filter(is_stored).cloned());
        let stored = fields.len();
        fields.extend(partitions.into_iter().map(|(name, data_type)| Arc::new(Field::new(name, data_type, true))));
        Self { schema: Arc::new(Schema::new_with_metadata(fields, schema.metadata().clone())), stored }
    }

    /// Returns the columns that a live table has at one commit.
    pub fn of_commit(snapshot: &Snapshot) -> Result<Self> {
        let head = snapshot.with_columns()?;
        Ok(Self::new(
            &head.schema,
            head.partitions.iter().map(|field| (field.name().clone(), field.data_type().clone())).collect(),
        ))
    }

    pub fn partitions(&self) -> &[FieldRef] {
        &self.schema.fields()[self.stored..]
    }
}

/// A table's files at the time that it is opened.
pub(crate) struct Survey {
    pub locations: Vec<TableLocation>,
    /// The files at each location.
    files: Vec<Vec<Object>>,
    /// The newest commit, if the table is one live table. `files` is then empty.
    pub live: Option<Arc<Snapshot>>,
}

/// Returns the type of a partition column for which no file has recorded one.
pub(crate) fn text_partition() -> DataType {
    DataType::Dictionary(DataType::UInt16.into(), DataType::Utf8.into())
}

impl Survey {
    /// Lists `locations`, of which there must be at least one.
    pub async fn new(locations: Vec<TableLocation>, listing: &Listing<'_>) -> Result<Self> {
        let mut files = Vec::new();
        for location in &locations {
            match listing.members(location).await.at(location.name())? {
                Members::Live(snapshot) if locations.len() == 1 => {
                    return Ok(Self { locations, files, live: Some(snapshot) });
                }
                members => {
                    files.push(listing.objects_of(location, members)?.into_iter().map(|(object, _)| object).collect())
                }
            }
        }
        Ok(Self { locations, files, live: None })
    }

    /// Returns the index of the first location that has no file.
    pub fn first_empty(&self) -> Option<usize> {
        self.files.iter().position(Vec::is_empty)
    }

    /// Returns the file, if the table is a single file that its location names.
    pub fn named_file(&self) -> Option<ObjectMeta> {
        let ([location], [files]) = (&self.locations[..], &self.files[..]) else { return None };
        files.iter().find(|file| file.meta.location == location.prefix).map(|file| file.meta.clone())
    }

    /// Fails unless the files are in folders for the `expected` partition columns.
    fn check_partitions(&self, expected: &[String]) -> Result<()> {
        if expected.is_empty() {
            return Ok(());
        }
        let mismatch = |location: &TableLocation, found: &[String]| {
            Err(Error::InvalidArgument(format!("{location} is partitioned by {found:?}, and not by {expected:?}")))
        };
        if let Some(head) = self.live.as_deref().map(Snapshot::head).filter(|head| head.has_columns()) {
            let found = Vec::from_iter(head.partitions.iter().map(|field| field.name().clone()));
            return if found == expected { Ok(()) } else { mismatch(&self.locations[0], &found) };
        }
        for (location, files) in self.locations.iter().zip(&self.files).filter(|(_, files)| !files.is_empty()) {
            let found = partition_names(location, files)?;
            if !found.starts_with(expected) {
                return mismatch(location, &found);
            }
        }
        Ok(())
    }

    /// Infers the columns from the files. The partitions are those `given`, or else those of the folders.
    pub async fn infer(&self, env: &TableEnv, given: &[String], concurrency: usize) -> Result<TableColumns> {
        if let Some(snapshot) = &self.live {
            self.check_partitions(given)?;
            return TableColumns::of_commit(snapshot).at(self.locations[0].name());
        }
        let footers = infer::footers(&env.files, self.files.concat(), concurrency).await?;
        let schema = infer::schema(env, &footers).await?;
        let names =
            if given.is_empty() { partition_names(&self.locations[0], &self.files[0])? } else { given.to_vec() };
        self.check_partitions(&names)?;
        Ok(TableColumns::new(&schema, partition_columns(names, &schema, &footers)))
    }

    /// Takes the columns from `schema`. The partitions are those `given`, or else those of a live table's log.
    pub fn declare(&self, schema: &Schema, given: &[String]) -> Result<TableColumns> {
        self.check_partitions(given)?;
        let logged = self.live.iter().flat_map(|live| &live.head().partitions).map(|field| field.name());
        let logged = logged.filter(|name| given.is_empty() && schema.index_of(name).is_ok());
        let typed = |name: &String| Ok((name.clone(), schema.field_with_name(name)?.data_type().clone()));
        Ok(TableColumns::new(schema, given.iter().chain(logged).map(typed).collect::<Result<_>>()?))
    }
}

/// Returns the folder `names` that become partition columns of a table whose files have `schema`, with their types.
pub(crate) fn partition_columns(mut names: Vec<String>, schema: &Schema, footers: &Footers) -> Vec<(String, DataType)> {
    // A column that every file also stores is read from the files. But an insert can omit only the innermost
    // partitions, so any other such column is read from its folder name instead.
    let schemas = || footers.iter().map(|(_, footer)| footer.metadata.schema().as_ref());
    let not_in_all = Vec::from_iter(
        names.iter().filter(|name| schemas().any(|file_schema| file_schema.index_of(name).is_err())).cloned(),
    );
    while names.pop_if(|name| !not_in_all.contains(name)).is_some() {}
    let typed = |name: String| {
        let stored = schema
            .field_with_name(&name)
            .ok()
            .filter(|_| not_in_all.contains(&name))
            .map(|field| field.data_type().clone());
        let data_type = recorded_type(&name, schemas()).or(stored);
        (name, data_type.unwrap_or_else(text_partition))
    };
    names.into_iter().map(typed).collect()
}
