//! DataFusion's aggregates over floats, with accumulators that survive NaN and infinity.
//!
//! DataFusion's grouped `max` of 90, NaN and 3 is 3, and that of only `-inf` is a finite number. The replacement uses
//! the total order, as the ungrouped `max` does. [`sliding`](super::sliding) has the accumulators for windows.

use std::cmp::Ordering;
use std::sync::Arc;

use arrow::array::ArrowNativeTypeOp;
use arrow::datatypes::{ArrowPrimitiveType, DataType, FieldRef, Float16Type, Float32Type, Float64Type};
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::error::Result;
use datafusion::functions_aggregate::all_default_aggregate_functions;
use datafusion::functions_aggregate::min_max::{Max, Min};
use datafusion::logical_expr::expr::WindowFunctionDefinition;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::AggregateOrderSensitivity;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Expr, ExprSchemable, GroupsAccumulator, LogicalPlan, Signature,
};
use datafusion_functions_aggregate_common::aggregate::groups_accumulator::prim_op::PrimitiveGroupsAccumulator;

use super::sliding;

/// Wraps a DataFusion aggregate function and keeps its name, so that result columns keep their names.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(in crate::sql) struct Corrected(Arc<AggregateUDF>);

impl Corrected {
    /// Returns the corrected form of DataFusion's function `name`, or `None` if there is no such function.
    #[cfg(feature = "proto")]
    pub fn named(name: &str) -> Option<Arc<AggregateUDF>> {
        builtin(name).map(Self::of)
    }

    fn of(function: Arc<AggregateUDF>) -> Arc<AggregateUDF> {
        Arc::new(Self(function).into())
    }

    /// Returns the DataFusion function that `function` wraps, or `function` itself if it is not a correction.
    pub fn original(function: &AggregateUDF) -> &Arc<dyn AggregateUDFImpl> {
        function.inner().downcast_ref::<Self>().map_or(function, |corrected| &corrected.0).inner()
    }

    /// Returns `Less` for `min`, `Greater` for `max`, and `None` for any other function.
    fn preference(&self) -> Option<Ordering> {
        preference(&self.0)
    }
}

fn preference(function: &AggregateUDF) -> Option<Ordering> {
    let function = function.inner();
    function.is::<Min>().then_some(Ordering::Less).or(function.is::<Max>().then_some(Ordering::Greater))
}

fn builtin(name: &str) -> Option<Arc<AggregateUDF>> {
    all_default_aggregate_functions().into_iter().find(|function| function.name() == name)
}

/// Returns whether `function` is one of DataFusion's own whose sliding form subtracts the values that leave the frame.
fn subtracts(function: &Arc<AggregateUDF>) -> bool {
    sliding::accumulator(function.name()).is_some() && builtin(function.name()).as_ref() == Some(function)
}

/// Substitutes the corrected functions in `node`, if it is an aggregate or a window.
pub(super) fn replace(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let input = match &node {
        LogicalPlan::Aggregate(aggregate) => aggregate.input.schema().clone(),
        LogicalPlan::Window(window) => window.input.schema().clone(),
        _ => return Ok(Transformed::no(node)),
    };
    let has_floats = |args: &[Expr]| args.iter().any(|arg| arg.get_type(&input).is_ok_and(|own| own.is_floating()));
    let replace = |mut expr: Expr| {
        match &mut expr {
            Expr::AggregateFunction(call) if preference(&call.func).is_some() && has_floats(&call.params.args) => {
                call.func = Corrected::of(call.func.clone());
            }
            Expr::WindowFunction(call) if !call.params.window_frame.start_bound.is_unbounded() => match &mut call.fun {
                WindowFunctionDefinition::AggregateUDF(function)
                    if has_floats(&call.params.args) && subtracts(function) =>
                {
                    *function = Corrected::of(function.clone());
                }
                _ => return Ok(Transformed::no(expr)),
            },
            _ => return Ok(Transformed::no(expr)),
        }
        Ok(Transformed::yes(expr))
    };
    node.map_expressions(|expr| expr.transform_up(replace))
}

fn extremes<T: ArrowPrimitiveType + Send>(preferred: Ordering) -> Box<dyn GroupsAccumulator> {
    let keep = move |kept: &mut T::Native, new: T::Native| {
        if new.compare(*kept) == preferred {
            *kept = new;
        }
    };
    let start = if preferred.is_lt() { T::Native::MAX_TOTAL_ORDER } else { T::Native::MIN_TOTAL_ORDER };
    Box::new(PrimitiveGroupsAccumulator::<T, _>::new(&T::DATA_TYPE, keep).with_starting_value(start))
}

/// The corrected function gives no answer from statistics, which for Parquet leave NaN out.
impl AggregateUDFImpl for Corrected {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn signature(&self) -> &Signature {
        self.0.signature()
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        self.0.coerce_types(types)
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        self.0.return_type(types)
    }

    fn return_field(&self, fields: &[FieldRef]) -> Result<FieldRef> {
        self.0.return_field(fields)
    }

    fn state_fields(&self, args: StateFieldsArgs<'_>) -> Result<Vec<FieldRef>> {
        self.0.state_fields(args)
    }

    fn default_value(&self, data_type: &DataType) -> Result<ScalarValue> {
        self.0.default_value(data_type)
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        self.0.order_sensitivity()
    }

    fn accumulator(&self, args: AccumulatorArgs<'_>) -> Result<Box<dyn Accumulator>> {
        self.0.accumulator(args)
    }

    fn groups_accumulator_supported(&self, args: AccumulatorArgs<'_>) -> bool {
        self.0.groups_accumulator_supported(args)
    }

    fn create_groups_accumulator(&self, args: AccumulatorArgs<'_>) -> Result<Box<dyn GroupsAccumulator>> {
        match (self.preference(), args.return_field.data_type()) {
            (Some(preferred), DataType::Float16) => Ok(extremes::<Float16Type>(preferred)),
            (Some(preferred), DataType::Float32) => Ok(extremes::<Float32Type>(preferred)),
            (Some(preferred), DataType::Float64) => Ok(extremes::<Float64Type>(preferred)),
            _ => self.0.create_groups_accumulator(args),
        }
    }

    fn create_sliding_accumulator(&self, args: AccumulatorArgs<'_>) -> Result<Box<dyn Accumulator>> {
        let is_plain =
            !args.is_distinct && args.expr_fields.iter().all(|field| *field.data_type() == DataType::Float64);
        sliding::accumulator(self.name())
            .filter(|_| is_plain)
            .map_or_else(|| self.0.create_sliding_accumulator(args), Ok)
    }
}
