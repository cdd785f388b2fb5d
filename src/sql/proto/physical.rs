//! Serialises the Floe parts of a physical plan: scans and sinks.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use datafusion::common::internal_err;
use datafusion::datasource::physical_plan::{FileGroup, FileScanConfig, FileSink, FileSinkConfig};
use datafusion::datasource::sink::DataSinkExec;
use datafusion::datasource::source::DataSourceExec;
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{AggregateUDF, ScalarUDF};
use datafusion::physical_expr::{LexOrdering, LexRequirement, PhysicalExpr};
use datafusion::physical_plan::ExecutionPlan;
use datafusion_proto::physical_plan::from_proto::{
    parse_physical_sort_exprs, parse_protobuf_file_scan_config, parse_table_schema_from_proto,
};
use datafusion_proto::physical_plan::to_proto::{serialize_file_scan_config, serialize_physical_sort_exprs};
use datafusion_proto::physical_plan::{
    PhysicalExtensionCodec, PhysicalPlanDecodeContext, PhysicalProtoConverterExtension as Converter,
};
use datafusion_proto::protobuf;

use super::{functions, get, put};
use crate::sql::scan::{FloeSource, Preference, ShortcutScan, Types, identity_of, plain_scan};
use crate::sql::sink::FloeSink;
use crate::store::object::Identity;
use crate::table::TableEnv;

/// A plan node. Exactly one of the two fields is set.
#[derive(prost::Message)]
struct Node {
    #[prost(message, optional, tag = 1)]
    scan: Option<Scan>,
    #[prost(message, optional, tag = 2)]
    sink: Option<Sink>,
}

#[derive(prost::Message)]
struct Scan {
    #[prost(message, required, tag = 1)]
    config: protobuf::FileScanExecConf,
    #[prost(message, repeated, tag = 2)]
    filters: Vec<protobuf::PhysicalExprNode>,
    #[prost(message, repeated, tag = 3)]
    hints: Vec<protobuf::PhysicalExprNode>,
    #[prost(string, optional, tag = 4)]
    preferred_column: Option<String>,
    #[prost(bool, tag = 5)]
    descending: bool,
    /// The ETag of each file of each group, or an empty string if it has none. DataFusion's message omits ETags.
    #[prost(string, repeated, tag = 6)]
    e_tags: Vec<String>,
    #[prost(message, repeated, tag = 7)]
    order: Vec<protobuf::PhysicalSortExprNode>,
    #[prost(bool, tag = 8)]
    has_inferred_types: bool,
    /// The footer checksum of each file of a live table, by the file's place in `e_tags`.
    #[prost(map = "uint64, fixed32", tag = 9)]
    checksums: HashMap<u64, u32>,
}

#[derive(prost::Message)]
struct Sink {
    #[prost(message, required, tag = 1)]
    config: protobuf::FileSinkConfig,
    #[prost(map = "string, string", tag = 2)]
    settings: HashMap<String, String>,
    #[prost(message, repeated, tag = 3)]
    order: Vec<protobuf::PhysicalSortExprNode>,
}

/// A `PhysicalExtensionCodec` that serialises Floe's sinks, and its scans with everything pushed down into them.
///
/// The scans that one codec decodes share its caches.
///
/// ```
/// use std::sync::Arc;
///
/// use datafusion_proto::physical_plan::DefaultPhysicalExtensionCodec;
/// use floe::sql::proto::FloePhysicalCodec;
///
/// let codec = FloePhysicalCodec::new(Arc::new(DefaultPhysicalExtensionCodec {}));
/// ```
#[derive(Debug)]
pub struct FloePhysicalCodec {
    others: Arc<dyn PhysicalExtensionCodec>,
    env: Arc<TableEnv>,
}

impl FloePhysicalCodec {
    /// Creates a codec that delegates everything that is not Floe's to `others`.
    pub fn new(others: Arc<dyn PhysicalExtensionCodec>) -> Self {
        Self { others, env: Arc::default() }
    }

    fn encode_scan(
        &self,
        config: &FileScanConfig,
        source: &FloeSource,
        order: Option<&LexOrdering>,
        converter: &dyn Converter,
    ) -> Result<Node> {
        let encode = |expr: &Arc<dyn PhysicalExpr>| converter.physical_expr_to_proto(expr, self);
        let files = config.file_groups.iter().flat_map(FileGroup::files);
        let checksum = |(place, file)| {
            if let Identity::Committed(checksum) = identity_of(file) { Some((place, checksum)) } else { None }
        };
        let scan = Scan {
            config: serialize_file_scan_config(config, self, converter)?,
            filters: source.filters.iter().map(encode).collect::<Result<_>>()?,
            // Hints never affect the result, so one that cannot be serialised is dropped.
            hints: source.hints.iter().flat_map(encode).collect(),
            preferred_column: source.preference.as_ref().map(|preference| preference.column.clone()),
            descending: source.preference.as_ref().is_some_and(|preference| preference.descending),
            checksums: (0..).zip(files.clone()).filter_map(checksum).collect(),
            e_tags: files.map(|file| file.object_meta.e_tag.clone().unwrap_or_default()).collect(),
            order: serialize_physical_sort_exprs(order.into_iter().flatten().cloned(), self, converter)?,
            has_inferred_types: source.types == Types::Inferred,
        };
        Ok(Node { scan: Some(scan), sink: None })
    }

    fn decode_scan(&self, scan: Scan, task: &TaskContext, converter: &dyn Converter) -> Result<Arc<dyn ExecutionPlan>> {
        let (context, schema) =
            (&PhysicalPlanDecodeContext::new(task, self), parse_table_schema_from_proto(&scan.config)?);
        let decode = |expr| converter.proto_to_physical_expr(expr, schema.table_schema(), context);
        let source = FloeSource {
            pool: task.memory_pool().clone(),
            types: if scan.has_inferred_types { Types::Inferred } else { Types::Declared },
            filters: scan.filters.iter().map(decode).collect::<Result<_>>()?,
            hints: scan.hints.iter().flat_map(decode).collect(),
            preference: scan.preferred_column.map(|column| Preference { column, descending: scan.descending }),
            ..FloeSource::new(self.env.clone(), schema.clone())
        };
        let mut config = parse_protobuf_file_scan_config(&scan.config, context, converter, Arc::new(source))?;
        let mut versions = (0..).zip(scan.e_tags);
        for group in &mut config.file_groups {
            for (file, (place, e_tag)) in (0..group.len()).zip(&mut versions) {
                group[file].object_meta.e_tag = Some(e_tag).filter(|tag| !tag.is_empty());
                group[file].extensions.insert(
                    scan.checksums.get(&place).map_or(Identity::Listed, |&checksum| Identity::Committed(checksum)),
                );
            }
        }
        Ok(match LexOrdering::new(parse_physical_sort_exprs(&scan.order, context, schema.table_schema(), converter)?) {
            None => plain_scan(config),
            order => DataSourceExec::from_data_source(ShortcutScan { config, order, hint_columns: BTreeSet::new() }),
        })
    }
}

impl PhysicalExtensionCodec for FloePhysicalCodec {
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

    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[Arc<dyn ExecutionPlan>],
        task: &TaskContext,
        converter: &dyn Converter,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let context = PhysicalPlanDecodeContext::new(task, self);
        match (get(bytes)?, inputs) {
            (None, _) => self.others.try_decode(bytes, inputs, task, converter),
            (Some(Node { scan: Some(scan), .. }), []) => self.decode_scan(scan, task, converter),
            (Some(Node { sink: Some(sink), .. }), [input]) => {
                let order = parse_physical_sort_exprs(&sink.order, &context, &input.schema(), converter)?;
                let order = LexRequirement::new(order.into_iter().map(Into::into));
                let sink = FloeSink::try_new(FileSinkConfig::try_from(&sink.config)?, sink.settings, order.as_ref())?;
                Ok(Arc::new(DataSinkExec::new(input.clone(), Arc::new(sink), order)))
            }
            _ => internal_err!("a Floe plan is neither a scan nor a sink"),
        }
    }

    fn try_encode(&self, node: Arc<dyn ExecutionPlan>, buffer: &mut Vec<u8>, converter: &dyn Converter) -> Result<()> {
        if let Some(reading) = node.downcast_ref::<DataSourceExec>() {
            if let Some((config, source)) = reading.downcast_to_file_source() {
                return put(&self.encode_scan(config, source, None, converter)?, buffer);
            }
            if let Some(scan) = reading.data_source().downcast_ref::<ShortcutScan>() {
                return put(&self.encode_scan(&scan.config, scan.source()?, scan.order.as_ref(), converter)?, buffer);
            }
        }
        if let Some(writing) = node.downcast_ref::<DataSinkExec>()
            && let Some(sink) = writing.sink().downcast_ref::<FloeSink>()
        {
            let order = writing.sort_order().iter().flat_map(|order| order.iter().cloned().map(Into::into));
            let order = serialize_physical_sort_exprs(order, self, converter)?;
            let sink = Sink { config: sink.config().try_into()?, settings: sink.settings.clone(), order };
            return put(&Node { scan: None, sink: Some(sink) }, buffer);
        }
        self.others.try_encode(node, buffer, converter)
    }
}
