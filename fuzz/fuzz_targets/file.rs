//! The file reader, its indexes and recovery survive any bytes. Under a fuzzer every checksum passes.
//!
//! Seed it with `tests/golden/v1` and `tests/golden/v2`, which have every layout.

#![no_main]

use arrow::array::{Float64Array, StringArray};
use bytes::Bytes;
use floe::array::Comparison;
use floe::file::{Filter, FloeFile, ReaderBuilder, recover};

/// A few bytes can truly stand for millions of rows, and reading them all would only be slow.
const MOST_ROWS: u64 = 50_000;

libfuzzer_sys::fuzz_target!(
    // Arrow's IPC decoder panics on some input, and Floe catches that. libFuzzer's hook would abort first.
    init: drop(std::panic::take_hook()),
    |input: &[u8]| {
        let bytes = Bytes::copy_from_slice(input);
        let Ok(file) = FloeFile::try_new(bytes.clone()) else { return drop(recover(bytes, std::io::sink())) };
        let (metadata, columns) = (file.metadata(), 0..file.schema().fields().len());
        let leaves = Vec::from_iter(columns.flat_map(|column| metadata.leaves(column)));
        let items = leaves.iter().flat_map(|leaf| leaf.chunks()).map(|chunk| chunk.num_rows() as u64);
        if items.fold(metadata.num_rows(), u64::max) > MOST_ROWS {
            return;
        }
        drop(file.verify());
        let read = |reader: ReaderBuilder| reader.build().into_iter().flatten().for_each(drop);
        let middle = metadata.num_rows() / 2;
        read(file.reader().with_row_selection(std::iter::once(middle..metadata.num_rows().min(middle + 3))));
        let (low, high) = (Float64Array::new_scalar(20.0), Float64Array::new_scalar(21.0));
        for path in leaves.iter().step_by(leaves.len() / 5 + 1).map(|leaf| leaf.path()) {
            read(file.reader().with_filter(Filter::between(&path, &low, &high).or(Filter::is_null(&path))));
            read(file.reader().with_filter(Filter::compare(&path, Comparison::Eq, &StringArray::new_scalar("s002"))));
        }
        (0..4).for_each(|column| drop(file.fragments(column, 0..100)));
    }
);
