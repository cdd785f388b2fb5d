//! Tests on public data sets, which `FLOE_DATA` points to. `docs/benchmarks.md` lists them. Without them these fail.

mod benchmark;
mod parquet_files;
mod readings;
mod sizes;
mod tables;

use std::path::PathBuf;

use arrow::array::AsArray;
use arrow::datatypes::Float64Type;

fn path(name: &str) -> PathBuf {
    let beside = || PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../shared/data");
    let path = std::env::var_os("FLOE_DATA").map_or_else(beside, PathBuf::from).join(name);
    assert!(path.exists(), "{} is missing; set FLOE_DATA to the folder of the data sets", path.display());
    path
}

fn series(name: &str) -> arrow::array::Float64Array {
    crate::convert::read(&path(&format!("series/{name}.parquet"))).column(0).as_primitive::<Float64Type>().clone()
}
