//! Table providers for Parquet, CSV and Arrow files.
//!
//! DataFusion's readers support predicate pushdown, but have their own rules for folders, types and metadata. So the
//! files are listed as in a conversion. DataFusion reads them if it would give the same result, and otherwise the
//! conversion's reader does.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, SchemaRef};
use datafusion::catalog::streaming::StreamingTable;
use datafusion::catalog::{Session, TableProvider, TableProviderFactory, UrlTableFactory};
use datafusion::common::runtime::SpawnedTask;
use datafusion::datasource::dynamic_file::DynamicListTableFactory;
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::datasource::listing::{ListingOptions, ListingTable, ListingTableConfig, ListingTableUrl};
use datafusion::datasource::provider::DefaultTableFactory;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::CreateExternalTable;
use datafusion::physical_plan::stream::RecordBatchReceiverStream;
use datafusion::physical_plan::streaming::PartitionStream;
use datafusion::prelude::SessionContext;
use futures::TryStreamExt;
use futures::future::BoxFuture;
use object_store::path::Path;

use super::categories::ShareDictionaries;
use crate::Error;
use crate::convert::input::{InputFile, Inputs, Listing, conform};
use crate::convert::location::Location;
use crate::convert::{CsvOptions, input};
use crate::sql::open::{env_of, for_datafusion};
use crate::sql::session::state_of;
use crate::table::format::Format;
use crate::table::open::text_partition;
use crate::table::schema::labels::Purpose;

#[derive(Debug)]
pub(super) struct ForeignTables {
    datafusion: DynamicListTableFactory,
}

impl ForeignTables {
    pub fn new(context: &SessionContext) -> Self {
        let datafusion = DynamicListTableFactory::default();
        datafusion.session_store().with_state(context.state_weak_ref());
        Self { datafusion }
    }
}

async fn blocking<T: Send + 'static>(work: impl FnOnce() -> crate::Result<T> + Send + 'static) -> crate::Result<T> {
    SpawnedTask::spawn_blocking(work).join_unwind().await.map_err(|error| Error::External(error.into()))?
}

/// Lists the files at `location`, or `only` those of one format. Fails if there are none.
fn list(location: &str, only: Option<Format>) -> crate::Result<Listing> {
    let mut listing = input::list([location])?;
    listing.entries.retain(|entry| only.is_none() || entry.format == only);
    if listing.entries.is_empty() {
        Err(std::io::Error::from(std::io::ErrorKind::NotFound).into())
    } else {
        Ok(listing)
    }
}

/// Opens `location` as a table, or returns `None` to leave it to DataFusion.
async fn open(state: &dyn Session, location: &str, only: Option<Format>) -> Result<Option<Arc<dyn TableProvider>>> {
    let (env, name) = (env_of(state), location.to_owned());
    let mut listing = match blocking(move || list(&name, only)).await {
        Ok(listing) => listing,
        Err(error) if matches!(error.root(), Error::InvalidInput(_)) => return Err(error.into()),
        Err(_) => return Ok(None),
    };
    let is_missing = |entry: &InputFile| matches!(&entry.location, Location::Path(path) if !path.is_file());
    let is_one_file = listing.entries.len() == 1 && listing.entries[0].location.to_string() == location;
    let has_other_extension = is_one_file
        && listing.entries[0].format.is_none()
        && !Format::lacks_extension(location.rsplit('/').next().unwrap_or_default());
    if has_other_extension
        || listing.entries.iter().any(|entry| is_missing(entry) || matches!(entry.location, Location::Standard))
    {
        return Ok(None);
    }
    let format =
        listing.entries[0].format.filter(|&first| listing.entries.iter().all(|entry| entry.format == Some(first)));
    let same_files = same_files(state, location, &listing.entries).await?;
    if same_files.is_some() && format.is_some_and(|format| format != Format::Parquet) {
        env.notes.add(listing.notes);
        return Ok(None);
    }
    env.notes.add(std::mem::take(&mut listing.notes));
    let table = match blocking(move || input::open(listing, &CsvOptions::new(), Purpose::Query)).await {
        Ok(table) => table,
        Err(error) if is_one_file && format.is_some() && matches!(error.root(), Error::InvalidInput(_)) => {
            env.notes.add([format!("{error}; DataFusion's own reader is tried instead")]);
            return Ok(None);
        }
        Err(error) => return Err(error.into()),
    };
    let Inputs { schema, plain_parquet, notes, categories, .. } = table;
    env.notes.add(notes);
    Ok(Some(match same_files.zip(plain_parquet) {
        Some(((url, extension), partitions)) => {
            let shared = ShareDictionaries::new(&schema, categories);
            Arc::new(parquet_table(state, url, &extension, &schema, &partitions, shared)?)
        }
        None => Arc::new(StreamingTable::try_new(
            schema.clone(),
            vec![Arc::new(Converted { location: location.into(), only, schema })],
        )?),
    }))
}

/// Returns a URL and an extension for which DataFusion lists exactly `entries`, or `None` if its listing differs.
async fn same_files(
    state: &dyn Session,
    location: &str,
    entries: &[InputFile],
) -> Result<Option<(ListingTableUrl, String)>> {
    let name = entries[0].location.to_string();
    let (Ok(url), Ok(_), Some(dot)) =
        (ListingTableUrl::parse(for_datafusion(location)?), Format::of(&name), name.rfind('.'))
    else {
        return Ok(None);
    };
    let path = |entry: &InputFile| match &entry.location {
        Location::Path(path) => Path::from_absolute_path(std::path::absolute(path).ok()?).ok(),
        Location::Remote(remote) => Some(remote.path.clone()),
        Location::Standard => None,
    };
    let (store, extension) = (state.runtime_env().object_store(&url)?, name[dot..].to_owned());
    if name == location && url.get_glob().is_none() {
        return Ok(Some((url, extension)));
    }
    let theirs: Vec<_> = url.list_all_files(state, store.as_ref(), &extension).await?.try_collect().await?;
    let theirs: BTreeSet<_> = theirs.into_iter().filter(|file| file.size > 0).map(|file| Some(file.location)).collect();
    Ok((theirs == entries.iter().map(path).collect()).then_some((url, extension)))
}

fn parquet_table(
    state: &dyn Session,
    url: ListingTableUrl,
    extension: &str,
    schema: &SchemaRef,
    partitions: &[Field],
    shared: Option<ShareDictionaries>,
) -> Result<ListingTable> {
    let is_in_files = |&column: &usize| partitions.iter().all(|field| field.name() != schema.field(column).name());
    let in_files = schema.project(&(0..schema.fields().len()).filter(is_in_files).collect::<Vec<_>>())?;
    let typed = |field: &Field| {
        (
            field.name().clone(),
            if field.data_type() == &DataType::Utf8 { text_partition() } else { field.data_type().clone() },
        )
    };
    let options =
        ListingOptions::new(Arc::new(ParquetFormat::new().with_options(state.default_table_options().parquet)))
            .with_file_extension(extension)
            .with_table_partition_cols(partitions.iter().map(typed).collect());
    let mut config = ListingTableConfig::new(url).with_listing_options(options).with_schema(Arc::new(in_files));
    if let Some(shared) = shared {
        config = config.with_expr_adapter_factory(Arc::new(shared));
    }
    ListingTable::try_new(config)
}

impl ForeignTables {
    fn find<'a>(&'a self, location: &'a str) -> BoxFuture<'a, Result<Option<Arc<dyn TableProvider>>>> {
        Box::pin(async move {
            if let Some(state) = state_of(self.datafusion.session_store())
                && let Some(table) = open(&state, location, None).await?
            {
                return Ok(Some(table));
            }
            self.datafusion.try_new(&for_datafusion(location)?).await
        })
    }

    fn declare<'a>(
        &'a self,
        state: &'a dyn Session,
        command: &'a CreateExternalTable,
    ) -> BoxFuture<'a, Result<Arc<dyn TableProvider>>> {
        Box::pin(async move {
            let says_more = !command.schema.fields().is_empty()
                || !command.table_partition_cols.is_empty()
                || !command.order_exprs.is_empty();
            if let ([location], false) =
                (&command.locations[..], says_more || command.unbounded || !command.options.is_empty())
                && let Some(table) = open(state, location, Some(Format::Parquet)).await?
            {
                return Ok(table);
            }
            DefaultTableFactory::new().create(state, command).await
        })
    }
}

impl UrlTableFactory for ForeignTables {
    fn try_new<'a: 'f, 'b: 'f, 'f>(
        &'a self,
        location: &'b str,
    ) -> BoxFuture<'f, Result<Option<Arc<dyn TableProvider>>>> {
        self.find(location)
    }
}

impl TableProviderFactory for ForeignTables {
    fn create<'a: 'f, 'b: 'f, 'c: 'f, 'f>(
        &'a self,
        state: &'b dyn Session,
        command: &'c CreateExternalTable,
    ) -> BoxFuture<'f, Result<Arc<dyn TableProvider>>> {
        self.declare(state, command)
    }
}

/// A streaming table that reads a location with the conversion's reader, listing it anew for each query.
#[derive(Debug)]
struct Converted {
    location: String,
    only: Option<Format>,
    schema: SchemaRef,
}

impl PartitionStream for Converted {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _context: Arc<TaskContext>) -> SendableRecordBatchStream {
        let mut stream = RecordBatchReceiverStream::builder(self.schema.clone(), 2);
        let (location, only, schema, sender) = (self.location.clone(), self.only, self.schema.clone(), stream.tx());
        stream.spawn_blocking(move || {
            for batch in input::open(list(&location, only)?, &CsvOptions::new(), Purpose::Query)?.batches {
                if sender.blocking_send(Ok(conform(&batch?, &[], &schema)?)).is_err() {
                    break;
                }
            }
            Ok(())
        });
        stream.build()
    }
}
