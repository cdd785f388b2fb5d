//! The file format, as DataFusion's listing tables and `COPY` know it.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::{GetExt, Statistics, not_impl_err};
use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use datafusion::datasource::file_format::{FileFormat, FileFormatFactory};
use datafusion::datasource::physical_plan::{FileScanConfig, FileSinkConfig, FileSource};
use datafusion::datasource::sink::DataSinkExec;
use datafusion::datasource::source::DataSourceExec;
use datafusion::datasource::table_schema::TableSchema;
use datafusion::error::Result;
use datafusion::physical_expr::{LexOrdering, LexRequirement};
use datafusion::physical_plan::ExecutionPlan;
use futures::{StreamExt, TryStreamExt};
use object_store::{ObjectMeta, ObjectStore};

use super::scan::FloeSource;
use super::settings::{Settings, writer_options};
use super::sink::FloeSink;
use super::store::{Files, Footer, Object};
use super::{schema, statistics};

/// The format's name, and the extension of its files.
pub(super) const EXTENSION: &str = "floe";

#[derive(Debug)]
pub(super) struct FloeFormatFactory {
    pub files: Arc<Files>,
    /// What applies besides a statement's own options.
    pub settings: Settings,
}

impl FloeFormatFactory {
    pub fn new(files: Arc<Files>) -> Self {
        Self { files, settings: Settings::new() }
    }
}

impl GetExt for FloeFormatFactory {
    fn get_ext(&self) -> String {
        EXTENSION.to_owned()
    }
}

impl FileFormatFactory for FloeFormatFactory {
    fn create(&self, _state: &dyn Session, options: &HashMap<String, String>) -> Result<Arc<dyn FileFormat>> {
        let settings: Settings = self.settings.clone().into_iter().chain(options.clone()).collect();
        writer_options(&settings).map(drop)?;
        Ok(Arc::new(FloeFormat { files: self.files.clone(), settings }))
    }

    fn default(&self) -> Arc<dyn FileFormat> {
        Arc::new(FloeFormat { files: self.files.clone(), settings: self.settings.clone() })
    }
}

#[derive(Debug)]
pub(super) struct FloeFormat {
    files: Arc<Files>,
    pub settings: Settings,
}

impl FloeFormat {
    async fn footer(&self, store: &Arc<dyn ObjectStore>, meta: &ObjectMeta) -> Result<Arc<Footer>> {
        Ok(self.files.footer(&Object { store: store.clone(), meta: meta.clone() }).await?)
    }
}

#[async_trait]
impl FileFormat for FloeFormat {
    fn get_ext(&self) -> String {
        EXTENSION.to_owned()
    }

    fn get_ext_with_compression(&self, compression: &FileCompressionType) -> Result<String> {
        if compression.is_compressed() {
            not_impl_err!("Floe files are already compressed")
        } else {
            Ok(self.get_ext())
        }
    }

    fn compression_type(&self) -> Option<FileCompressionType> {
        None
    }

    async fn infer_schema(
        &self,
        state: &dyn Session,
        store: &Arc<dyn ObjectStore>,
        objects: &[ObjectMeta],
    ) -> Result<SchemaRef> {
        let mut objects = objects.to_vec();
        objects.sort_unstable_by(|a, b| a.location.cmp(&b.location));
        let read = |meta: ObjectMeta| async move {
            self.footer(store, &meta).await.map(|footer| (meta.location.to_string(), footer.metadata.schema().clone()))
        };
        let concurrency = state.config_options().execution.meta_fetch_concurrency.get();
        let schemas: Vec<_> = futures::stream::iter(objects).map(read).buffered(concurrency).try_collect().await?;
        Ok(schema::merge(&schemas)?)
    }

    async fn infer_stats(
        &self,
        _state: &dyn Session,
        store: &Arc<dyn ObjectStore>,
        table_schema: SchemaRef,
        object: &ObjectMeta,
    ) -> Result<Statistics> {
        let footer = self.footer(store, object).await?;
        let compute = || statistics::statistics(&footer.metadata, &table_schema);
        let is_own = footer.metadata.schema().fields() == table_schema.fields();
        Ok(if is_own { footer.statistics.get_or_init(compute).clone() } else { compute() })
    }

    async fn infer_ordering(
        &self,
        _state: &dyn Session,
        store: &Arc<dyn ObjectStore>,
        table_schema: SchemaRef,
        object: &ObjectMeta,
    ) -> Result<Option<LexOrdering>> {
        Ok(statistics::ordering(&self.footer(store, object).await?.metadata, &table_schema))
    }

    async fn create_physical_plan(
        &self,
        _state: &dyn Session,
        config: FileScanConfig,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(DataSourceExec::from_data_source(config))
    }

    async fn create_writer_physical_plan(
        &self,
        input: Arc<dyn ExecutionPlan>,
        _state: &dyn Session,
        config: FileSinkConfig,
        order: Option<LexRequirement>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let sink = FloeSink::try_new(config, self.settings.clone(), order.as_ref())?;
        Ok(Arc::new(DataSinkExec::new(input, Arc::new(sink), order)))
    }

    fn file_source(&self, schema: TableSchema) -> Arc<dyn FileSource> {
        Arc::new(FloeSource::new(self.files.clone(), schema))
    }
}
