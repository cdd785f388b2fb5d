//! Damage is always noticed, never gives other values, and costs only the row groups that it touches.

use arrow::array::{Float64Array, RecordBatch};
use arrow::compute::concat_batches;
use bytes::Bytes;
use floe::Error;
use floe::array::Comparison;
use floe::codec::Codec;
use floe::file::{Filter, FloeFile, IndexForm, Recovery, WriterOptions, recover};

use crate::support::layouts::*;
use crate::support::tables::*;
use crate::support::*;

/// A small file of each codec, and of each index form.
fn samples() -> Vec<Bytes> {
    let batch = table([("value", column(awkward(1, 160)))]);
    let options = |codec| WriterOptions::new().with_codec(codec).with_row_group_rows(100);
    let mut samples: Vec<Bytes> = Codec::ALL.iter().map(|&codec| write(&batch, options(codec))).collect();
    // An index is consulted only where there is more than a block to rule out.
    let steps =
        table([("value", column(Float64Array::from_iter_values((0..2100).map(|i| f64::from(i / 3 % 90) / 4.0))))]);
    let indexed = |form| WriterOptions::new().with_codec(Codec::Camel).with_index("value", form);
    samples.extend([IndexForm::Merge, IndexForm::Split].map(|form| write(&steps, indexed(form))));
    samples.push(write(&every_type(5).project(&[0, 28, 36]).unwrap(), WriterOptions::new()));
    samples.extend(whole_tables().map(|(batch, options)| write(&batch, options)));
    samples
}

/// Small tables that are nested, regrouped and related. Each starts with a float column.
fn whole_tables() -> [(RecordBatch, WriterOptions); 3] {
    let nested = nested(12);
    let nested = ["point", "vector", "frames", "tags"].map(|name| (name, nested[name].clone()));
    [
        (table([("value", column(awkward(1, 12)))].into_iter().chain(nested)), WriterOptions::new()),
        (interleaved(3, 200).project(&[4, 0, 1]).unwrap(), WriterOptions::new().with_series(["name"])),
        (related(520).project(&[0, 1, 14, 15]).unwrap(), WriterOptions::new()),
    ]
}

/// A scan and a lookup.
fn answers(bytes: Bytes) -> floe::Result<[floe::Result<RecordBatch>; 2]> {
    let file = FloeFile::try_new(bytes)?;
    let lookup = Filter::compare(file.schema().field(0).name(), Comparison::Eq, &Float64Array::new_scalar(19.75));
    Ok([file.reader(), file.reader().with_filter(lookup)].map(|reader| try_collect(reader.build()?)))
}

#[test]
fn every_truncation_is_refused() {
    for sample in samples() {
        assert!(matches!(FloeFile::try_new(Bytes::new()), Err(Error::Empty)));
        for len in 1..sample.len() {
            assert_fails(FloeFile::try_new(sample.slice(..len)), "truncated");
        }
    }
}

#[test]
fn a_flipped_bit_in_any_byte_fails_verify_and_changes_no_answer() {
    for sample in samples() {
        let expected = answers(sample.clone()).unwrap().map(Result::unwrap);
        for at in 0..sample.len() {
            let mut bytes = sample.to_vec();
            bytes[at] ^= 1 << (at % 8);
            let bytes = Bytes::from(bytes);
            assert!(FloeFile::try_new(bytes.clone()).and_then(|file| file.verify()).is_err(), "byte {at}");
            match answers(bytes) {
                Err(Error::NotFloe | Error::UnknownVersion(_) | Error::Truncated) => {}
                Err(error) => assert!(error.to_string().starts_with("footer: "), "byte {at}: {error}"),
                Ok(found) => found.into_iter().zip(&expected).for_each(|(found, expected)| match found {
                    Ok(found) => assert_eq!(&found, expected, "byte {at}"),
                    failed => assert_fails(failed, ", column \""),
                }),
            }
        }
    }
}

#[test]
fn foreign_and_newer_files_are_told_from_damaged_ones() {
    assert!(matches!(FloeFile::try_new(Bytes::from("PAR1 and so on, PAR1")), Err(Error::NotFloe)));
    let mut newer = samples()[0].to_vec();
    newer[4] = 9;
    assert_fails(FloeFile::try_new(Bytes::from(newer)), "format version 9");
}

fn recovered(bytes: Vec<u8>) -> (RecordBatch, Recovery) {
    let mut out = Vec::new();
    let recovery = recover(Bytes::from(bytes), &mut out).unwrap();
    let file = FloeFile::try_new(Bytes::from(out)).unwrap();
    file.verify().unwrap();
    (read_all(&file), recovery)
}

#[test]
fn recovery_saves_every_intact_row_group_and_names_the_rest() {
    let batch = readings(4, 500);
    let sound = write(&batch, WriterOptions::new().with_row_group_rows(500).with_index("value", IndexForm::Merge));
    let file = FloeFile::try_new(sound.clone()).unwrap();
    let at = |group: usize| file.metadata().row_groups()[group].byte_range();
    let groups = |kept: &[usize]| {
        concat_batches(&batch.schema(), &kept.iter().map(|g| batch.slice(500 * g, 500)).collect::<Vec<_>>()).unwrap()
    };
    let lost = |recovery: &Recovery| recovery.lost.iter().map(|(rows, _)| (rows.start, rows.end)).collect::<Vec<_>>();

    for len in (at(0).start..sound.len() as u64).step_by(13) {
        let (saved, recovery) = recovered(sound[..len as usize].to_vec());
        assert_eq!(saved, groups(&(0..4).filter(|&group| at(group).end <= len).collect::<Vec<_>>()));
        assert!(recovery.footer_lost);
    }

    let mut flipped = sound.to_vec();
    flipped[at(1).end as usize - 1] ^= 1;
    flipped[20] ^= 1;
    let (saved, recovery) = recovered(flipped);
    assert_eq!((saved, lost(&recovery), recovery.footer_lost), (groups(&[0, 2, 3]), vec![(500, 1000)], false));

    // One row group loses its descriptor, and another some bytes from its middle.
    let mut mangled = sound.to_vec();
    mangled.drain(at(2).end as usize - 50..at(2).end as usize - 10);
    mangled[at(0).start as usize + 9] ^= 1;
    let (saved, recovery) = recovered(mangled);
    assert_eq!((saved, lost(&recovery)), (groups(&[1, 3]), vec![(0, 500), (1000, 1500)]));

    assert_fails(recover(sound.slice(..30), Vec::new()), "schema");
}

#[test]
fn recovery_saves_nested_regrouped_and_related_row_groups() {
    for (batch, options) in whole_tables() {
        let thrice = concat_batches(&batch.schema(), [&batch; 3]).unwrap();
        let sound = write(&thrice, options.with_row_group_rows(batch.num_rows()));
        let middle = FloeFile::try_new(sound.clone()).unwrap().metadata().row_groups()[1].byte_range();
        let mut damaged = sound[..sound.len() - 20].to_vec();
        damaged[middle.end as usize - 1] ^= 1;
        let (saved, recovery) = recovered(damaged);
        assert!(saved == thrice.slice(0, 2 * batch.num_rows()) && recovery.lost.len() == 1 && recovery.footer_lost);
    }
}
