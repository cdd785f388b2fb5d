//! Floe as a DataFusion `FileFormat`, for listing tables and `COPY`.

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
use datafusion::datasource::table_schema::TableSchema;
use datafusion::error::Result;
use datafusion::physical_expr::LexRequirement;
use datafusion::physical_plan::ExecutionPlan;
use object_store::{ObjectMeta, ObjectStore};

use super::open::concurrency;
use super::scan::{FloeSource, plain_scan};
use super::settings::{Settings, writer_options};
use super::sink::{FloeSink, Foreign, schema_of_result};
use super::{EXTENSION, statistics};
use crate::store::object::Object;
use crate::table::TableEnv;
use crate::table::schema::infer;

#[derive(Debug)]
pub(crate) struct FloeFormatFactory {
    pub env: Arc<TableEnv>,
    /// Default options, which a statement's own options override.
    pub settings: Settings,
    /// The format to write, or `None` for Floe.
    pub foreign: Option<Foreign>,
}

impl FloeFormatFactory {
    pub fn new(env: Arc<TableEnv>) -> Self {
        Self { env, settings: Settings::new(), foreign: None }
    }
}

impl GetExt for FloeFormatFactory {
    fn get_ext(&self) -> String {
        self.foreign.map_or(EXTENSION, |foreign| foreign.extension).to_owned()
    }
}

impl FileFormatFactory for FloeFormatFactory {
    fn create(&self, _state: &dyn Session, options: &HashMap<String, String>) -> Result<Arc<dyn FileFormat>> {
        let settings: Settings = self.settings.clone().into_iter().chain(options.clone()).collect();
        writer_options(&settings).map(drop)?;
        Ok(Arc::new(FloeFormat { env: self.env.clone(), settings, foreign: self.foreign }))
    }

    fn default(&self) -> Arc<dyn FileFormat> {
        Arc::new(FloeFormat { env: self.env.clone(), settings: self.settings.clone(), foreign: self.foreign })
    }
}

#[derive(Debug)]
pub(super) struct FloeFormat {
    pub env: Arc<TableEnv>,
    pub settings: Settings,
    foreign: Option<Foreign>,
}

#[async_trait]
impl FileFormat for FloeFormat {
    fn get_ext(&self) -> String {
        self.foreign.map_or(EXTENSION, |foreign| foreign.extension).to_owned()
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
        let objects = objects.iter().map(|meta| Object::listed(store.clone(), meta.clone())).collect();
        Ok(infer::schema(&self.env, &infer::footers(&self.env.files, objects, concurrency(state)).await?).await?)
    }

    async fn infer_stats(
        &self,
        _state: &dyn Session,
        store: &Arc<dyn ObjectStore>,
        table_schema: SchemaRef,
        object: &ObjectMeta,
    ) -> Result<Statistics> {
        let footer = self.env.files.footer(&Object::listed(store.clone(), object.clone())).await?;
        Ok(statistics::exact(&[&footer.metadata], &table_schema, 0..table_schema.fields().len()))
    }

    async fn create_physical_plan(
        &self,
        state: &dyn Session,
        mut config: FileScanConfig,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        if let Some(source) = config.file_source.downcast_ref::<FloeSource>() {
            config.file_source =
                Arc::new(FloeSource { pool: state.runtime_env().memory_pool.clone(), ..source.clone() });
        }
        Ok(plain_scan(config))
    }

    async fn create_writer_physical_plan(
        &self,
        input: Arc<dyn ExecutionPlan>,
        _state: &dyn Session,
        mut config: FileSinkConfig,
        order: Option<LexRequirement>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let mut notes = Vec::new();
        config.output_schema = schema_of_result(&config, input.as_ref(), &mut notes);
        self.env.notes.add(notes);
        let sink = FloeSink::try_new(config, self.settings.clone(), order.as_ref())?.with_foreign(self.foreign);
        Ok(Arc::new(DataSinkExec::new(input, Arc::new(sink), order)))
    }

    fn file_source(&self, schema: TableSchema) -> Arc<dyn FileSource> {
        Arc::new(FloeSource::new(self.env.clone(), schema))
    }
}
