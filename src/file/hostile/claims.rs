//! Tests forged descriptors, zones and offsets, and descriptors from a later release.

use std::sync::Arc;

use arrow::array::{Int64Array, RecordBatch, StringArray};
use arrow::datatypes::{DataType, Field, Schema};
use bytes::Bytes;

use super::{ROWS, layered_table, plain_table};
use crate::codec::coder::Parts;
use crate::codec::wire::Put;
use crate::codec::{Chunk, Codec};
use crate::column::ipc;
use crate::column::key::Key;
use crate::column::packed::{MAX_UNPACKED, pack};
use crate::column::shape::{Order, Origin};
use crate::column::tree::{Tree, Version};
use crate::column::write::{EncodedGroup, SECTION_ROWS, encode_group};
use crate::error::Result;
use crate::file::frame::{self, ROW_GROUP, TRAILER_LEN};
use crate::file::pages::{Paged, Part};
use crate::file::{FloeFile, WriterOptions, descriptor, recover};

/// Builds a file of one row group. `description` is its descriptor without the first-row number.
fn assemble(version: Version, schema: &Schema, description: &[u8], chunks: &[u8]) -> Bytes {
    let (mut table, mut payload, descriptor) = (Vec::new(), Vec::new(), [&[0], description].concat());
    table.put_blob(&ipc::encode_schema(schema).unwrap());
    table.extend(vec![0; version as usize]);
    payload.put_blob(&table);
    payload.put_len(0);
    payload.put_blob(&descriptor);
    let (header, group) = (frame::encode(&frame::header_tag(version), &table), frame::encode(ROW_GROUP, &descriptor));
    let footer = frame::encode(&frame::footer_tag(version), &payload).unwrap();
    [&header.unwrap(), &group.unwrap(), chunks, &footer, &frame::trailer(footer.len())].concat().into()
}

fn encoded(batch: &RecordBatch) -> (Tree, EncodedGroup) {
    let tree = Tree::new(&batch.schema(), Version::Two);
    let plan = WriterOptions::new().plan(&tree).unwrap();
    let group = encode_group(&tree, &plan, std::slice::from_ref(batch), SECTION_ROWS).unwrap();
    (tree, group)
}

/// Encodes `batch` as a file, applying `change` to its chunks and then `edit` to its descriptor.
fn forge(batch: &RecordBatch, change: impl FnOnce(&mut EncodedGroup), edit: impl FnOnce(&mut Vec<u8>)) -> Bytes {
    let (tree, mut group) = encoded(batch);
    change(&mut group);
    let (mut description, chunks) = descriptor::encode(&tree, batch.num_rows(), &group).unwrap();
    edit(&mut description);
    assemble(Version::Two, &batch.schema(), &description, &chunks)
}

fn read(bytes: Bytes, columns: impl IntoIterator<Item = usize>) -> Result<usize> {
    FloeFile::try_new(bytes)?.reader().with_projection(columns).build()?.map(|batch| Ok(batch?.num_rows())).sum()
}

fn verify(bytes: Bytes) -> Result<()> {
    FloeFile::try_new(bytes)?.verify()
}

#[track_caller]
fn assert_fails<T: std::fmt::Debug>(result: Result<T>, expected: &str) {
    let error = result.unwrap_err().to_string();
    assert!(error.contains(expected), "{expected:?} is not in: {error}");
}

#[test]
fn the_layered_table_has_every_layout() {
    let (_, EncodedGroup { chunks, series }) = encoded(&layered_table());
    let has = |test: fn(Origin) -> bool| chunks.iter().any(|chunk| test(chunk.shape.origin));
    assert!(has(|origin| matches!(origin, Origin::Copy(_))) && has(|origin| matches!(origin, Origin::Formula(_))));
    assert!(series.is_some() && chunks[0].shape.order == Order::Slots && chunks[9].shape.rows == ROWS);
    assert!(chunks[6].data.body.len() > 30_000);
}

#[test]
fn references_that_cannot_be_followed_are_refused_by_name() {
    let column = |k: i64| (format!("c{k}"), Arc::new(Int64Array::from(vec![k])) as _);
    let batch = RecordBatch::try_from_iter((0..4).map(column)).unwrap();
    let refuses = |origins: &[Origin], expected| {
        let change = |group: &mut EncodedGroup| {
            group.chunks.iter_mut().zip(origins).for_each(|(chunk, &origin)| chunk.shape.origin = origin)
        };
        assert_fails(FloeFile::try_new(forge(&batch, change, |_| {})), expected);
    };
    refuses(&[Origin::Copy(0)], "column \"c0\": invalid data: a reference is cyclic");
    refuses(&[Origin::Formula([1, 1]), Origin::Copy(0)], "cyclic");
    refuses(&[Origin::Own, Origin::Formula([0, 4])], "column \"c1\": invalid data: a reference is out of range");
    refuses(&[Origin::Copy(1), Origin::Copy(2), Origin::Copy(3)], "more than two columns");
    let of_text = forge(&plain_table(1), |group| group.chunks[0].shape.origin = Origin::Formula([1, 1]), |_| {});
    assert_fails(FloeFile::try_new(of_text), "a chunk of another kind");
}

#[test]
fn offsets_that_do_not_fit_are_refused_by_name() {
    let with_items_of = |own: u64, other: u64| {
        let items = encoded(&plain_table(other)).1.chunks.swap_remove(4);
        forge(&plain_table(own), |group| group.chunks[4] = items, |_| {})
    };
    assert_fails(read(with_items_of(2, 1), [3]), "column \"list\": invalid data: a list's offsets do not fit");
    assert_fails(verify(with_items_of(1, 2)), "offsets do not fit");
}

#[test]
fn row_numbers_that_are_no_permutation_are_refused() {
    for (wrong, expected) in [(1, "comes twice"), (ROWS as i64, "out of range")] {
        let numbers = (0..ROWS as i64).map(|row| if row == 7 { wrong } else { row });
        let batch = RecordBatch::try_from_iter([("n", Arc::new(Int64Array::from_iter_values(numbers)) as _)]);
        let data = encoded(&batch.unwrap()).1.chunks.swap_remove(0).data;
        assert_fails(read(forge(&layered_table(), |group| group.chunks[10].data = data, |_| {}), [0]), expected);
    }
}

#[test]
fn verify_compares_bounds_zones_and_sums_with_the_values() {
    let batch = plain_table(1);
    verify(forge(&batch, |_| {}, |_| {})).unwrap();
    let narrower = |group: &mut EncodedGroup| group.chunks[2].bounds = Some(Key::Number(10)..=Key::Number(21_990));
    assert_fails(verify(forge(&batch, narrower, |_| {})), "column \"time\": invalid data: the bounds disagree");
    assert_fails(verify(forge(&batch, |group| group.chunks[1].shape.unpacked = 100, |_| {})), "column \"name\"");

    // The first has the same bounds in every zone, and the second the same sums.
    for changes in [[(5, 60), (6, 60)], [(0, 1), (6, 59)]] {
        let mut times: Vec<i64> = (0..ROWS as i64).map(|i| i * 10).collect();
        changes.into_iter().for_each(|(row, time)| times[row] = time);
        let other = RecordBatch::try_from_iter([("time", Arc::new(Int64Array::from(times)) as _)]);
        let zones = encoded(&other.unwrap()).1.chunks.swap_remove(0).zones;
        assert_fails(
            verify(forge(&batch, |group| group.chunks[2].zones = zones, |_| {})),
            "a zone's bounds or sum disagree",
        );
    }
}

#[test]
fn what_a_later_release_adds_fails_one_column_or_none() {
    let batch = plain_table(1).project(&[2, 0]).unwrap();
    // The first chunk's layout and codec follow the rows and the count of the row group's fields.
    let with_byte = |place: usize| forge(&batch, |_| {}, |description| description[3 + place] = 200);
    // The last chunk's only field is its bounds.
    let with_tag = |tag: u8| {
        let add = |description: &mut Vec<u8>| {
            description.pop();
            description.extend([1, tag, 2, 7, 7]);
        };
        forge(&batch, |group| group.chunks[1].bounds = None, add)
    };
    let cases = [
        (with_byte(0), 0, "layout number 200"),
        (with_byte(1), 0, "codec number 200"),
        (with_tag(99), 1, "field number 99"),
    ];
    for (bytes, column, expected) in cases {
        assert_fails(read(bytes.clone(), [column]), &format!("unknown {expected}; a newer release"));
        assert_eq!(read(bytes.clone(), [1 - column]).unwrap(), ROWS);
        assert_eq!(recover(bytes, std::io::sink()).unwrap().rows, ROWS as u64);
    }
    verify(with_tag(98)).unwrap();
}

fn texts(columns: usize) -> Schema {
    Schema::new((0..columns).map(|column| Field::new(format!("c{column}"), DataType::Utf8, false)).collect::<Vec<_>>())
}

#[test]
fn claims_beyond_the_limits_are_refused_by_name() {
    let claim = |first: &[u8]| {
        let mut description = first.to_vec();
        description.put_varint(1 << 40);
        FloeFile::try_new(assemble(Version::Two, &texts(1), &description, &[]))
    };
    assert_fails(claim(&[]), "rows in a row group is 1099511627776");
    assert_fails(claim(&[1, 0, 3, 1, 0]), "part of a chunk, in bytes, is 1099511627776");

    let batch = RecordBatch::try_new(
        texts(2).into(),
        ["a", "b"].map(|text| Arc::new(StringArray::from(vec![text])) as _).into(),
    )
    .unwrap();
    let large = |group: &mut EncodedGroup| group.chunks.iter_mut().for_each(|chunk| chunk.shape.unpacked = 129 << 20);
    assert_fails(
        FloeFile::try_new(forge(&batch, large, |_| {})),
        "unpacked size of a row group, in bytes, is 270532608",
    );

    let mut bytes = forge(&batch, |_| {}, |_| {}).to_vec();
    let trailer = bytes.len() - TRAILER_LEN as usize;
    bytes[trailer..trailer + 4].fill(0xff);
    assert_fails(FloeFile::try_new(Bytes::from(bytes)), "footer, in bytes, is 42949");
}

#[test]
fn columns_of_format_version_one_are_limited_together() {
    let file = |dictionary: &[u8], rows: usize| {
        let codes = Chunk::encode(&vec![0i64; rows], Codec::Strata).unwrap();
        let (mut description, mut chunks, mut head) = (Vec::new(), Vec::new(), Vec::new());
        head.put_blob(dictionary);
        let parts = Parts { head: [&head[..], codes.head()].concat(), body: codes.body().to_vec() };
        description.put_len(rows);
        for _ in 0..3 {
            description.extend([Codec::Strata.id(), 0, 0]);
            Part::write(&[], &mut chunks).unwrap().encode(&mut description);
            Paged::write(&parts, &mut chunks).unwrap().encode(&mut description);
        }
        assemble(Version::One, &texts(3), &description, &chunks)
    };
    // If this were decompressed, it would fail as an invalid frame instead.
    let mut claim = Vec::new();
    claim.put_len(MAX_UNPACKED);
    claim.resize(9000, 0);
    assert_fails(read(file(&claim, 1), 0..3), "unpacked size of a row group, in bytes, is 805306368");
    assert_fails(verify(file(&claim, 1)), "unpacked size of a row group");

    let mut one_long_entry = vec![1];
    one_long_entry.put_blob(&[b'x'; 1 << 20]);
    let dictionary = pack(&one_long_entry).unwrap();
    assert_fails(read(file(&dictionary, 100), 0..3), "unpacked size of a row group, in bytes, is 314572800");
    assert_eq!(read(file(&dictionary, 2), 0..3).unwrap(), 2);
}
