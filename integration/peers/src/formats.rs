//! Writes a table in each peer's format, and opens a session in which it is `readings`.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::datasource::provider::DefaultTableFactory;
use datafusion::execution::SessionStateBuilder;
use datafusion::prelude::{SessionConfig, SessionContext};
use floe::sql::FloeSessionExt;
use parquet::arrow::ArrowWriter;
use parquet::basic::{Compression, ZstdLevel};
use parquet::file::metadata::ParquetMetaData;
use parquet::file::properties::{WriterProperties, WriterPropertiesBuilder};
use vortex::VortexSessionDefault;
use vortex::arrow::ArrowSessionExt;
use vortex::compressor::BtrBlocksCompressorBuilder;
use vortex::file::{WriteOptionsSessionExt, WriteStrategyBuilder};
use vortex::session::VortexSession;
use vortex_datafusion::VortexFormatFactory;

use crate::harness::Result;

/// Rows that can be gone through more than once.
pub trait Rows {
    fn schema(&self) -> SchemaRef;
    fn batches(&self) -> impl Iterator<Item = Result<RecordBatch>>;
}

impl Rows for RecordBatch {
    fn schema(&self) -> SchemaRef {
        self.schema()
    }

    fn batches(&self) -> impl Iterator<Item = Result<RecordBatch>> {
        std::iter::once(Ok(self.clone()))
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Compressor {
    Default,
    Compact,
}

pub fn zstd_3() -> Result<WriterPropertiesBuilder> {
    Ok(WriterProperties::builder().set_compression(Compression::ZSTD(ZstdLevel::try_new(3)?)))
}

pub fn write_parquet(rows: &impl Rows, path: &Path, properties: WriterPropertiesBuilder) -> Result<ParquetMetaData> {
    let mut writer = ArrowWriter::try_new(File::create(path)?, rows.schema(), Some(properties.build()))?;
    for batch in rows.batches() {
        writer.write(&batch?)?;
    }
    Ok(writer.close()?)
}

pub async fn write_vortex(rows: &impl Rows, path: &Path, compressor: Compressor) -> Result<()> {
    let (session, schema) = (VortexSession::default(), rows.schema());
    let mut options = session.write_options();
    if compressor == Compressor::Compact {
        let compact = BtrBlocksCompressorBuilder::from_session(&session).with_compact();
        options =
            options.with_strategy(WriteStrategyBuilder::from_session(&session).with_btrblocks_builder(compact).build());
    }
    let mut bytes = Vec::new();
    let mut writer = options.writer(&mut bytes, session.arrow().from_arrow_schema(&schema)?);
    for batch in rows.batches() {
        writer.push(session.arrow().from_arrow_record_batch(batch?, &schema)?).await?;
    }
    writer.finish().await?;
    Ok(std::fs::write(path, bytes)?)
}

/// Registers `path`, whose rows are sorted by the columns in `order`, if that names any.
async fn register(session: SessionContext, format: &str, path: &Path, order: &str) -> Result<SessionContext> {
    let location = path.to_string_lossy().replace('\'', "''");
    let order = if order.is_empty() { String::new() } else { format!("WITH ORDER ({order})") };
    session.sql(&format!("CREATE EXTERNAL TABLE readings STORED AS {format} {order} LOCATION '{location}'")).await?;
    Ok(session)
}

pub async fn parquet_session(path: &Path, order: &str, pushdown_filters: bool) -> Result<SessionContext> {
    let mut config = SessionConfig::new();
    let options = &mut config.options_mut().execution.parquet;
    (options.pushdown_filters, options.reorder_filters) = (pushdown_filters, pushdown_filters);
    register(SessionContext::new_with_config(config), "PARQUET", path, order).await
}

pub async fn vortex_session(path: &Path, order: &str) -> Result<SessionContext> {
    let mut state = SessionStateBuilder::new()
        .with_default_features()
        .with_table_factory("VORTEX".into(), Arc::new(DefaultTableFactory::new()));
    state.file_formats().get_or_insert_default().push(Arc::new(VortexFormatFactory::new()));
    register(SessionContext::new_with_state(state.build()), "VORTEX", path, order).await
}

/// A Floe file records its own order.
pub async fn floe_session(path: &Path) -> Result<SessionContext> {
    let session = SessionContext::new();
    session.register_floe("readings", path.to_string_lossy()).await?;
    Ok(session)
}
