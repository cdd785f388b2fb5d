//! Writes `readings` in each format, and opens a session on it.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use datafusion::datasource::provider::DefaultTableFactory;
use datafusion::execution::SessionStateBuilder;
use datafusion::prelude::{ParquetReadOptions, SessionConfig, SessionContext};
use floe::sql::FloeSessionExt;
use parquet::arrow::ArrowWriter;
use parquet::basic::{Compression, Encoding, ZstdLevel};
use parquet::file::properties::WriterProperties;
use vortex::VortexSessionDefault;
use vortex::arrow::ArrowSessionExt;
use vortex::compressor::BtrBlocksCompressorBuilder;
use vortex::file::{WriteOptionsSessionExt, WriteStrategyBuilder};
use vortex::session::VortexSession;
use vortex_datafusion::VortexFormatFactory;

use super::readings::{ROWS_EACH, Readings};
use crate::harness::Result;

#[derive(Clone, Copy, PartialEq)]
pub enum Setup {
    Default,
    /// For Parquet, delta-coded times and a row group for each sensor. For Vortex, its compact compressor.
    Tuned,
}

pub fn write_parquet(readings: &Readings, path: &Path, setup: Setup) -> Result<()> {
    let mut properties = WriterProperties::builder().set_compression(Compression::ZSTD(ZstdLevel::try_new(3)?));
    if setup == Setup::Tuned {
        properties = properties
            .set_column_dictionary_enabled("ts".into(), false)
            .set_column_encoding("ts".into(), Encoding::DELTA_BINARY_PACKED)
            .set_max_row_group_row_count(Some(ROWS_EACH));
    }
    let mut writer = ArrowWriter::try_new(File::create(path)?, readings.sensor(0)?.schema(), Some(properties.build()))?;
    for batch in readings.batches() {
        writer.write(&batch?)?;
    }
    Ok(writer.close().map(drop)?)
}

pub async fn write_vortex(readings: &Readings, path: &Path, setup: Setup) -> Result<()> {
    let (session, schema) = (VortexSession::default(), readings.sensor(0)?.schema());
    let mut options = session.write_options();
    if setup == Setup::Tuned {
        let compact = BtrBlocksCompressorBuilder::from_session(&session).with_compact();
        options =
            options.with_strategy(WriteStrategyBuilder::from_session(&session).with_btrblocks_builder(compact).build());
    }
    let mut bytes = Vec::new();
    let mut writer = options.writer(&mut bytes, session.arrow().from_arrow_schema(&schema)?);
    for batch in readings.batches() {
        let array = session.arrow().from_arrow_record_batch(batch?, &schema)?;
        writer.push(array).await?;
    }
    writer.finish().await?;
    Ok(std::fs::write(path, bytes)?)
}

pub async fn parquet_session(path: &Path, pushdown_filters: bool) -> Result<SessionContext> {
    let mut config = SessionConfig::new();
    let options = &mut config.options_mut().execution.parquet;
    (options.pushdown_filters, options.reorder_filters) = (pushdown_filters, pushdown_filters);
    let session = SessionContext::new_with_config(config);
    session.register_parquet("readings", path.to_string_lossy(), ParquetReadOptions::default()).await?;
    Ok(session)
}

pub async fn vortex_session(path: &Path) -> Result<SessionContext> {
    let mut state = SessionStateBuilder::new()
        .with_default_features()
        .with_table_factory("VORTEX".into(), Arc::new(DefaultTableFactory::new()));
    state.file_formats().get_or_insert_default().push(Arc::new(VortexFormatFactory::new()));
    let session = SessionContext::new_with_state(state.build());
    let location = path.to_string_lossy().replace('\'', "''");
    session.sql(&format!("CREATE EXTERNAL TABLE readings STORED AS VORTEX LOCATION '{location}'")).await?;
    Ok(session)
}

pub async fn floe_session(path: &Path) -> Result<SessionContext> {
    let session = SessionContext::new();
    session.register_floe("readings", path.to_string_lossy()).await?;
    Ok(session)
}
