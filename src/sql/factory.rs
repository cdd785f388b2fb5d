//! `CREATE EXTERNAL TABLE … STORED AS FLOE`

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider, TableProviderFactory};
use datafusion::common::internal_err;
use datafusion::datasource::file_format::FileFormatFactory;
use datafusion::datasource::listing::{ListingTable, ListingTableUrl};
use datafusion::datasource::listing_table_factory::ListingTableFactory;
use datafusion::error::Result;
use datafusion::logical_expr::CreateExternalTable;

use super::EXTENSION;
use super::format::FloeFormatFactory;
use super::scan::Types;
use super::table::{FloeTable, relist};

#[derive(Debug)]
pub(super) struct FloeTableFactory;

#[async_trait]
impl TableProviderFactory for FloeTableFactory {
    async fn create(&self, state: &dyn Session, command: &CreateExternalTable) -> Result<Arc<dyn TableProvider>> {
        let listing = list(state, command).await?;
        let mut options = listing.options().clone().with_file_sort_order(command.order_exprs.clone());
        options.format = FloeFormatFactory::new(state.config().get_extension().unwrap_or_default())
            .create(state, &command.options)?;
        // A folder may hold other files too.
        if listing.table_paths().iter().all(ListingTableUrl::is_collection) {
            options.file_extension = format!(".{EXTENSION}");
        }
        let listing = relist(listing.table_paths().clone(), options, &listing.schema())?
            .with_definition(command.definition.clone())
            .with_constraints(command.constraints.clone())
            .with_column_defaults(command.column_defaults.clone());
        let types = if command.schema.fields().is_empty() { Types::Inferred } else { Types::Declared };
        Ok(Arc::new(FloeTable::wrap(listing, types)?))
    }
}

/// The table's locations, schema and partitions.
async fn list(state: &dyn Session, command: &CreateExternalTable) -> Result<ListingTable> {
    if command.schema.fields().is_empty() {
        // Left to itself, DataFusion passes over an empty file, and makes a table without columns of a missing one.
        for location in &command.locations {
            let table = FloeTable::try_new(state, location).await?;
            if command.locations.len() == 1 && command.table_partition_cols.is_empty() {
                return Ok(Arc::unwrap_or_clone(table.listing));
            }
        }
    }
    match ListingTableFactory::new().create(state, command).await?.downcast_ref::<ListingTable>() {
        Some(listing) => Ok(listing.clone()),
        None => internal_err!("the listing table factory made another kind of table"),
    }
}
