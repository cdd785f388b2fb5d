//! The text and JSON output of `floe inspect` for a file.

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::ops::Range;

use arrow::datatypes::Field;
use serde_json::{Value, json};

use crate::cli::terminal::{escape, size, table};
use crate::file::{ChunkMetadata, FileMetadata, LeafMetadata, Loss};

/// One column, or one leaf of a nested column, over all row groups.
struct Column<'a> {
    name: String,
    field: &'a Field,
    codecs: BTreeSet<&'static str>,
    nulls: u64,
    /// The size of the values, zones and checksums, excluding the column's index.
    bytes: u64,
    /// The stored bits per non-null value.
    bits_per_value: Option<f64>,
    index: Option<&'static str>,
    index_bytes: u64,
    loss: Option<Loss>,
    is_regrouped: bool,
    /// The reference columns from which this one is stored as a difference.
    sources: BTreeSet<String>,
    /// The column's leaves, or empty if it is not nested.
    leaves: Vec<Self>,
}

fn len(range: Range<u64>) -> u64 {
    range.end - range.start
}

impl<'a> Column<'a> {
    fn new(file: &'a FileMetadata, column: usize) -> Self {
        let (field, mut leaves) =
            (file.schema().field(column), Vec::from_iter(file.leaves(column).iter().map(Self::of_leaf)));
        if leaves[0].name == *field.name() {
            return leaves.swap_remove(0);
        }
        let chunks: Vec<_> = file.row_groups().iter().map(|group| &group.chunks()[column]).collect();
        Self {
            codecs: leaves.iter().flat_map(|leaf| &leaf.codecs).copied().collect(),
            leaves,
            ..Self::of_chunks(field.name().clone(), field, &chunks, file.loss(column))
        }
    }

    fn of_leaf(leaf: &LeafMetadata<'a>) -> Self {
        Self {
            sources: leaf.sources(),
            ..Self::of_chunks(leaf.path(), leaf.field(), &Vec::from_iter(leaf.chunks()), leaf.loss())
        }
    }

    fn of_chunks(name: String, field: &'a Field, chunks: &[&ChunkMetadata], loss: Option<Loss>) -> Self {
        let sum = |part: fn(&ChunkMetadata) -> u64| chunks.iter().map(|chunk| part(chunk)).sum::<u64>();
        let (nulls, bytes) = (sum(|chunk| chunk.null_count() as u64), sum(|chunk| len(chunk.byte_range())));
        let values = sum(|chunk| chunk.num_rows() as u64) - nulls;
        Self {
            name,
            field,
            codecs: chunks
                .iter()
                .map(|chunk| if chunk.is_readable() { chunk.codec().name() } else { "unknown" })
                .collect(),
            nulls,
            bytes,
            bits_per_value: (values > 0).then(|| 8.0 * bytes as f64 / values as f64),
            index: chunks.iter().find_map(|chunk| chunk.index()).map(|form| form.name()),
            index_bytes: sum(|chunk| len(chunk.index_byte_range())),
            loss,
            is_regrouped: chunks.iter().any(|chunk| chunk.is_regrouped()),
            sources: BTreeSet::new(),
            leaves: Vec::new(),
        }
    }

    fn with_leaves(&self) -> impl Iterator<Item = &Self> {
        std::iter::once(self).chain(&self.leaves)
    }

    fn json(&self) -> Value {
        json!({
            "name": self.name,
            "type": self.field.data_type().to_string(),
            "nullable": self.field.is_nullable(),
            "metadata": self.field.metadata(),
            "nulls": self.nulls,
            "codecs": self.codecs,
            "bytes": self.bytes,
            "bits_per_value": self.bits_per_value,
            "index": self.index,
            "index_bytes": self.index_bytes,
            "max_error": if let Some(Loss::MaxError(bound)) = self.loss { Some(bound) } else { None },
            "decimals": if let Some(Loss::Decimals(places)) = self.loss { Some(places) } else { None },
            "regrouped": self.is_regrouped,
            "follows": self.sources,
            "leaves": self.leaves.iter().map(Self::json).collect::<Vec<_>>(),
        })
    }

    fn cells(&self) -> Vec<String> {
        vec![
            self.name.clone(),
            self.field.data_type().to_string(),
            self.codecs.iter().copied().collect::<Vec<_>>().join(","),
            self.nulls.to_string(),
            self.bytes.to_string(),
            self.bits_per_value.map_or("-".into(), |bits| format!("{bits:.2}")),
            self.index.map_or("-".into(), |form| format!("{} ({form})", self.index_bytes)),
            match self.loss {
                Some(Loss::MaxError(bound)) => format!("max error {bound:?}"),
                Some(Loss::Decimals(places)) => format!("rounded to {places} decimals"),
                _ => "none".into(),
            },
        ]
    }
}

fn columns(metadata: &FileMetadata) -> Vec<Column<'_>> {
    (0..metadata.schema().fields().len()).map(|column| Column::new(metadata, column)).collect()
}

fn sorted_by(metadata: &FileMetadata) -> Vec<&str> {
    metadata.sort_key().iter().map(|&column| metadata.schema().field(column).name().as_str()).collect()
}

fn row_number_bytes(metadata: &FileMetadata) -> u64 {
    metadata.row_groups().iter().map(|group| len(group.row_numbers_byte_range())).sum()
}

pub(super) fn json(metadata: &FileMetadata) -> Value {
    json!({
        "format_version": metadata.version(),
        "bytes": metadata.size(),
        "rows": metadata.num_rows(),
        "row_groups": metadata.row_groups().len(),
        "sorted_by": sorted_by(metadata),
        "series": metadata.series_key(),
        "row_number_bytes": row_number_bytes(metadata),
        "metadata": metadata.schema().metadata(),
        "columns": columns(metadata).iter().map(Column::json).collect::<Vec<_>>(),
    })
}

pub(super) fn print(out: &mut impl Write, name: &str, metadata: &FileMetadata) -> io::Result<()> {
    let (columns, sorted_by, row_numbers) = (columns(metadata), sorted_by(metadata), row_number_bytes(metadata));
    let (rows, groups) = (metadata.num_rows(), metadata.row_groups().len());
    let (version, series) = (metadata.version(), metadata.series_key());
    writeln!(out, "{name}: {rows} rows in {groups} row groups, {}, format version {version}", size(metadata.size()))?;
    if !sorted_by.is_empty() {
        writeln!(out, "sorted by {}", escape(&sorted_by.join(", ")))?;
    }
    let all = || columns.iter().flat_map(Column::with_leaves);
    if !series.is_empty() {
        let regrouped: Vec<&str> = all().filter(|own| own.is_regrouped).map(|own| own.name.as_str()).collect();
        let (series, regrouped) = (escape(&series.join(", ")), escape(&regrouped.join(", ")));
        writeln!(out, "regrouped by {series}, with {} of row numbers: {regrouped}", size(row_numbers))?;
    }
    for column in all().filter(|column| !column.sources.is_empty()) {
        let sources = Vec::from_iter(column.sources.iter().map(String::as_str)).join(", ");
        writeln!(out, "{} follows {}", escape(&column.name), escape(&sources))?;
    }
    writeln!(out)?;
    let header = ["column", "type", "codecs", "nulls", "bytes", "bits/value", "index bytes", "loss"];
    table(out, 3, &header, &all().map(Column::cells).collect::<Vec<_>>())
}
