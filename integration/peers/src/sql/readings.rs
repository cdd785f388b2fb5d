//! The table `readings`: real values, at made-up times.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Float64Array, RecordBatch, StringArray, TimestampMillisecondArray};
use arrow::datatypes::Float64Type;
use parquet::arrow::arrow_reader::ParquetRecordBatchReader;

use crate::harness::Result;

pub const ROWS_EACH: usize = 100_000;
const START_OF_2026: i64 = 1_767_225_600_000;

pub struct Readings {
    series: Vec<Vec<Option<f64>>>,
    pub sensors: usize,
}

impl Readings {
    pub fn load(folder: &Path, names: &[String], sensors: usize) -> Result<Self> {
        let load = |name: &String| -> Result<_> {
            let path = folder.join(format!("{name}.parquet"));
            let file =
                File::open(&path).map_err(|error| format!("{}: {error}; --use names other series", path.display()))?;
            let batch =
                ParquetRecordBatchReader::try_new(file, ROWS_EACH)?.next().ok_or(format!("{name} is empty"))??;
            Ok(batch
                .column(0)
                .as_primitive_opt::<Float64Type>()
                .ok_or(format!("{name} is not Float64"))?
                .iter()
                .collect())
        };
        Ok(Self { series: names.iter().map(load).collect::<Result<_>>()?, sensors })
    }

    /// The rows of sensor `k`: a series from some way in, ten seconds apart, and for odd sensors up to 15 ms late.
    pub fn sensor(&self, k: usize) -> Result<RecordBatch> {
        let series = &self.series[k % self.series.len()];
        let digits = (self.sensors - 1).to_string().len().max(3);
        // With more digits, names still start as they would with three, so the queries find their sensor.
        let name = format!("s{k:0digits$}");
        let name = if digits > 3 { format!("{}{}", &name[..4], name[4..].trim_end_matches('0')) } else { name };
        let time = |i: i64| START_OF_2026 + 10_000 * i + (k as i64 % 2) * ((i * 2_654_435_761 % (1 << 32)) >> 28);
        let columns: [(_, ArrayRef, _); 3] = [
            ("sensor", Arc::new(StringArray::from_iter_values(std::iter::repeat_n(name, ROWS_EACH))), false),
            ("ts", Arc::new(TimestampMillisecondArray::from_iter_values((0..ROWS_EACH as i64).map(time))), false),
            (
                "value",
                Arc::new((0..ROWS_EACH).map(|i| series[(i + 997 * k) % series.len()]).collect::<Float64Array>()),
                true,
            ),
        ];
        Ok(RecordBatch::try_from_iter_with_nullable(columns)?)
    }

    pub fn batches(&self) -> impl Iterator<Item = Result<RecordBatch>> {
        (0..self.sensors).map(|k| self.sensor(k))
    }
}
