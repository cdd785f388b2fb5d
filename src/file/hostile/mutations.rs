//! Mutates random bytes in every checksummed part of a file, and then repairs the checksums.

use std::ops::Range;

use arrow::array::{Float64Array, Int64Array, RecordBatch, StringArray};
use bytes::Bytes;
use fastrand::Rng;

use super::{layered_table, plain_table};
use crate::array::{Comparison, checksum};
use crate::codec::{Codec, Goal};
use crate::file::pages::{PAGE, Paged};
use crate::file::{Filter, FloeFile, FloeWriter, IndexForm, WriterOptions, frame, recover};

fn sample(batch: &RecordBatch, options: WriterOptions) -> Bytes {
    let mut writer = FloeWriter::try_new(Vec::new(), batch.schema(), options).unwrap();
    writer.write(batch).unwrap();
    writer.finish().unwrap().into()
}

/// Returns each checksummed range, inner ones first, with the offsets at which its checksum is stored.
fn checked_ranges(sample: &Bytes) -> Vec<(Range<usize>, Vec<usize>)> {
    let file = FloeFile::try_new(sample.clone()).unwrap();
    let unsealed = |frame: Range<u64>| frame.start..frame.end - 4;
    let mut ranges = Vec::new();
    for group in &file.metadata.groups {
        for chunk in &group.chunks {
            ranges.push(chunk.zones.offset..chunk.data.head.offset);
            for paged in chunk.index.iter().map(|(_, index)| *index).chain([chunk.data]) {
                let (Paged { body_len, .. }, Range { start, end }) = (paged, paged.bytes());
                let body = end - body_len as u64;
                ranges.extend((body..end).step_by(PAGE).map(|page| page..end.min(page + PAGE as u64)));
                ranges.push(start..body);
            }
        }
        ranges.push(unsealed(group.bytes.start..group.chunks[0].zones.offset));
    }
    ranges.push(unsealed(0..file.metadata.groups[0].bytes.start));
    ranges.push(unsealed(frame::locate_footer(sample.len() as u64, sample).unwrap()));
    let places = |range: Range<u64>| {
        let range = range.start as usize..range.end as usize;
        let sum = checksum::of(&sample[range.clone()]);
        (range, (0..sample.len() - 3).filter(|&at| sample[at..at + 4] == sum).collect())
    };
    ranges.into_iter().filter(|range| !range.is_empty()).map(places).collect()
}

/// Runs every kind of read. Returns whether the file passed verification.
fn exercise(bytes: Bytes) -> bool {
    drop(recover(bytes.clone(), std::io::sink()));
    let Ok(file) = FloeFile::try_new(bytes) else { return false };
    let filters = [
        Filter::compare("value", Comparison::Eq, &Float64Array::new_scalar(30.25)),
        Filter::compare("name", Comparison::Gt, &StringArray::new_scalar("n3")).or(Filter::is_null("value")),
        Filter::between("time", &Int64Array::new_scalar(5000), &Int64Array::new_scalar(12_000)),
    ];
    for filter in filters {
        file.reader().with_filter(filter).build().into_iter().flatten().for_each(drop);
    }
    file.reader().with_row_selection([5..6, 1500..1503]).build().into_iter().flatten().for_each(drop);
    drop(file.fragments(0, 100..2000));
    file.verify().is_ok()
}

#[test]
fn mutations_under_repaired_checksums_never_panic() {
    let rng = &mut Rng::with_seed(2);
    let (mut sound, mut refused) = (0, 0);
    let of_codecs = Codec::ALL.iter().zip([IndexForm::Merge, IndexForm::Split].into_iter().cycle());
    let of_codecs = of_codecs.map(|(&codec, form)| {
        (sample(&plain_table(1), WriterOptions::new().with_codec(codec).with_index("value", form)), 300)
    });
    let layered = [Goal::Balanced, Goal::Smallest]
        .map(|goal| (sample(&layered_table(), WriterOptions::new().with_goal(goal)), 1200));
    let first_version = (Bytes::from_static(include_bytes!("../../../tests/golden/v1/readings.floe")), 300);
    for (sample, rounds) in of_codecs.chain(layered).chain([first_version]) {
        let ranges = checked_ranges(&sample);
        for _ in 0..rounds {
            let mut bytes = sample.to_vec();
            let (range, _) = &ranges[rng.usize(..ranges.len())];
            for _ in 0..rng.usize(1..4) {
                let byte = &mut bytes[rng.usize(range.clone())];
                *byte = [*byte ^ 1 << rng.u8(..8), rng.u8(..), 0, 0xff][rng.usize(..4)];
            }
            for (range, places) in &ranges {
                let sum = checksum::of(&bytes[range.clone()]);
                places.iter().for_each(|&at| bytes[at..at + 4].copy_from_slice(&sum));
            }
            *(if exercise(bytes.into()) { &mut sound } else { &mut refused }) += 1;
        }
    }
    // If the checksum repairs were wrong, no file would pass verification.
    assert!(sound > 500 && refused > 500, "{sound} passed, and {refused} were refused");
}
