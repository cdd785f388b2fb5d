//! Computes the output of a partial aggregate, from summaries and from decoded rows.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, UInt32Array};
use arrow::compute::{cast, partition, take, take_arrays, take_record_batch};
use arrow::datatypes::{DataType, FieldRef, Schema, SchemaRef};
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::logical_expr::EmitTo;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_expr::expressions::{CastExpr, Literal};

use super::groups::Groups;
use super::measure::Measure;
use crate::column::layout::value_type;
use crate::file::read::group::GroupScan;
use crate::file::read::summary::SummarisedRun;
use crate::sql::scan::{FilePlan, Stage};
use crate::sql::translate::keyed_column;

type Expr = Arc<dyn PhysicalExpr>;

/// Rows between two samples of a sorted key.
const STRIDE: u32 = 24;

/// A partial aggregate. Its expressions are over the scan's output.
#[derive(Debug)]
pub(super) struct States {
    /// The group keys. A text key may evaluate to a dictionary although `schema` has it as plain text.
    pub keys: Vec<Expr>,
    /// Whether rows with equal keys are contiguous within each file.
    pub in_runs: bool,
    pub aggregates: Vec<Arc<AggregateFunctionExpr>>,
    /// The keys, and then the fields of each aggregate's state.
    pub schema: SchemaRef,
}

/// The source of a group key's values in one file.
enum KeySource {
    Column(usize, DataType),
    Constant(ScalarValue),
}

impl States {
    /// Resolves the keys and measures against one file. Returns `None` unless its summaries can answer for all of them.
    fn bind(&self, plan: &FilePlan) -> Option<(Vec<KeySource>, Vec<Measure>)> {
        let key = |(key, field): (&Expr, &FieldRef)| {
            let key = without_dictionary(plan.outputs.unproject_expr(key).ok()?, plan.file_schema());
            match key.downcast_ref::<Literal>() {
                Some(literal) => literal.value().cast_to(field.data_type()).ok().map(KeySource::Constant),
                None => keyed_column(&key, plan.file_schema())
                    .map(|key| KeySource::Column(key.index, field.data_type().clone())),
            }
        };
        let measure = |aggregate: &Arc<_>| Measure::of(aggregate, &plan.outputs, plan.file_schema());
        Some((
            self.keys.iter().zip(self.schema.fields()).map(key).collect::<Option<_>>()?,
            self.aggregates.iter().map(measure).collect::<Option<_>>()?,
        ))
    }

    /// Returns the group number of each row, and the keys of each group.
    fn groups(&self, batch: &RecordBatch) -> Result<(Vec<usize>, Vec<ArrayRef>)> {
        if !self.in_runs {
            let keys = evaluate(&self.keys, batch)?;
            let Groups { numbers, first_rows } = Groups::of(&keys)?;
            let of_groups =
                |(key, field): (&ArrayRef, &FieldRef)| cast(&take(key, &first_rows, None)?, field.data_type());
            return Ok((numbers, keys.iter().zip(self.schema.fields()).map(of_groups).collect::<Result<_, _>>()?));
        }
        let mut numbers = Vec::with_capacity(batch.num_rows());
        let (starts, keys) = self.runs(batch)?;
        let ends = starts[1..].iter().map(|&start| start as usize).chain([batch.num_rows()]);
        ends.enumerate().for_each(|(number, end)| numbers.resize(end, number));
        Ok((numbers, keys))
    }

    /// Returns the first row and the keys of each run of equal keys.
    fn runs(&self, batch: &RecordBatch) -> Result<(Vec<u32>, Vec<ArrayRef>)> {
        let among = |rows: Vec<u32>| -> Result<(Vec<u32>, Vec<ArrayRef>)> {
            let rows = UInt32Array::from(rows);
            let keys = evaluate(&self.keys, &take_record_batch(batch, &rows)?)?;
            let firsts = UInt32Array::from_iter_values(partition(&keys)?.ranges().iter().map(|run| run.start as u32));
            Ok((
                firsts.values().iter().map(|&first| rows.value(first as usize)).collect(),
                take_arrays(&keys, &firsts, None)?,
            ))
        };
        let last = batch.num_rows() as u32 - 1;
        // A key such as `date_bin(…, ts)` is evaluated for a sample of the rows, and then only between two samples that
        // differ.
        let (changes, _) = among((0..last).step_by(STRIDE as usize).chain([last]).collect())?;
        let since_last_sample = |&row: &u32| (row - 1) / STRIDE * STRIDE + 1..=row;
        among([0].into_iter().chain(changes[1..].iter().flat_map(since_last_sample)).collect())
    }

    /// Removes from `scan` the zones that summaries can answer, and returns their partial states, or `None` if there
    /// are no such zones.
    fn summarise(&self, plan: &FilePlan, scan: &mut GroupScan) -> Result<Option<RecordBatch>> {
        let Some((keys, measures)) = self.bind(plan).filter(|_| plan.residual.is_none()) else { return Ok(None) };
        if !measures.iter().all(|measure| measure.suits(scan.metadata())) {
            return Ok(None);
        }
        let key_column = |key: &KeySource| if let KeySource::Column(column, _) = key { Some(*column) } else { None };
        let key_columns: Vec<usize> = keys.iter().filter_map(key_column).collect();
        let columns: Vec<usize> = measures.iter().filter_map(|measure| measure.column).collect();
        let runs = scan.take_summaries(&key_columns, &columns)?;
        if runs.is_empty() {
            return Ok(None);
        }
        let rows = runs.iter().map(|run| row(run, &keys, &measures)).collect::<Result<Vec<_>>>()?;
        let column = |field: usize| ScalarValue::iter_to_array(rows.iter().map(|row| row[field].clone()));
        let columns = (0..self.schema.fields().len()).map(column).collect::<Result<_>>()?;
        Ok(Some(RecordBatch::try_new(self.schema.clone(), columns)?))
    }
}

impl Stage for States {
    fn shortcut(&self, plan: &FilePlan, scan: &mut GroupScan) -> Result<Option<RecordBatch>> {
        let states = self.summarise(plan, scan)?;
        if self.keys.is_empty() || !self.in_runs {
            scan.allow_any_order()?;
        }
        Ok(states)
    }

    /// Returns one row of partial states for each group. The final aggregate merges rows with equal keys.
    fn process(&self, batch: &RecordBatch) -> Result<RecordBatch> {
        if batch.num_rows() == 0 {
            return Ok(RecordBatch::new_empty(self.schema.clone()));
        }
        let mut columns = Vec::new();
        if self.keys.is_empty() {
            for aggregate in &self.aggregates {
                let mut accumulator = aggregate.create_accumulator()?;
                accumulator.update_batch(&evaluate(&aggregate.expressions(), batch)?)?;
                accumulator.state()?.iter().try_for_each(|field| field.to_array().map(|field| columns.push(field)))?;
            }
            return Ok(RecordBatch::try_new(self.schema.clone(), columns)?);
        }

        let (numbers, keys) = self.groups(batch)?;
        let groups = keys[0].len();
        columns.extend(keys);
        for aggregate in &self.aggregates {
            let mut accumulator = aggregate.create_groups_accumulator()?;
            accumulator.update_batch(&evaluate(&aggregate.expressions(), batch)?, &numbers, None, groups)?;
            columns.extend(accumulator.state(EmitTo::All)?);
        }
        Ok(RecordBatch::try_new(self.schema.clone(), columns)?)
    }
}

/// Strips from `key` a cast that only dictionary-encodes its values.
fn without_dictionary(key: Expr, schema: &Schema) -> Expr {
    let keeps_values = |cast: &&CastExpr| {
        let from = cast.expr().data_type(schema);
        matches!((cast.cast_type(), from), (DataType::Dictionary(_, values), Ok(from)) if **values == *value_type(&from))
    };
    key.downcast_ref().filter(keeps_values).map_or(key.clone(), |cast| cast.expr().clone())
}

fn evaluate(exprs: &[Expr], batch: &RecordBatch) -> Result<Vec<ArrayRef>> {
    exprs.iter().map(|expr| expr.evaluate(batch)?.into_array(batch.num_rows())).collect()
}

fn row(run: &SummarisedRun, keys: &[KeySource], measures: &[Measure]) -> Result<Vec<ScalarValue>> {
    let (mut values, mut summaries) = (run.keys.iter(), run.columns.iter());
    let key = |key: &KeySource| match key {
        KeySource::Constant(value) => Ok(value.clone()),
        KeySource::Column(_, data_type) => match values.next().and_then(Option::as_ref) {
            Some(value) => ScalarValue::try_from_array(&value.to_array(data_type)?, 0),
            None => ScalarValue::try_from(data_type),
        },
    };
    let mut row = keys.iter().map(key).collect::<Result<Vec<_>>>()?;
    for measure in measures {
        measure.state(run.rows, measure.column.and_then(|_| summaries.next()), &mut row)?;
    }
    Ok(row)
}
