//! Routes `COPY` to Parquet through Floe's Parquet writer, when DataFusion's would lose types or metadata.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::config::{ConfigOptions, ParquetOptions};
use datafusion::datasource::file_format::format_as_file_type;
use datafusion::error::Result;
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::AnalyzerRule;

use crate::convert::output::{ParquetWriter, needs_care};
use crate::sql::format::FloeFormatFactory;
use crate::sql::sink::{Encoder, Foreign};
use crate::table::TableEnv;

const PARQUET: Foreign = Foreign { extension: "parquet", open };

fn open(schema: &SchemaRef) -> crate::Result<Box<dyn Encoder>> {
    Ok(Box::new(ParquetWriter::new(Vec::new(), schema)?))
}

#[derive(Debug)]
pub(super) struct CarefulParquet {
    pub env: Arc<TableEnv>,
}

impl AnalyzerRule for CarefulParquet {
    fn analyze(&self, mut plan: LogicalPlan, config: &ConfigOptions) -> Result<LogicalPlan> {
        if let LogicalPlan::Copy(copy) = &mut plan
            && copy.file_type.get_ext() == PARQUET.extension
            && needs_care(copy.input.schema().as_arrow())
        {
            // Only DataFusion's writer understands Parquet options.
            if copy.options.is_empty() && config.execution.parquet == ParquetOptions::default() {
                let format = FloeFormatFactory { foreign: Some(PARQUET), ..FloeFormatFactory::new(self.env.clone()) };
                copy.file_type = format_as_file_type(Arc::new(format));
            } else {
                let lost = "the order of categories, annotations such as UUID, or true metadata";
                self.env.notes.add([format!("with options, DataFusion writes the Parquet, and may not keep {lost}")]);
            }
        }
        Ok(plan)
    }

    fn name(&self) -> &str {
        "floe_careful_parquet"
    }
}
