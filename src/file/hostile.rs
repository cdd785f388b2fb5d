//! Files that are wrong under checksums that are right, so that the parsers and decoders themselves meet bad input.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, Int64Array, ListArray, RecordBatch, StringArray};
use arrow::datatypes::Int32Type;
use bytes::Bytes;
use fastrand::Rng;

use super::frame::{self, FOOTER, HEADER, TRAILER_LEN};
use super::pages::{PAGE, Paged};
use super::{Filter, FloeFile, FloeWriter, IndexForm, WriterOptions, recover};
use crate::array::{Comparison, checksum};
use crate::codec::Codec;
use crate::codec::wire::Put;

fn sample(options: WriterOptions) -> Bytes {
    let (rng, rows) = (&mut Rng::with_seed(1), 0..2200);
    let value: Float64Array =
        rows.clone().map(|i| (i % 50 != 0).then(|| f64::from(i / 9 + rng.i32(0..4)) / 4.0)).collect();
    let name: StringArray = rows.clone().map(|i| (i % 70 != 0).then(|| format!("n{}", i / 300))).collect();
    let list = ListArray::from_iter_primitive::<Int32Type, _, _>(rows.clone().map(|i| (i < 9).then_some([Some(i)])));
    let time = Int64Array::from_iter_values(rows.map(|i| i64::from(i) * 10));
    let columns: [(_, ArrayRef); 4] =
        [("value", Arc::new(value)), ("name", Arc::new(name)), ("time", Arc::new(time)), ("list", Arc::new(list))];
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    let mut writer = FloeWriter::try_new(Vec::new(), batch.schema(), options).unwrap();
    writer.write(&batch).unwrap();
    writer.finish().unwrap().into()
}

/// Each range that has a checksum, inner ones first, with the places where that checksum is stored.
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

/// Reads in every way. Returns whether the file passed for sound.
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
    drop(file.fragments(0, 100..2000));
    file.verify().is_ok()
}

#[test]
fn mutations_under_repaired_checksums_never_panic() {
    let rng = &mut Rng::with_seed(2);
    let (mut sound, mut refused) = (0, 0);
    for (&codec, form) in Codec::ALL.iter().zip([IndexForm::Merge, IndexForm::Split].into_iter().cycle()) {
        let sample = sample(WriterOptions::new().with_codec(codec).with_index("value", form));
        let ranges = checked_ranges(&sample);
        for _ in 0..400 {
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
    // Were the repairs wrong, nothing would pass for sound.
    assert!(sound > 500 && refused > 500, "{sound} passed, and {refused} were refused");
}

/// The error of a file with `sample`'s table, and this descriptor for its one row group.
fn claim(descriptor: impl FnOnce(&mut Vec<u8>)) -> String {
    let table = FloeFile::try_new(sample(WriterOptions::new())).unwrap().metadata.table.bytes.clone();
    let (mut payload, mut group) = (Vec::new(), vec![0]);
    descriptor(&mut group);
    payload.put_blob(&table);
    payload.put_len(0);
    payload.put_blob(&group);
    let footer = frame::encode(FOOTER, &payload).unwrap();
    let bytes = [frame::encode(HEADER, &table).unwrap(), footer.clone(), frame::trailer(footer.len())].concat();
    FloeFile::try_new(Bytes::from(bytes)).unwrap_err().to_string()
}

#[test]
fn claims_beyond_the_limits_are_refused_by_name() {
    assert!(claim(|group| group.put_varint(1 << 40)).contains("rows in a row group is 1099511627776"));
    assert!(claim(|group| group.extend([1, 200, 0, 0])).contains("column \"value\": unknown codec number 200"));
    let huge_part = |group: &mut Vec<u8>| {
        group.extend([1, 1, 0, 0]);
        group.put_varint(1 << 40);
    };
    assert!(claim(huge_part).contains("part of a chunk, in bytes, is 1099511627776"));

    let mut bytes = sample(WriterOptions::new()).to_vec();
    let trailer = bytes.len() - TRAILER_LEN as usize;
    bytes[trailer..trailer + 4].fill(0xff);
    assert!(FloeFile::try_new(Bytes::from(bytes)).unwrap_err().to_string().contains("footer, in bytes, is 42949"));
}
