//! Decodes the filters that a host's session offers to a table, which may call the host's own functions.

use std::sync::Arc;

use arrow::datatypes::{DataType, SchemaRef};
use datafusion::catalog::TableProvider;
use datafusion::common::{TableReference, not_impl_err};
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{
    ColumnarValue, Extension, LogicalPlan, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use datafusion_proto::logical_plan::LogicalExtensionCodec;

/// A codec that decodes each unknown function as a placeholder. No scan accepts a placeholder, so the host applies the
/// filter itself.
#[derive(Debug)]
pub struct HostFunctions;

#[derive(Debug, PartialEq, Eq, Hash)]
struct StandIn(String, Signature);

impl ScalarUDFImpl for StandIn {
    fn name(&self) -> &str {
        &self.0
    }

    fn signature(&self) -> &Signature {
        &self.1
    }

    fn return_type(&self, _types: &[DataType]) -> Result<DataType> {
        not_impl_err!("only the host has the function {}", self.0)
    }

    fn invoke_with_args(&self, _args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        not_impl_err!("only the host has the function {}", self.0)
    }
}

impl LogicalExtensionCodec for HostFunctions {
    fn try_decode_udf(&self, name: &str, _bytes: &[u8]) -> Result<Arc<ScalarUDF>> {
        Ok(Arc::new(StandIn(name.into(), Signature::variadic_any(Volatility::Volatile)).into()))
    }

    fn try_decode(&self, _: &[u8], _: &[LogicalPlan], _: &TaskContext) -> Result<Extension> {
        not_impl_err!("a filter holds no plan")
    }

    fn try_encode(&self, _: &Extension, _: &mut Vec<u8>) -> Result<()> {
        not_impl_err!("a filter holds no plan")
    }

    fn try_decode_table_provider(
        &self,
        _: &[u8],
        _: &TableReference,
        _: SchemaRef,
        _: &TaskContext,
    ) -> Result<Arc<dyn TableProvider>> {
        not_impl_err!("a filter holds no table")
    }

    fn try_encode_table_provider(&self, _: &TableReference, _: Arc<dyn TableProvider>, _: &mut Vec<u8>) -> Result<()> {
        not_impl_err!("a filter holds no table")
    }
}
