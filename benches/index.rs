//! An equality on a million shuffled values, where zones cannot help, with and without Camel's index.

use std::sync::Arc;
use std::time::Instant;

use arrow::array::{ArrayRef, Float64Array, RecordBatch};
use floe::array::Comparison;
use floe::codec::Codec;
use floe::file::{Filter, FloeFile, FloeWriter, IndexForm, WriterOptions};

const ROWS: usize = 1_000_000;
const LOOKUPS: usize = 41;

fn main() -> floe::Result<()> {
    let mut rng = fastrand::Rng::with_seed(1);
    let values: Vec<f64> = (0..ROWS).map(|_| f64::from(rng.i32(-100_000..300_000)) / 100.0).collect();
    let batch = RecordBatch::try_from_iter([("value", Arc::new(Float64Array::from(values.clone())) as ArrayRef)])?;
    println!(
        "{:8}{:8}{:>12}{:>20}{:>16}{:>10}",
        "codec", "index", "median ms", "quartiles", "values decoded", "speed-up"
    );
    for codec in [Codec::Camel, Codec::Strata] {
        let mut contenders = Vec::new();
        for form in [None, Some(IndexForm::Merge), Some(IndexForm::Split)] {
            let options =
                form.into_iter().fold(WriterOptions::new().with_codec(codec), |o, form| o.with_index("value", form));
            let mut writer = FloeWriter::try_new(tempfile::tempfile()?, batch.schema(), options)?;
            writer.write(&batch)?;
            contenders.push((
                form.map_or("none", IndexForm::name),
                FloeFile::try_new(writer.finish()?)?,
                Vec::new(),
                0,
            ));
        }
        for &wanted in &values[..LOOKUPS] {
            let expected = values.iter().filter(|&&value| value == wanted).count();
            for (_, file, times, decoded) in &mut contenders {
                let start = Instant::now();
                let filter = Filter::compare("value", Comparison::Eq, &Float64Array::new_scalar(wanted));
                let mut reader = file.reader().with_filter(filter).build()?;
                let found =
                    reader.by_ref().map(|batch| batch.map(|batch| batch.num_rows())).sum::<Result<usize, _>>()?;
                times.push(start.elapsed().as_secs_f64() * 1e3);
                assert_eq!(found, expected);
                *decoded += reader.metrics().values_decoded;
            }
        }
        contenders.iter_mut().for_each(|(_, _, times, _)| times.sort_by(f64::total_cmp));
        for (name, _, times, decoded) in &contenders {
            let (median, quartiles) =
                (times[LOOKUPS / 2], format!("{:.3} to {:.3}", times[LOOKUPS / 4], times[3 * LOOKUPS / 4]));
            let gain = contenders[0].2[LOOKUPS / 2] / median;
            println!("{codec:8}{name:8}{median:>12.3}{quartiles:>20}{:>16}{gain:>10.1}", decoded / LOOKUPS as u64);
        }
    }
    Ok(())
}
