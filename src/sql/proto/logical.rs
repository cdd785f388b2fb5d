//! Serialises the Floe parts of a logical plan: tables, and the file format of a `COPY`.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::catalog::TableProvider;
use datafusion::common::TableReference;
use datafusion::config::ConfigOptions;
use datafusion::datasource::ViewTable;
use datafusion::datasource::file_format::{FileFormatFactory, file_type_to_format, format_as_file_type};
use datafusion::datasource::listing::{ListingOptions, ListingTableUrl};
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{AggregateUDF, Extension, LogicalPlan, ScalarUDF};
use datafusion::optimizer::AnalyzerRule;
use datafusion_proto::logical_plan::from_proto::parse_sorts;
use datafusion_proto::logical_plan::to_proto::serialize_sorts;
use datafusion_proto::logical_plan::{AsLogicalPlan, LogicalExtensionCodec};
use datafusion_proto::protobuf::{LogicalPlanNode, SortExprNodeCollection};

use super::{functions, get, put};
use crate::sql::aggregate::SummaryTable;
use crate::sql::format::{FloeFormat, FloeFormatFactory};
use crate::sql::open::relist;
use crate::sql::scan::Types;
use crate::sql::{Commit, FloeTable};
use crate::table::TableEnv;

#[derive(prost::Message)]
struct Format {
    #[prost(map = "string, string", tag = 1)]
    settings: HashMap<String, String>,
}

#[derive(prost::Message)]
struct TableMessage {
    #[prost(map = "string, string", tag = 1)]
    settings: HashMap<String, String>,
    #[prost(message, repeated, tag = 2)]
    locations: Vec<Location>,
    #[prost(string, tag = 3)]
    extension: String,
    /// The number of partition columns, which come last in the schema.
    #[prost(uint32, tag = 4)]
    partition_columns: u32,
    #[prost(message, repeated, tag = 5)]
    orders: Vec<SortExprNodeCollection>,
    #[prost(bool, tag = 6)]
    has_inferred_types: bool,
    /// The plan of a `SummaryTable`. If this field is set, no other is.
    #[prost(message, optional, tag = 7)]
    aggregate: Option<LogicalPlanNode>,
    #[prost(bytes = "vec", optional, tag = 8)]
    commit: Option<Vec<u8>>,
}

#[derive(prost::Message)]
struct Location {
    #[prost(string, tag = 1)]
    url: String,
    #[prost(string, optional, tag = 2)]
    glob: Option<String>,
}

/// A `LogicalExtensionCodec` that serialises Floe tables and `COPY` formats.
///
/// The tables that one codec decodes share its caches.
///
/// ```
/// use std::sync::Arc;
///
/// use datafusion_proto::logical_plan::DefaultLogicalExtensionCodec;
/// use floe::sql::proto::FloeLogicalCodec;
///
/// let codec = FloeLogicalCodec::new(Arc::new(DefaultLogicalExtensionCodec {}));
/// ```
#[derive(Debug)]
pub struct FloeLogicalCodec {
    others: Arc<dyn LogicalExtensionCodec>,
    env: Arc<TableEnv>,
}

impl FloeLogicalCodec {
    /// Creates a codec that delegates everything that is not Floe's to `others`.
    pub fn new(others: Arc<dyn LogicalExtensionCodec>) -> Self {
        Self { others, env: Arc::default() }
    }
}

impl LogicalExtensionCodec for FloeLogicalCodec {
    fn try_encode_udf(&self, function: &ScalarUDF, buffer: &mut Vec<u8>) -> Result<()> {
        if functions::encode_scalar(function, buffer) { Ok(()) } else { self.others.try_encode_udf(function, buffer) }
    }

    fn try_decode_udf(&self, name: &str, bytes: &[u8]) -> Result<Arc<ScalarUDF>> {
        functions::decode_scalar(name, bytes).map_or_else(|| self.others.try_decode_udf(name, bytes), Ok)
    }

    fn try_encode_udaf(&self, function: &AggregateUDF, buffer: &mut Vec<u8>) -> Result<()> {
        if functions::encode_aggregate(function, buffer) {
            Ok(())
        } else {
            self.others.try_encode_udaf(function, buffer)
        }
    }

    fn try_decode_udaf(&self, name: &str, bytes: &[u8]) -> Result<Arc<AggregateUDF>> {
        functions::decode_aggregate(name, bytes).map_or_else(|| self.others.try_decode_udaf(name, bytes), Ok)
    }

    fn try_decode(&self, bytes: &[u8], inputs: &[LogicalPlan], context: &TaskContext) -> Result<Extension> {
        self.others.try_decode(bytes, inputs, context)
    }

    fn try_encode(&self, node: &Extension, buffer: &mut Vec<u8>) -> Result<()> {
        self.others.try_encode(node, buffer)
    }

    fn try_decode_table_provider(
        &self,
        bytes: &[u8],
        name: &TableReference,
        schema: SchemaRef,
        context: &TaskContext,
    ) -> Result<Arc<dyn TableProvider>> {
        let Some(table) = get::<TableMessage>(bytes)? else {
            return self.others.try_decode_table_provider(bytes, name, schema, context);
        };
        // Shortcuts are not serialised: the process that makes the physical plan chooses its own.
        if let Some(aggregate) = &table.aggregate {
            return Ok(Arc::new(ViewTable::new(aggregate.try_into_logical_plan(context, self)?, None)));
        }
        let types = if table.has_inferred_types { Types::Inferred } else { Types::Declared };
        let partitions = &schema.fields()[schema.fields().len().saturating_sub(table.partition_columns as usize)..];
        let orders = table.orders.iter().map(|order| Ok(parse_sorts(&order.sort_expr_nodes, context, self)?));
        let options = ListingOptions::new(
            FloeFormatFactory { env: self.env.clone(), settings: table.settings, foreign: None }.default(),
        )
        .with_file_extension(table.extension)
        .with_table_partition_cols(partitions.iter().map(|f| (f.name().clone(), f.data_type().clone())).collect())
        .with_file_sort_order(orders.collect::<Result<_>>()?);
        let url = |Location { url, glob }| {
            glob.iter().try_fold(ListingTableUrl::parse(url)?, |url, glob| url.with_glob(glob))
        };
        let urls = table.locations.into_iter().map(url).collect::<Result<_>>()?;
        let mut decoded = FloeTable::wrap(relist(urls, options, &schema)?, types)?;
        decoded.commit = table.commit.as_deref().map(Commit::from_bytes).transpose()?;
        Ok(Arc::new(decoded))
    }

    fn try_encode_table_provider(
        &self,
        name: &TableReference,
        node: Arc<dyn TableProvider>,
        buffer: &mut Vec<u8>,
    ) -> Result<()> {
        if let Some(SummaryTable { aggregate, .. }) = node.downcast_ref() {
            let aggregate = Some(LogicalPlanNode::try_from_logical_plan(aggregate, self)?);
            return put(&TableMessage { aggregate, ..TableMessage::default() }, buffer);
        }
        let Some(FloeTable { listing, types, commit, .. }) = node.downcast_ref() else {
            return self.others.try_encode_table_provider(name, node, buffer);
        };
        let options = listing.options();
        let location = |url: &ListingTableUrl| Location {
            url: url.as_str().into(),
            glob: url.get_glob().as_ref().map(ToString::to_string),
        };
        let order = |order| Ok(SortExprNodeCollection { sort_expr_nodes: serialize_sorts(order, self)? });
        let table = TableMessage {
            settings: options
                .format
                .downcast_ref::<FloeFormat>()
                .map(|format| format.settings.clone())
                .unwrap_or_default(),
            locations: listing.table_paths().iter().map(location).collect(),
            extension: options.file_extension.clone(),
            partition_columns: options.table_partition_cols.len() as u32,
            orders: options.file_sort_order.iter().map(order).collect::<Result<_>>()?,
            has_inferred_types: *types == Types::Inferred,
            aggregate: None,
            commit: commit.as_ref().map(Commit::to_bytes).transpose()?,
        };
        put(&table, buffer)
    }

    fn try_decode_file_format(&self, bytes: &[u8], context: &TaskContext) -> Result<Arc<dyn FileFormatFactory>> {
        match get(bytes)? {
            Some(Format { settings }) => {
                Ok(Arc::new(FloeFormatFactory { env: self.env.clone(), settings, foreign: None }))
            }
            None => self.others.try_decode_file_format(bytes, context),
        }
    }

    fn try_encode_file_format(&self, buffer: &mut Vec<u8>, node: Arc<dyn FileFormatFactory>) -> Result<()> {
        match node.downcast_ref::<FloeFormatFactory>() {
            Some(factory) => put(&Format { settings: factory.settings.clone() }, buffer),
            None => self.others.try_encode_file_format(buffer, node),
        }
    }
}

/// An analyzer rule that preserves the `OPTIONS` of a Floe `COPY` when its plan is serialised.
///
/// `datafusion-proto` drops those options, so the rule copies them into the file format, which is serialised. Add the
/// rule to the session that makes the logical plan.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct CarryCopyOptions;

impl AnalyzerRule for CarryCopyOptions {
    fn analyze(&self, mut plan: LogicalPlan, _config: &ConfigOptions) -> Result<LogicalPlan> {
        if let LogicalPlan::Copy(copy) = &mut plan
            && let Some(FloeFormatFactory { env, .. }) = file_type_to_format(&copy.file_type)?.downcast_ref()
        {
            let mut settings = copy.options.clone();
            settings.retain(|key, _| key.starts_with("format."));
            copy.file_type =
                format_as_file_type(Arc::new(FloeFormatFactory { env: env.clone(), settings, foreign: None }));
        }
        Ok(plan)
    }

    fn name(&self) -> &str {
        "floe_carry_copy_options"
    }
}
