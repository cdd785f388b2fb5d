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
use super::sink::FloeSink;
use super::store::{Files, Footer, Object};
use super::{schema, statistics};
use crate::error::At;
use crate::file::WriterOptions;

/// The format's name, and the extension of its files.
pub(super) const EXTENSION: &str = "floe";

#[derive(Debug)]
pub(super) struct FloeFormatFactory {
    pub files: Arc<Files>,
}

impl GetExt for FloeFormatFactory {
    fn get_ext(&self) -> String {
        EXTENSION.to_owned()
    }
}

impl FileFormatFactory for FloeFormatFactory {
    fn create(&self, _state: &dyn Session, options: &HashMap<String, String>) -> Result<Arc<dyn FileFormat>> {
        Ok(Arc::new(FloeFormat { files: self.files.clone(), options: writer_options(options)? }))
    }

    fn default(&self) -> Arc<dyn FileFormat> {
        Arc::new(FloeFormat { files: self.files.clone(), options: WriterOptions::new() })
    }
}

/// Reads the `OPTIONS` of a statement. A key cannot repeat there, so its value is a list.
fn writer_options(options: &HashMap<String, String>) -> crate::Result<WriterOptions> {
    let mut parsed = WriterOptions::new();
    for (key, list) in options.iter().filter(|(key, _)| !key.starts_with("execution.")) {
        let option = key.strip_prefix("format.").unwrap_or(key);
        for setting in split_list(list) {
            parsed = parsed.set(option, &setting).at(format_args!("option {option}"))?;
        }
    }
    Ok(parsed)
}

/// Splits at commas and trims, except within double quotes, where `""` stands for a quote.
pub(crate) fn split_list(list: &str) -> Vec<String> {
    let mut quoted = false;
    let items = list.split(|c| {
        quoted ^= c == '"';
        c == ',' && !quoted
    });
    let unquote = |item: &str| match item.strip_prefix('"').and_then(|rest| rest.rsplit_once('"')) {
        Some((name, rest)) => name.replace("\"\"", "\"") + rest,
        None => item.to_owned(),
    };
    items.map(str::trim).map(unquote).collect()
}

#[derive(Debug)]
struct FloeFormat {
    files: Arc<Files>,
    options: WriterOptions,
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
        Ok(statistics::statistics(&self.footer(store, object).await?.metadata, &table_schema))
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
        let sink = FloeSink::try_new(config, self.options.clone(), order.as_ref())?;
        Ok(Arc::new(DataSinkExec::new(input, Arc::new(sink), order)))
    }

    fn file_source(&self, schema: TableSchema) -> Arc<dyn FileSource> {
        Arc::new(FloeSource::new(self.files.clone(), schema))
    }
}
