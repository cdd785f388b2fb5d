//! Identity functions that hide a fact about their argument from DataFusion.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::error::Result;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};

use crate::column::nested::hide_fields;

/// The fact that an identity function hides.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(in crate::sql) enum Hide {
    /// The argument's order, bounds and origin. The function is volatile, so no filter or sort moves through it.
    Everything,
    /// The fact that the argument is not nullable.
    Nullability,
    /// The values beneath a struct's null rows. The function makes them null.
    MaskedValues,
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Opaque {
    hide: Hide,
    signature: Signature,
}

impl Hide {
    fn name(self) -> &'static str {
        match self {
            Self::Everything => "floe_barrier",
            Self::Nullability => "floe_nullable",
            Self::MaskedValues => "floe_masked",
        }
    }

    #[cfg(feature = "proto")]
    pub fn from_name(name: &str) -> Option<Self> {
        [Self::Everything, Self::Nullability, Self::MaskedValues].into_iter().find(|hide| hide.name() == name)
    }

    pub fn of_function(function: &ScalarUDF) -> Option<Self> {
        function.inner().downcast_ref::<Opaque>().map(|opaque| opaque.hide)
    }

    pub fn function(self) -> ScalarUDF {
        let volatility = if self == Self::Everything { Volatility::Volatile } else { Volatility::Immutable };
        Opaque { hide: self, signature: Signature::any(1, volatility) }.into()
    }

    /// Returns the argument of `expr`, or `None` if `expr` is not a call of this function.
    pub fn argument(self, expr: &Expr) -> Option<&Expr> {
        match expr {
            Expr::ScalarFunction(call) if Self::of_function(&call.func) == Some(self) => call.args.first(),
            _ => None,
        }
    }

    /// Wraps `expr` in a call of this function, unless it is one already.
    pub fn wrap(self, expr: Expr) -> Expr {
        if self.argument(&expr).is_some() { expr } else { self.function().call(vec![expr]) }
    }

    /// Replaces each call of this function in `expr` by its argument.
    pub fn strip(self, expr: Expr) -> Result<Expr> {
        expr.transform_up(|expr| Ok(self.argument(&expr).cloned().map_or(Transformed::no(expr), Transformed::yes)))
            .data()
    }
}

impl ScalarUDFImpl for Opaque {
    fn name(&self) -> &str {
        self.hide.name()
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        Ok(types[0].clone())
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs<'_>) -> Result<FieldRef> {
        let field = &args.arg_fields[0];
        Ok(Arc::new(Field::clone(field).with_nullable(field.is_nullable() || self.hide == Hide::Nullability)))
    }

    fn invoke_with_args(&self, mut args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        Ok(match (self.hide, args.args.swap_remove(0)) {
            (Hide::MaskedValues, ColumnarValue::Array(array)) => hide_fields(array)?.into(),
            (Hide::MaskedValues, ColumnarValue::Scalar(value)) => {
                ScalarValue::try_from_array(&hide_fields(value.to_array()?)?, 0)?.into()
            }
            (_, argument) => argument,
        })
    }
}
