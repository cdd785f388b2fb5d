//! Accumulators for sliding window frames over floats.
//!
//! DataFusion subtracts each value that leaves the frame. After one NaN or infinity every later result is then NaN, and after
//! one huge value every later sum has lost its digits.

use std::collections::VecDeque;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::{FieldRef, Float64Type, Schema};
use datafusion::common::{ScalarValue, internal_err};
use datafusion::error::Result;
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::{Accumulator, AggregateUDF};
use datafusion::physical_expr::PhysicalExpr;

#[derive(Clone, Copy, Debug)]
pub(super) enum Total {
    Sum,
    Mean,
}

/// A sum that never subtracts: a queue made of two stacks, each with its running total.
#[derive(Debug)]
pub(super) struct SlidingSum {
    total: Total,
    /// For each of the older values, its sum with the later ones among them. The oldest value's is last.
    older: Vec<f64>,
    newer: Vec<f64>,
    newer_sum: f64,
}

impl SlidingSum {
    pub fn new(total: Total) -> Self {
        Self { total, older: Vec::new(), newer: Vec::new(), newer_sum: 0.0 }
    }
}

impl Accumulator for SlidingSum {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        for value in values[0].as_primitive::<Float64Type>().iter().flatten() {
            self.newer.push(value);
            self.newer_sum += value;
        }
        Ok(())
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        for _ in 0..values[0].len() - values[0].null_count() {
            if self.older.is_empty() {
                self.older.extend(self.newer.drain(..).rev().scan(0.0, |sum, value| {
                    *sum += value;
                    Some(*sum)
                }));
                self.newer_sum = 0.0;
            }
            self.older.pop();
        }
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let (sum, count) = (self.older.last().unwrap_or(&0.0) + self.newer_sum, self.older.len() + self.newer.len());
        Ok(ScalarValue::Float64((count > 0).then(|| match self.total {
            Total::Sum => sum,
            Total::Mean => sum / count as f64,
        })))
    }

    fn size(&self) -> usize {
        size_of::<Self>() + size_of::<f64>() * (self.older.capacity() + self.newer.capacity())
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        internal_err!("a sliding sum has no partial state")
    }

    fn merge_batch(&mut self, _states: &[ArrayRef]) -> Result<()> {
        internal_err!("a sliding sum has no partial state")
    }
}

/// DataFusion's accumulator, started again from the frame's rows when the last NaN or infinity has left, and whenever the
/// frame has been replaced whole. The second keeps a rounding error from outliving its cause by more than one frame.
#[derive(Debug)]
pub(super) struct Restarting {
    recipe: Recipe,
    inner: Box<dyn Accumulator>,
    /// The arguments of the rows in the frame, as they were added.
    frame: VecDeque<Vec<ArrayRef>>,
    rows: usize,
    non_finite: usize,
    retracted_since_start: usize,
}

/// What an accumulator is created from.
#[derive(Debug)]
struct Recipe {
    function: Arc<AggregateUDF>,
    return_field: FieldRef,
    schema: Schema,
    name: String,
    is_distinct: bool,
    exprs: Vec<Arc<dyn PhysicalExpr>>,
    expr_fields: Vec<FieldRef>,
}

impl Recipe {
    fn create(&self) -> Result<Box<dyn Accumulator>> {
        self.function.create_sliding_accumulator(AccumulatorArgs {
            return_field: self.return_field.clone(),
            schema: &self.schema,
            ignore_nulls: false,
            order_bys: &[],
            is_reversed: false,
            name: &self.name,
            is_distinct: self.is_distinct,
            exprs: &self.exprs,
            expr_fields: &self.expr_fields,
        })
    }
}

fn count_non_finite(values: &[ArrayRef]) -> usize {
    let floats = values.iter().filter_map(|array| array.as_primitive_opt::<Float64Type>());
    floats.flat_map(|array| array.iter().flatten()).filter(|value| !value.is_finite()).count()
}

impl Restarting {
    pub fn new(function: Arc<AggregateUDF>, args: &AccumulatorArgs<'_>) -> Result<Self> {
        let recipe = Recipe {
            function,
            return_field: args.return_field.clone(),
            schema: args.schema.clone(),
            name: args.name.into(),
            is_distinct: args.is_distinct,
            exprs: args.exprs.to_vec(),
            expr_fields: args.expr_fields.to_vec(),
        };
        Ok(Self {
            inner: recipe.create()?,
            recipe,
            frame: VecDeque::new(),
            rows: 0,
            non_finite: 0,
            retracted_since_start: 0,
        })
    }
}

impl Accumulator for Restarting {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.rows += values[0].len();
        self.non_finite += count_non_finite(values);
        self.frame.push_back(values.to_vec());
        self.inner.update_batch(values)
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        let (mut leaving, non_finite) = (values[0].len(), count_non_finite(values));
        self.rows -= leaving;
        self.non_finite -= non_finite;
        self.retracted_since_start += leaving;
        while leaving > 0
            && let Some(oldest) = self.frame.pop_front()
        {
            let kept = oldest[0].len().saturating_sub(leaving);
            if kept > 0 {
                self.frame.push_front(oldest.iter().map(|array| array.slice(leaving, kept)).collect());
            }
            leaving -= oldest[0].len() - kept;
        }
        if (non_finite == 0 || self.non_finite > 0) && self.retracted_since_start < self.rows {
            return self.inner.retract_batch(values);
        }
        (self.inner, self.retracted_since_start) = (self.recipe.create()?, 0);
        self.frame.iter().try_for_each(|values| self.inner.update_batch(values))
    }

    fn supports_retract_batch(&self) -> bool {
        self.inner.supports_retract_batch()
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        self.inner.evaluate()
    }

    fn size(&self) -> usize {
        self.inner.size() + self.frame.capacity() * size_of::<Vec<ArrayRef>>()
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        self.inner.state()
    }

    fn merge_batch(&mut self, _states: &[ArrayRef]) -> Result<()> {
        internal_err!("a sliding aggregate merges no states")
    }
}
