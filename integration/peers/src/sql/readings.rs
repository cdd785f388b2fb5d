//! The tables `readings` and `arrivals`: real values, at made-up times.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use arrow::array::{AsArray, Float64Array, RecordBatch, StringArray, TimestampMillisecondArray};
use arrow::datatypes::{DataType, Field, Float64Type, Schema, SchemaRef, TimeUnit};
use parquet::arrow::arrow_reader::ParquetRecordBatchReader;

use crate::formats::Rows;
use crate::harness::Result;

pub const ROWS_EACH: usize = 100_000;
const START_OF_2026: i64 = 1_767_225_600_000;

/// The order that the rows are in.
#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Order {
    /// By sensor, and then by time
    Readings,
    /// By time, and then by sensor, as a logger gets them
    Arrivals,
}

impl Order {
    pub fn columns(self) -> &'static str {
        if self == Self::Readings { "sensor, ts" } else { "ts, sensor" }
    }
}

pub struct Readings {
    series: Vec<Vec<Option<f64>>>,
    names: Vec<String>,
    order: Order,
}

/// With more than three digits, names still start as they would with three, so the queries find their sensor.
fn sensor_name(sensor: usize, sensors: usize) -> String {
    let digits = (sensors - 1).to_string().len().max(3);
    let name = format!("s{sensor:0digits$}");
    format!("{}{}", &name[..4], name[4..].trim_end_matches('0'))
}

/// Readings are ten seconds apart, and those of odd sensors up to 15 ms late.
fn time(sensor: usize, tick: usize) -> i64 {
    START_OF_2026 + 10_000 * tick as i64 + (sensor as i64 % 2) * ((tick as i64 * 2_654_435_761 % (1 << 32)) >> 28)
}

impl Readings {
    pub fn load(folder: &Path, names: &[String], sensors: usize, order: Order) -> Result<Self> {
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
        let series = names.iter().map(load).collect::<Result<_>>()?;
        Ok(Self { series, names: (0..sensors).map(|sensor| sensor_name(sensor, sensors)).collect(), order })
    }

    /// Each sensor takes a series from some way in.
    fn value(&self, sensor: usize, tick: usize) -> Option<f64> {
        let series = &self.series[sensor % self.series.len()];
        series[(tick + 997 * sensor) % series.len()]
    }

    /// The batch of `rows`, each a sensor and a tick.
    fn batch(&self, rows: &[(usize, usize)]) -> Result<RecordBatch> {
        let sensors = StringArray::from_iter_values(rows.iter().map(|&(sensor, _)| &self.names[sensor]));
        let times = TimestampMillisecondArray::from_iter_values(rows.iter().map(|&(sensor, tick)| time(sensor, tick)));
        let values = Float64Array::from_iter(rows.iter().map(|&(sensor, tick)| self.value(sensor, tick)));
        Ok(RecordBatch::try_new(self.schema(), vec![Arc::new(sensors), Arc::new(times), Arc::new(values)])?)
    }
}

impl Rows for Readings {
    fn schema(&self) -> SchemaRef {
        Arc::new(Schema::new(vec![
            Field::new("sensor", DataType::Utf8, false),
            Field::new("ts", DataType::Timestamp(TimeUnit::Millisecond, None), false),
            Field::new("value", DataType::Float64, true),
        ]))
    }

    fn batches(&self) -> impl Iterator<Item = Result<RecordBatch>> {
        let sensors = self.names.len();
        (0..sensors).map(move |number| {
            if self.order == Order::Readings {
                return self.batch(&Vec::from_iter((0..ROWS_EACH).map(|tick| (number, tick))));
            }
            let ticks = ROWS_EACH * number / sensors..ROWS_EACH * (number + 1) / sensors;
            let mut rows = Vec::from_iter(ticks.flat_map(|tick| (0..sensors).map(move |sensor| (sensor, tick))));
            rows.sort_by_key(|&(sensor, tick)| time(sensor, tick));
            self.batch(&rows)
        })
    }
}
