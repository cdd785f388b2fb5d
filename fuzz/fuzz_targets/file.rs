//! The file reader, its indexes and recovery survive any bytes. Under a fuzzer every checksum passes.
//!
//! Seed it with `tests/golden/v1`.

#![no_main]

use arrow::array::Float64Array;
use bytes::Bytes;
use floe::file::{Filter, FloeFile, recover};

/// A few bytes can truly stand for millions of rows, and reading them all would only be slow.
const MOST_ROWS: u64 = 50_000;

libfuzzer_sys::fuzz_target!(
    // Arrow's IPC decoder panics on some input, and Floe catches that. libFuzzer's hook would abort first.
    init: drop(std::panic::take_hook()),
    |input: &[u8]| {
        let bytes = Bytes::copy_from_slice(input);
        let Ok(file) = FloeFile::try_new(bytes.clone()) else { return drop(recover(bytes, std::io::sink())) };
        if file.metadata().num_rows() > MOST_ROWS {
            return;
        }
        drop(file.verify());
        let (low, high) = (Float64Array::new_scalar(20.0), Float64Array::new_scalar(21.0));
        for (column, field) in file.schema().fields().iter().enumerate().take(4) {
            let filter = Filter::between(field.name(), &low, &high).or(Filter::is_null(field.name()));
            file.reader().with_filter(filter).build().into_iter().flatten().for_each(drop);
            drop(file.fragments(column, 0..100));
        }
    }
);
