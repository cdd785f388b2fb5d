//! Finds a table's files, and the values that their Hive partition folders give them.
//!
//! It always asks the store. DataFusion's cache of listings never expires by default, and does not tell stores apart.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{Array, AsArray, RecordBatch, new_null_array};
use arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::{ScalarValue, plan_err};
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::error::Result;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::BinaryExpr;
use datafusion::physical_expr::utils::collect_columns;
use futures::TryStreamExt;
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt};

use super::live::commits::Occasion;
use super::live::names::LOG;
use super::live::owner::{self, Search};
use super::live::{Folder, Snapshot};
use super::schema::partitions;
use super::store::find::{self, Found};
use super::store::{Files, Format};
use crate::Error;
use crate::file::predicate::Predicate;

type Expr = Arc<dyn PhysicalExpr>;

/// Which files to find.
pub(super) struct Listing<'a> {
    pub store: &'a Arc<dyn ObjectStore>,
    /// It takes the notes on what is left out.
    pub files: &'a Files,
    /// Whether to leave out folders that are not partitions, where there is no pattern.
    pub ignore_subdirectory: bool,
    /// The partition columns, outermost first.
    pub partitions: SchemaRef,
    /// Conditions over `partitions`.
    pub filters: Vec<Expr>,
    pub occasion: Occasion,
    /// Whether to ask a folder for a log before it is listed. The listing shows one too.
    pub expects_log: bool,
}

/// What is at one URL.
pub(super) enum Members {
    Plain(Vec<ObjectMeta>),
    Live(Folder, Arc<Snapshot>),
}

/// A condition on rows, over the columns of a schema.
pub(super) type Wanted<'a> = (&'a Predicate, &'a Schema);

impl Members {
    /// Its files, but for those that the log shows to have none of the rows `wanted`. With each come its rows, if the log has them.
    pub fn objects(self, wanted: Option<Wanted<'_>>) -> Result<Vec<(ObjectMeta, Option<u64>)>> {
        let (folder, snapshot) = match self {
            Self::Plain(objects) => return Ok(objects.into_iter().map(|object| (object, None)).collect()),
            Self::Live(folder, snapshot) => (folder, snapshot),
        };
        let mut columns = Vec::new();
        if let Some((predicate, schema)) = wanted {
            columns.resize(schema.fields().len(), None);
            for column in predicate.columns() {
                let (seen, logged) = (schema.field(column), snapshot.head().schema.fields());
                columns[column] =
                    logged.find(seen.name()).filter(|(_, own)| own.data_type() == seen.data_type()).map(|(own, _)| own);
            }
        }
        let entries =
            snapshot.files().filter(|entry| wanted.is_none_or(|(predicate, _)| entry.may_match(predicate, &columns)));
        entries.map(|entry| Ok((folder.object(entry)?.meta, Some(entry.rows)))).collect()
    }
}

impl<'a> Listing<'a> {
    /// Every file, at any depth.
    pub fn all(store: &'a Arc<dyn ObjectStore>, files: &'a Files) -> Self {
        let (partitions, filters, occasion) = (Arc::new(Schema::empty()), Vec::new(), Occasion::default());
        Self { store, files, ignore_subdirectory: false, partitions, filters, occasion, expects_log: true }
    }

    /// The values of the partition columns for the file at `path`, unless they fail the filters. `known` has those of other folders.
    pub fn partition_values(
        &self,
        url: &ListingTableUrl,
        path: &Path,
        known: &mut HashMap<String, Option<Vec<ScalarValue>>>,
    ) -> Result<Option<Vec<ScalarValue>>> {
        let folder = path.as_ref().rsplit_once('/').map_or("", |(folder, _)| folder);
        if let Some(values) = known.get(folder) {
            return Ok(values.clone());
        }
        let value = |field: &Arc<Field>| {
            let folder = partition_folders(url, path).find(|(name, _)| name == field.name());
            partition_value(field, folder.and_then(|(_, text)| text).as_deref())
        };
        let values = self.partitions.fields().iter().map(value).collect::<Result<Vec<_>>>()?;
        let values = self.passes(&self.filters, &values)?.then_some(values);
        Ok(known.entry(folder.into()).or_insert(values).clone())
    }

    /// The file at `url`, the live table there, or the Floe files beneath it.
    pub async fn members(&self, url: &ListingTableUrl) -> Result<Members> {
        let (folder, mut named) = (|| Folder::new(self.store.clone(), url.prefix().clone()), None);
        if !url.is_collection() && !self.files.knows_live(self.store, url.prefix()) {
            match self.store.head(url.prefix()).await {
                Ok(file) if file.size > 0 => return Ok(Members::Plain(vec![file])),
                // It may stand for a folder.
                Ok(empty) => named = Some(empty),
                Err(object_store::Error::NotFound { .. }) => {}
                Err(error) => return Err(error.into()),
            }
        }
        let may_be_live = url.get_glob().is_none() && !url.scheme().starts_with("http");
        if may_be_live
            && self.expects_log
            && let Some(snapshot) = self.files.commit(&folder(), self.occasion).await?
        {
            return Ok(Members::Live(folder(), snapshot));
        }
        let objects = match self.objects(url).await {
            Ok(objects) if objects.iter().any(|object| object.size > 0) => objects,
            _ if named.is_some() => return Ok(Members::Plain(named.into_iter().collect())),
            other => other?,
        };
        let is_of_log =
            |object: &ObjectMeta| url.strip_prefix(&object.location).into_iter().flatten().next() == Some(LOG);
        if may_be_live && objects.iter().any(is_of_log) {
            let seen = self.files.commit(&folder(), self.occasion).await?;
            if let Some(snapshot) = if seen.is_some() { seen } else { Snapshot::latest(&folder(), None).await? } {
                return Ok(Members::Live(folder(), snapshot));
            }
        }
        let members = self.floe_files(url, objects).await?;
        if !url.scheme().starts_with("http") {
            let search =
                if self.occasion.is_opening || folder().local.is_some() { Search::Upward } else { Search::Names };
            owner::check_inputs(
                self.store,
                url.prefix(),
                &Vec::from_iter(members.iter().map(|own| &own.location)),
                search,
            )
            .await?;
        }
        Ok(Members::Plain(members))
    }

    /// The Floe files beneath a folder, whether or not it has a log.
    pub async fn plain_members(&self, url: &ListingTableUrl) -> Result<Vec<ObjectMeta>> {
        self.floe_files(url, self.objects(url).await?).await
    }

    /// Those of `objects` that are the table's, in the order of their paths.
    async fn floe_files(&self, url: &ListingTableUrl, objects: Vec<ObjectMeta>) -> Result<Vec<ObjectMeta>> {
        let found = |file: ObjectMeta| {
            let names = url.strip_prefix(&file.location).into_iter().flatten().map(str::to_owned).collect();
            Found { names, size: file.size, file }
        };
        let (folder, pattern, mut notes) = (url.prefix().as_ref(), url.get_glob().as_ref(), Vec::new());
        let mut found = find::sift(folder, pattern, objects.into_iter().map(found).collect(), &mut notes)?;
        found.retain(|found| pattern.is_some() || url.contains(&found.file.location, self.ignore_subdirectory));
        let (mut members, mut others) = (Vec::new(), Vec::new());
        for found in found {
            let format = match Format::of(found.name()) {
                Err(_) if pattern.is_some() || Format::is_untold(found.name()) => {
                    let start = self.store.get_range(&found.file.location, 0..found.size.min(Format::MARK_LEN));
                    Format::of_start(&start.await.map_err(Error::from)?)
                }
                told => told.ok(),
            };
            if format == Some(Format::Floe) { members.push(found.file) } else { others.push(found) }
        }
        notes.extend(find::left_out(folder, "not in Floe's format", &others));
        // With no Floe file, it is another reader's folder.
        self.files.note(notes.into_iter().filter(|_| !members.is_empty()));
        members.sort_unstable_by(|a, b| a.location.cmp(&b.location));
        Ok(members)
    }

    /// At least all that is beneath `url` and can match its pattern and the filters.
    async fn objects(&self, url: &ListingTableUrl) -> Result<Vec<ObjectMeta>> {
        if url.get_glob().as_ref().and_then(find::depth) == Some(1) {
            return Ok(self.store.list_with_delimiter(Some(url.prefix())).await?.objects);
        }
        let (mut objects, mut folders) = (Vec::new(), vec![(url.prefix().clone(), 0)]);
        while let Some((folder, level)) = folders.pop() {
            let filters = self.equalities(level);
            if filters.is_empty() {
                objects.extend(self.store.list(Some(&folder)).try_collect::<Vec<_>>().await?);
                continue;
            }
            // `site = 'c:d'` is in `site=c:d` or `site=c%3Ad`, and `month = 1` in `month=01`. So the folder's name is
            // never made from the value: the names are listed, and the filter is asked about each.
            let (listed, field) = (self.store.list_with_delimiter(Some(&folder)).await?, self.partitions.field(level));
            objects.extend(listed.objects);
            for folder in listed.common_prefixes {
                match folder.filename().and_then(partitions::parse).filter(|(name, _)| name == field.name()) {
                    Some((_, text)) if !self.folder_passes(&filters, level, text.as_deref())? => {}
                    Some(_) => folders.push((folder.clone(), level + 1)),
                    None => folders.push((folder.clone(), self.partitions.fields().len())),
                }
            }
        }
        Ok(objects)
    }

    /// The equalities on the partition column at `level` alone. They leave so few folders that each can be listed.
    fn equalities(&self, level: usize) -> Vec<Expr> {
        let is_equality = |filter: &&Expr| {
            filter.downcast_ref::<BinaryExpr>().is_some_and(|binary| *binary.op() == Operator::Eq)
                && collect_columns(filter).iter().map(|column| column.index()).eq([level])
        };
        self.filters.iter().filter(is_equality).cloned().collect()
    }

    fn folder_passes(&self, filters: &[Expr], level: usize, text: Option<&str>) -> Result<bool> {
        let fields = self.partitions.fields().iter().enumerate();
        let values = fields.map(|(own, field)| partition_value(field, text.filter(|_| own == level)));
        self.passes(filters, &values.collect::<Result<Vec<_>>>()?)
    }

    fn passes(&self, filters: &[Expr], values: &[ScalarValue]) -> Result<bool> {
        if filters.is_empty() {
            return Ok(true);
        }
        let columns = values.iter().map(ScalarValue::to_array).collect::<Result<_>>()?;
        let row = RecordBatch::try_new(self.partitions.clone(), columns)?;
        for filter in filters {
            let answer = filter.evaluate(&row)?.into_array(1)?;
            if !answer.as_boolean_opt().is_some_and(|answer| answer.is_valid(0) && answer.value(0)) {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// The column and the value of each partition between `url` and the file at `path`.
fn partition_folders<'a>(
    url: &'a ListingTableUrl,
    path: &'a Path,
) -> impl Iterator<Item = (Cow<'a, str>, Option<Cow<'a, str>>)> {
    let mut folders: Vec<&str> = url.strip_prefix(path).into_iter().flatten().collect();
    folders.pop();
    folders.into_iter().filter_map(partitions::parse)
}

fn partition_value(field: &Field, text: Option<&str>) -> Result<ScalarValue> {
    match text {
        Some(text) => ScalarValue::try_from_string(text.into(), field.data_type()),
        None => ScalarValue::try_from_array(&new_null_array(field.data_type(), 1), 0),
    }
}

/// The names of the partition columns of the folder at `url`, which must be the same for all its `objects`.
pub(super) fn partition_names(url: &ListingTableUrl, objects: &[ObjectMeta]) -> Result<Vec<String>> {
    let names = |path| partition_folders(url, path).map(|(name, _)| name);
    let Some(ObjectMeta { location: first, .. }) = objects.first() else { return Ok(Vec::new()) };
    match objects.iter().find(|object| !names(&object.location).eq(names(first))) {
        Some(other) => plan_err!("{first} and {} are partitioned by different columns", other.location),
        None => Ok(names(first).map(Cow::into_owned).collect()),
    }
}
