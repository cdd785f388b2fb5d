//! Finds a table's files, and the values that their Hive partition folders give them.
//!
//! It always asks the store. DataFusion's cache of listings never expires by default, and does not tell stores apart.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{Array, AsArray, RecordBatch, new_null_array};
use arrow::datatypes::{Field, SchemaRef};
use datafusion::common::{ScalarValue, plan_err};
use datafusion::datasource::listing::{ListingTableUrl, PartitionedFile};
use datafusion::error::Result;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::BinaryExpr;
use datafusion::physical_expr::utils::collect_columns;
use futures::TryStreamExt;
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt};
use percent_encoding::percent_decode_str;

type Expr = Arc<dyn PhysicalExpr>;

/// How Hive spells a null.
const NULL_PARTITION: &str = "__HIVE_DEFAULT_PARTITION__";

/// Which files to find.
pub(super) struct Listing<'a> {
    pub store: &'a dyn ObjectStore,
    /// What their names end with.
    pub extension: &'a str,
    /// Whether to leave out folders that are not partitions.
    pub ignore_subdirectory: bool,
    /// The partition columns, outermost first.
    pub partitions: SchemaRef,
    /// Conditions over `partitions`.
    pub filters: Vec<Expr>,
}

impl Listing<'_> {
    /// The files at `urls` whose partitions pass the filters, in order of their paths.
    pub async fn files(&self, urls: &[ListingTableUrl]) -> Result<Vec<PartitionedFile>> {
        let mut files = BTreeMap::new();
        for url in urls {
            for object in self.objects(url).await? {
                let path = &object.location;
                if path.as_ref().ends_with(self.extension) && url.contains(path, self.ignore_subdirectory) {
                    let value = |field: &Arc<Field>| {
                        let folder = partition_folders(url, path).find(|(name, _)| name == field.name());
                        partition_value(field, folder.map_or(NULL_PARTITION, |(_, text)| text))
                    };
                    let values = self.partitions.fields().iter().map(value).collect::<Result<Vec<_>>>()?;
                    if self.passes(&self.filters, &values)? {
                        files.insert(path.clone(), PartitionedFile::from(object).with_partition_values(values));
                    }
                }
            }
        }
        Ok(files.into_values().collect())
    }

    async fn objects(&self, url: &ListingTableUrl) -> Result<Vec<ObjectMeta>> {
        if !url.is_collection() {
            match self.store.head(url.prefix()).await {
                Err(object_store::Error::NotFound { .. }) => {}
                found => return Ok(vec![found?]),
            }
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
                match folder.filename().and_then(|name| name.split_once('=')).filter(|(name, _)| name == field.name()) {
                    Some((_, text)) if !self.folder_passes(&filters, level, text)? => {}
                    Some(_) => folders.push((folder, level + 1)),
                    None => folders.push((folder, self.partitions.fields().len())),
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

    fn folder_passes(&self, filters: &[Expr], level: usize, text: &str) -> Result<bool> {
        let fields = self.partitions.fields().iter().enumerate();
        let values =
            fields.map(|(own, field)| partition_value(field, if own == level { text } else { NULL_PARTITION }));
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

/// The name and the text of each folder called `name=text` between `url` and the file at `path`.
fn partition_folders<'a>(url: &'a ListingTableUrl, path: &'a Path) -> impl Iterator<Item = (&'a str, &'a str)> {
    let mut folders: Vec<&str> = url.strip_prefix(path).into_iter().flatten().collect();
    folders.pop();
    folders.into_iter().filter_map(|folder| folder.split_once('='))
}

fn partition_value(field: &Field, text: &str) -> Result<ScalarValue> {
    if text == NULL_PARTITION {
        return ScalarValue::try_from_array(&new_null_array(field.data_type(), 1), 0);
    }
    let decoded = percent_decode_str(text).decode_utf8().unwrap_or(text.into());
    ScalarValue::try_from_string(decoded.into_owned(), field.data_type())
}

/// The names of the partition columns of the folder at `url`, which must be the same for all its `objects`.
pub(super) fn partition_names(url: &ListingTableUrl, objects: &[ObjectMeta]) -> Result<Vec<String>> {
    let names = |path| partition_folders(url, path).map(|(name, _)| name);
    let Some(ObjectMeta { location: first, .. }) = objects.first() else { return Ok(Vec::new()) };
    match objects.iter().find(|object| !names(&object.location).eq(names(first))) {
        Some(other) => plan_err!("{first} and {} are partitioned by different columns", other.location),
        None => Ok(names(first).map(str::to_owned).collect()),
    }
}
