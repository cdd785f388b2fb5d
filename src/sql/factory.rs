//! The table factory behind `CREATE EXTERNAL TABLE … STORED AS FLOE`.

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
use super::open;
use super::open::{env_of, listing_table, listing_url, relist};
use super::scan::Types;
use super::table::FloeTable;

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
            options.format = FloeFormatFactory::new(env_of(state)).create(state, &command.options)?;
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

/// Resolves the table's locations, schema and partition columns.
async fn list(state: &dyn Session, command: &CreateExternalTable) -> Result<ListingTable> {
    let (mut locations, declared, partitions) = (Vec::new(), command.schema.inner(), &command.table_partition_cols);
    for location in &command.locations {
        locations.push(open::resolve(state, location).await?);
    }
    if locations.is_empty() {
        return plan_err!("a table needs a location");
    }
    let (env, urls) = (env_of(state), locations.iter().map(listing_url).collect::<Result<_>>()?);
    let survey = open::survey(state, &env, locations).await?;
    if !declared.fields().is_empty() {
        return listing_table(urls, &survey.declare(declared, partitions)?, env);
    }
    if let Some(empty) = survey.first_empty() {
        return Err(survey.locations[empty].not_found().at(&command.locations[empty]).into());
    }
    let table = listing_table(urls, &survey.infer(&env, partitions, open::concurrency(state)).await?, env.clone())?;
    let mut sorted = command.order_exprs.iter().flatten().flat_map(|key| key.expr.column_refs());
    match sorted.find(|column| table.schema().index_of(&column.name).is_err()) {
        Some(column) => plan_err!("the table has no column {column} to be in the order of"),
        None => Ok(table),
    }
}

/// Remaps constraints on the `declared` columns to `table`, in which the partition columns come last.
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
