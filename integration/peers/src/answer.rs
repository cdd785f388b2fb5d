//! The comparison of answers.

use datafusion::arrow::array::{Array, AsArray, RecordBatch};
use datafusion::arrow::datatypes::Float64Type;
use datafusion::arrow::error::Result;
use datafusion::arrow::util::display::array_value_to_string;

/// Sums are taken in different orders.
const TOLERANCE: f64 = 1e-9;

/// The rows of an answer, in an order of their own.
pub struct Answer(Vec<(Vec<String>, Vec<f64>)>);

impl Answer {
    pub fn new(batches: &[RecordBatch]) -> Result<Self> {
        let mut rows = Vec::new();
        for batch in batches {
            for row in 0..batch.num_rows() {
                let (mut texts, mut floats) = (Vec::new(), Vec::new());
                for column in batch.columns() {
                    match column.as_primitive_opt::<Float64Type>().filter(|column| column.is_valid(row)) {
                        Some(column) => floats.push(column.value(row)),
                        None => texts.push(array_value_to_string(column, row)?),
                    }
                }
                rows.push((texts, floats));
            }
        }
        rows.sort_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
        Ok(Self(rows))
    }

    pub fn agrees_with(&self, other: &Self) -> bool {
        let close = |(a, b): (&f64, &f64)| a.to_bits() == b.to_bits() || (a - b).abs() <= TOLERANCE * a.abs();
        self.0.len() == other.0.len()
            && self.0.iter().zip(&other.0).all(|(a, b)| a.0 == b.0 && a.1.iter().zip(&b.1).all(close))
    }
}
