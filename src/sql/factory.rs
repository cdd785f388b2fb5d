//! `CREATE EXTERNAL TABLE … STORED AS FLOE`

use std::sync::Arc;

use arrow::datatypes::Schema;
use datafusion::catalog::{Session, TableProvider, TableProviderFactory};
use datafusion::common::{Constraint, Constraints, plan_err};
use datafusion::datasource::file_format::FileFormatFactory;
use datafusion::datasource::listing::ListingTable;
use datafusion::error::Result;
use datafusion::logical_expr::CreateExternalTable;
use futures::future::BoxFuture;

use super::format::FloeFormatFactory;
use super::location::table_url;
use super::open::{Survey, nothing_at};
use super::scan::Types;
use super::table::{FloeTable, relist};

#[derive(Debug)]
pub(super) struct FloeTableFactory;

impl FloeTableFactory {
    fn open<'a>(
        &'a self,
        state: &'a dyn Session,
        command: &'a CreateExternalTable,
    ) -> BoxFuture<'a, Result<Arc<dyn TableProvider>>> {
        Box::pin(async move {
            let listing = list(state, command).await?;
            let mut options = listing.options().clone().with_file_sort_order(command.order_exprs.clone());
            options.format = FloeFormatFactory::new(state.config().get_extension().unwrap_or_default())
                .create(state, &command.options)?;
            let constraints = renumber(&command.constraints, command.schema.inner(), &listing.schema());
            let listing = relist(listing.table_paths().clone(), options, &listing.schema())?
                .with_definition(command.definition.clone())
                .with_constraints(constraints)
                .with_column_defaults(command.column_defaults.clone());
            let types = if command.schema.fields().is_empty() { Types::Inferred } else { Types::Declared };
            Ok(Arc::new(FloeTable::wrap(listing, types)?) as _)
        })
    }
}

impl TableProviderFactory for FloeTableFactory {
    fn create<'a: 'f, 'b: 'f, 'c: 'f, 'f>(
        &'a self,
        state: &'b dyn Session,
        command: &'c CreateExternalTable,
    ) -> BoxFuture<'f, Result<Arc<dyn TableProvider>>> {
        self.open(state, command)
    }
}

/// The table's locations, schema and partitions.
async fn list(state: &dyn Session, command: &CreateExternalTable) -> Result<ListingTable> {
    let (mut urls, declared, partitions) = (Vec::new(), command.schema.inner(), &command.table_partition_cols);
    for location in &command.locations {
        urls.push(table_url(state, location).await?);
    }
    if urls.is_empty() {
        return plan_err!("a table needs a location");
    }
    let survey = Survey::new(state, urls.clone()).await?;
    if !declared.fields().is_empty() {
        return survey.declare(declared, partitions);
    }
    if let Some(empty) = survey.first_empty() {
        return Err(nothing_at(&urls[empty]).at(&command.locations[empty]).into());
    }
    let table = survey.infer(state, partitions).await?;
    let mut sorted = command.order_exprs.iter().flatten().flat_map(|key| key.expr.column_refs());
    match sorted.find(|column| table.schema().index_of(&column.name).is_err()) {
        Some(column) => plan_err!("the table has no column {column} to be in the order of"),
        None => Ok(table),
    }
}

/// Constraints on the `declared` columns, for a `table` that has moved its partition columns to the end.
fn renumber(constraints: &Constraints, declared: &Schema, table: &Schema) -> Constraints {
    let moved = |columns: &[usize]| {
        columns.iter().map(|&column| table.index_of(declared.fields().get(column)?.name()).ok()).collect::<Option<_>>()
    };
    let renumbered = constraints.iter().filter_map(|constraint| match constraint {
        Constraint::PrimaryKey(columns) => moved(columns).map(Constraint::PrimaryKey),
        Constraint::Unique(columns) => moved(columns).map(Constraint::Unique),
    });
    Constraints::new_unverified(renumbered.collect())
}
