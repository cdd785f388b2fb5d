//! The files of a generated table, and the ways of opening them.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchIterator, StringArray, UInt32Array, new_null_array};
use datafusion::arrow::compute::{cast, concat_batches, take_record_batch};
use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::object_store::memory::InMemory;
use datafusion::object_store::path::Path;
use datafusion::object_store::{ObjectStore, ObjectStoreExt, local::LocalFileSystem};
use datafusion::prelude::SessionContext;
use fastrand::Rng;
use floe::file::{FloeWriter, IndexForm, WriterOptions};
use floe::live::AppendOptions;
use floe::sql::FloeSessionExt;
use tempfile::TempDir;

use super::rows::{self, World, table};

/// By series, interleaved, by some other column, and shuffled.
const SORT_KEYS: [&[&str]; 12] = [
    &["k", "ts"],
    &["k", "ts"],
    &["k", "zoned"],
    &["ts", "k"],
    &["ts", "k"],
    &["zoned"],
    &["zoned", "id"],
    &["id"],
    &["x", "id"],
    &["u"],
    &["n", "y"],
    &[],
];
const SERIES_KEYS: [&[&str]; 5] = [&["k"], &["k"], &["k", "b"], &["n"], &[]];
/// Finer, narrower and wider than the files' types.
const DECLARED: &str = "id INT, k VARCHAR, ts TIMESTAMP, zoned TIMESTAMP, f DOUBLE, n BIGINT, u BIGINT, b BOOLEAN,
    x DOUBLE, y DOUBLE, g STRUCT<y DOUBLE, k VARCHAR, t STRUCT<n BIGINT>>, e DOUBLE[], h VARCHAR, d VARCHAR, p VARCHAR";

#[derive(Clone, Copy, Debug, PartialEq)]
enum Opening {
    Registered,
    Declared,
    /// A view of its one file, made while that had other rows.
    View,
}

pub struct Table {
    pub name: &'static str,
    /// What each file is sorted by.
    pub key: &'static [&'static str],
    pub about: String,
    /// The rows of each file, with its partition's value.
    files: Vec<RecordBatch>,
    partitioned: bool,
    opening: Opening,
    store: Arc<dyn ObjectStore>,
    /// The store's URL, and the path in it of the folder or the one file.
    origin: String,
    path: String,
    _folder: TempDir,
}

impl Table {
    pub async fn generate(rng: &mut Rng, name: &'static str, world: &World, in_process: bool) -> Self {
        let opening = rng
            .choice([Opening::Declared, Opening::View].into_iter().chain([Opening::Registered; 4]).collect::<Vec<_>>())
            .unwrap();
        let (key, far) = (rng.choice(SORT_KEYS).unwrap(), opening != Opening::Declared && rng.u8(..8) == 0);
        let count = if opening == Opening::View { 1 } else { rng.choice([1, 1, 2, 3, 4, 4, 5, 8]).unwrap() };
        let (overlapping, partitioned) = (rng.u8(..3) == 0, opening != Opening::View && rng.u8(..3) == 0);
        let pieces = cut(&rows::generate(rng, world, key, far), count, overlapping, rng);

        let (folder, in_memory) = (tempfile::tempdir().unwrap(), in_process && rng.u8(..4) == 0);
        let (store, origin): (Arc<dyn ObjectStore>, _) = match in_memory {
            true => (Arc::new(InMemory::new()), format!("mem://{name}")),
            false => (Arc::new(LocalFileSystem::new()), "file://".to_owned()),
        };
        let mut path = format!("{}/", folder.path().display());
        let mut names: Vec<usize> = (0..count).collect();
        rng.shuffle(&mut names);
        let (categories, mut files) = (rng.choice([3, 70]).unwrap(), Vec::new());
        // A live table adopts its first files, and is given the others by appends.
        let is_live = opening != Opening::View && rng.u8(..3) == 0;
        let adopted = if is_live { rng.usize(usize::from(partitioned)..=count) } else { count };
        let live = floe::live::Table::in_store(store.clone(), Path::parse(&path).unwrap());
        for (number, (piece, name)) in pieces.iter().zip(names).enumerate() {
            let partition =
                rng.choice(world.partitions).filter(|_| rng.u8(..10) > 0 || partitioned && number >= adopted).copied();
            let piece = if number > 0 && rng.u8(..4) == 0 { older(piece) } else { piece.clone() };
            let stored = with_column(&piece, "d", dictionary(rng, piece.num_rows(), number * categories, categories));
            let whole = with_column(&stored, "p", Arc::new(StringArray::from(vec![partition; piece.num_rows()])));
            if number >= adopted {
                let sort_by = key.iter().copied();
                let writer = WriterOptions::new().with_row_group_rows(rng.choice([100, 10_000]).unwrap());
                let options = AppendOptions::new().with_writer(writer).with_sort_by(sort_by);
                live.append(RecordBatchIterator::new([Ok(whole.clone())], whole.schema()), &options).unwrap();
                if rng.u8(..4) == 0 {
                    live.compact(&Default::default()).unwrap();
                }
                files.push(whole);
                continue;
            }
            let inside =
                if partitioned { format!("p={}/{name}.floe", escaped(partition, rng)) } else { format!("{name}.floe") };
            let bytes = write(if partitioned { &stored } else { &whole }, options(rng, world, key));
            store.put(&Path::parse(format!("{path}{inside}")).unwrap(), bytes.into()).await.unwrap();
            if opening == Opening::View {
                path += &inside;
            }
            files.push(whole);
        }
        // An append of no rows adopts the files as they are, and compaction joins them too.
        if is_live && adopted == count {
            if count % 2 == 0 {
                live.compact(&Default::default()).unwrap();
            } else {
                let nothing = RecordBatchIterator::new([], files[0].schema());
                live.append(nothing, &Default::default()).unwrap();
            }
        }
        let rows: Vec<_> = files.iter().map(RecordBatch::num_rows).collect();
        let flags = [
            (overlapping, "overlapping"),
            (partitioned, "partitioned"),
            (in_memory, "in memory"),
            (far, "far times"),
            (is_live, "live"),
        ];
        let flags: Vec<_> = flags.into_iter().filter_map(|(set, flag)| set.then_some(flag)).collect();
        let about = format!("  {name}: {opening:?}, sorted by {key:?}, rows {rows:?}, {flags:?}");
        Self { name, key, about, files, partitioned, opening, store, origin, path, _folder: folder }
    }

    pub async fn register(&self, session: &SessionContext) {
        let (name, location) = (self.name, format!("{}{}", self.origin, self.path));
        session.register_object_store(ObjectStoreUrl::parse(&self.origin).unwrap().as_ref(), self.store.clone());
        let run = async |sql: String| drop(session.sql(&sql).await.unwrap_or_else(|error| panic!("{sql}: {error}")));
        match self.opening {
            Opening::Registered => session.register_floe(name, location).await.unwrap(),
            Opening::Declared => {
                let partitions = if self.partitioned { "PARTITIONED BY (p)" } else { "" };
                run(format!(
                    "CREATE EXTERNAL TABLE {name} ({DECLARED}) STORED AS FLOE {partitions} LOCATION '{location}'"
                ))
                .await;
            }
            Opening::View => {
                let (path, rows) = (Path::parse(&self.path).unwrap(), &self.files[0]);
                let real = self.store.get(&path).await.unwrap().bytes().await.unwrap();
                let earlier = write(&rows.slice(0, rows.num_rows() / 2), WriterOptions::new());
                self.store.put(&path, earlier.into()).await.unwrap();
                run(format!("CREATE VIEW {name} AS SELECT * FROM '{location}'")).await;
                self.store.put(&path, real.into()).await.unwrap();
            }
        }
    }

    /// Every row, in the types of `schema`. A dictionary has keys wide enough for any of them.
    pub fn rows_as(&self, schema: &SchemaRef) -> RecordBatch {
        let widen = |file: &RecordBatch| {
            table(schema.fields().iter().map(|field| {
                let data_type = match field.data_type() {
                    DataType::Dictionary(_, values) => &DataType::Dictionary(DataType::Int32.into(), values.clone()),
                    other => other,
                };
                let array = file.column_by_name(field.name()).map(|array| cast(array, data_type).unwrap());
                (field.name().as_str(), array.unwrap_or_else(|| new_null_array(data_type, file.num_rows())))
            }))
        };
        let batches: Vec<_> = self.files.iter().map(widen).collect();
        concat_batches(batches[0].schema_ref(), &batches).unwrap()
    }
}

/// `count` pieces that each keep the order of `batch`: one after another, or dealt out in runs.
fn cut(batch: &RecordBatch, count: usize, overlapping: bool, rng: &mut Rng) -> Vec<RecordBatch> {
    let run = if overlapping { rng.usize(1..200) } else { batch.num_rows().div_ceil(count).max(1) };
    let rows = |piece| (0..batch.num_rows()).filter(move |row| row / run % count == piece).map(|row| row as u32);
    (0..count).map(|piece| take_record_batch(batch, &UInt32Array::from_iter_values(rows(piece))).unwrap()).collect()
}

fn with_column(batch: &RecordBatch, name: &str, array: ArrayRef) -> RecordBatch {
    let names = batch.schema_ref().fields().iter().map(|field| field.name().as_str());
    table(names.zip(batch.columns().iter().cloned()).chain([(name, array)]))
}

/// As pandas writes a category: with 8-bit keys.
fn dictionary(rng: &mut Rng, len: usize, first: usize, count: usize) -> ArrayRef {
    let values: StringArray =
        (0..len).map(|_| (rng.u8(..20) > 0).then(|| format!("d{}", first + rng.usize(..count)))).collect();
    cast(&values, &DataType::Dictionary(DataType::Int8.into(), DataType::Utf8.into())).unwrap()
}

/// A file from before `f`, `g` and `e` were added, when `y` was narrower and the columns were in another order.
fn older(batch: &RecordBatch) -> RecordBatch {
    let same = ["x", "id", "k", "ts", "zoned", "n", "u", "b", "h"].map(|name| (name, batch[name].clone()));
    table(same.into_iter().chain([("y", cast(&batch["y"], &DataType::Float32).unwrap())]))
}

/// A partition's value as Hive spells it, or with only the escapes that a path needs.
fn escaped(value: Option<&str>, rng: &mut Rng) -> String {
    let Some(value) = value else { return "__HIVE_DEFAULT_PARTITION__".to_owned() };
    let needed = value.replace('%', "%25").replace('/', "%2F");
    if rng.bool() { needed.replace(':', "%3A").replace(' ', "%20").replace('é', "%C3%A9") } else { needed }
}

fn options(rng: &mut Rng, world: &World, key: &[&str]) -> WriterOptions {
    // Columns whose codecs are chosen refer to each other.
    let codec = rng.bool().then_some(world.codec);
    let mut options = WriterOptions::new()
        .with_codec(codec)
        .with_column_codec("ts", codec.filter(|codec| codec.supports_integers()))
        .with_row_group_rows(rng.choice([100, 1500, 4096, 10_000]).unwrap());
    if let Some(&series) = SERIES_KEYS.get(rng.usize(..=SERIES_KEYS.len())) {
        options = options.with_series(series.iter().copied());
    }
    if rng.u8(..4) > 0 {
        options = options.with_expected_order(key.iter().copied());
    }
    match [IndexForm::Merge, IndexForm::Split].get(rng.usize(..4)) {
        Some(&form) => options.with_index("x", form).with_index("y", form),
        None => options,
    }
}

fn write(batch: &RecordBatch, options: WriterOptions) -> Vec<u8> {
    let mut writer = FloeWriter::try_new(Vec::new(), batch.schema(), options).unwrap();
    writer.write(batch).unwrap();
    writer.finish().unwrap()
}
