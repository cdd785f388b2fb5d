//! Times codecs on series, on one thread, in turns with pco. `integration/peers` uses it too.
//!
//! A *unit* is the time that pco takes to decode one value of the same series in the same round. Its metadata has been
//! parsed by then, as every subject's has.

use std::cell::RefCell;
use std::error::Error;
use std::fs::File;
use std::hint::black_box;
use std::path::{Path, PathBuf};
use std::time::Instant;

use arrow::array::AsArray;
use arrow::datatypes::Float64Type;
use bytes::Bytes;
use floe::codec::{Chunk, Codec, Goal, MAX_CHUNK_LEN};
use parquet::arrow::arrow_reader::ParquetRecordBatchReader;
use pco::wrapped::{ChunkDecompressor, FileCompressor, FileDecompressor};
use pco::{ChunkConfig, PagingSpec};

pub type Result<T> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

pub const RANGES: [usize; 5] = [10, 100, 1_000, 10_000, 100_000];
const ROUNDS: usize = 9;
/// An encoder is run again, up to once a round, until it has used this many nanoseconds.
const ENCODE_BUDGET: f64 = 3e7;
const POINTS: usize = 1000;

/// A series under some codec.
pub trait Encoded {
    fn size(&self) -> usize;
    fn decode(&self, out: &mut [f64]) -> Result<()>;
    /// The same from its bytes alone, with nothing parsed beforehand.
    fn open_and_decode(&self, out: &mut [f64]) -> Result<()> {
        self.decode(out)
    }
    /// The chunk, if parts of it can be read by themselves.
    fn direct(&self) -> Option<&Chunk<f64>> {
        None
    }
}

type Encoder = Box<dyn Fn(&[f64]) -> Result<Box<dyn Encoded>>>;

pub struct Subject {
    pub name: String,
    encode: Encoder,
}

impl Subject {
    pub fn new<E: Encoded + 'static>(name: &str, encode: impl Fn(&[f64]) -> Result<E> + 'static) -> Self {
        Self { name: name.to_owned(), encode: Box::new(move |values| Ok(Box::new(encode(values)?))) }
    }

    /// Floe's two goals and its own codecs.
    pub fn floe() -> Vec<Self> {
        let goals = [("auto", Goal::Balanced), ("smallest", Goal::Smallest)];
        let goals =
            goals.map(|(name, goal)| Self::new(name, move |values| Ok(Floe::new(Chunk::encode_for(values, goal)?))));
        let own = Codec::ALL.iter().filter(|codec| !matches!(codec, Codec::Pco | Codec::Zstd));
        goals
            .into_iter()
            .chain(
                own.map(|&codec| Self::new(codec.name(), move |values| Ok(Floe::new(Chunk::encode(values, codec)?)))),
            )
            .collect()
    }

    pub fn pco() -> Self {
        Self::new("pco", |values| {
            let file = FileCompressor::default();
            let config = ChunkConfig::default().with_paging_spec(PagingSpec::EqualPagesUpTo(MAX_CHUNK_LEN));
            let mut chunk = file.chunk_compressor(values, &config)?;
            let metadata = chunk.write_meta(file.write_header(Vec::new())?)?;
            Ok(Pco { opened: Pco::open(&metadata)?.into(), metadata, page: chunk.write_page(0, Vec::new())? })
        })
    }
}

/// A chunk, and its bytes.
struct Floe(Chunk<f64>, Bytes);

impl Floe {
    fn new(chunk: Chunk<f64>) -> Self {
        let bytes = chunk.to_bytes();
        Self(chunk, bytes)
    }
}

impl Encoded for Floe {
    fn size(&self) -> usize {
        self.0.size()
    }
    fn decode(&self, out: &mut [f64]) -> Result<()> {
        Ok(self.0.decode_into(0, out)?)
    }
    fn open_and_decode(&self, out: &mut [f64]) -> Result<()> {
        Ok(Chunk::from_bytes(self.1.clone())?.decode_into(0, out)?)
    }
    fn direct(&self) -> Option<&Chunk<f64>> {
        Some(&self.0).filter(|chunk| !matches!(chunk.codec(), Codec::Pco | Codec::Zstd))
    }
}

struct Pco {
    metadata: Vec<u8>,
    opened: RefCell<ChunkDecompressor<f64>>,
    page: Vec<u8>,
}

impl Pco {
    fn open(metadata: &[u8]) -> Result<ChunkDecompressor<f64>> {
        let (file, rest) = FileDecompressor::new(metadata)?;
        Ok(file.chunk_decompressor(rest)?.0)
    }

    fn read(&self, chunk: &mut ChunkDecompressor<f64>, out: &mut [f64]) -> Result<()> {
        Ok(chunk.page_decompressor(&self.page[..], out.len())?.read(out).map(drop)?)
    }
}

impl Encoded for Pco {
    fn size(&self) -> usize {
        self.metadata.len() + self.page.len()
    }
    fn decode(&self, out: &mut [f64]) -> Result<()> {
        self.read(&mut self.opened.borrow_mut(), out)
    }
    fn open_and_decode(&self, out: &mut [f64]) -> Result<()> {
        self.read(&mut Self::open(&self.metadata)?, out)
    }
}

/// The Parquet files in `folder`, which are one or more, by name.
pub fn parquet_files(folder: &Path) -> Result<Vec<(String, PathBuf)>> {
    let mut files = Vec::new();
    for entry in folder.read_dir().map_err(|error| format!("{}: {error}", folder.display()))? {
        let path = entry?.path();
        let name = path.file_name().and_then(|name| name.to_str()?.strip_suffix(".parquet"));
        files.extend(name.map(|name| (name.to_owned(), path.clone())));
    }
    files.sort();
    if files.is_empty() { Err(format!("{} has no Parquet files", folder.display()).into()) } else { Ok(files) }
}

/// The values that are not null in the first column of each Parquet file in `folder`, by name.
pub fn load(folder: &Path) -> Result<Vec<(String, Vec<f64>)>> {
    let mut series = Vec::new();
    for (name, path) in parquet_files(folder)? {
        let mut values = Vec::new();
        for batch in ParquetRecordBatchReader::try_new(File::open(&path)?, 8192)? {
            let batch = batch?;
            let column = batch.column(0).as_primitive_opt::<Float64Type>().ok_or(format!("{name} is not Float64"))?;
            values.extend(column.iter().flatten());
        }
        values.truncate(MAX_CHUNK_LEN);
        series.extend((!values.is_empty()).then_some((name, values)));
    }
    if series.is_empty() { Err(format!("{} has no Parquet series", folder.display()).into()) } else { Ok(series) }
}

/// A median, and its interquartile range as a share of it. Both are NaN if nothing was measured.
#[derive(Clone, Copy, Debug)]
pub struct Sampled {
    pub median: f64,
    pub spread: f64,
}

impl Sampled {
    pub fn of(mut samples: Vec<f64>) -> Self {
        samples.sort_by(f64::total_cmp);
        let quartile = |n: usize| samples.get(samples.len() * n / 4).copied().unwrap_or(f64::NAN);
        Self { median: quartile(2), spread: (quartile(3) - quartile(1)) / quartile(2) }
    }
}

/// One subject on one series, or its means over all. Times are in units.
#[derive(Clone, Debug)]
pub struct Figures {
    pub bits_per_value: f64,
    pub decode: Sampled,
    /// Opening and decoding.
    pub cold: Sampled,
    pub encode: Sampled,
    pub point: Sampled,
    /// A whole read of each length in [`RANGES`].
    pub ranges: [Sampled; RANGES.len()],
    pub unit_ns: f64,
}

fn time(work: impl FnOnce() -> Result<()>) -> Result<f64> {
    let start = Instant::now();
    work().map(|()| start.elapsed().as_secs_f64() * 1e9)
}

fn measure(subject: &Subject, values: &[f64]) -> Result<Figures> {
    let (len, mut rng) = (values.len(), fastrand::Rng::with_seed(1));
    let (pco, mut out) = ((Subject::pco().encode)(values)?, vec![0.0; len]);
    let start = Instant::now();
    let encoded = (subject.encode)(values)?;
    let mut encodes = vec![start.elapsed().as_secs_f64() * 1e9];
    encoded.decode(&mut out)?;
    let same = |a: &f64, b: &f64| a.to_bits() == b.to_bits();
    let point_is_right = |chunk: &Chunk<f64>| chunk.get(len / 3).is_ok_and(|value| same(&value, &values[len / 3]));
    if !out.iter().zip(values).all(|(a, b)| same(a, b)) || !encoded.direct().is_none_or(point_is_right) {
        return Err(format!("{} changed a value", subject.name).into());
    }

    let ([mut units, mut decodes, mut colds, mut points], mut ranges) =
        ([const { Vec::new() }; 4], RANGES.map(|_| Vec::new()));
    for _ in 0..ROUNDS {
        if encodes.iter().sum::<f64>() < ENCODE_BUDGET {
            encodes.push(time(|| (subject.encode)(values).map(|encoded| drop(black_box(encoded))))?);
        }
        let unit = time(|| pco.decode(black_box(&mut out)))? / len as f64;
        units.push(unit);
        decodes.push(time(|| encoded.decode(black_box(&mut out)))? / len as f64 / unit);
        let Some(chunk) = encoded.direct() else { continue };
        let positions: Vec<usize> = (0..POINTS).map(|_| rng.usize(..len)).collect();
        let read_points =
            || Ok(positions.iter().try_for_each(|&at| chunk.get(at).map(|value| _ = black_box(value)))?);
        points.push(time(read_points)? / POINTS as f64 / unit);
        for (&range, samples) in RANGES.iter().zip(&mut ranges).filter(|(range, _)| **range <= len) {
            let starts: Vec<usize> = (0..(20_000 / range).clamp(1, 50)).map(|_| rng.usize(..=len - range)).collect();
            let read =
                || Ok(starts.iter().try_for_each(|&start| chunk.decode_into(start, black_box(&mut out[..range])))?);
            samples.push(time(read)? / starts.len() as f64 / unit);
        }
    }
    // In rounds of their own, since a second copy of the chunk would push the first out of the caches.
    for _ in 0..ROUNDS {
        let unit = time(|| pco.decode(black_box(&mut out)))? / len as f64;
        colds.push(time(|| encoded.open_and_decode(black_box(&mut out)))? / len as f64 / unit);
    }
    let unit_ns = Sampled::of(units).median;
    Ok(Figures {
        bits_per_value: 8.0 * encoded.size() as f64 / len as f64,
        decode: Sampled::of(decodes),
        cold: Sampled::of(colds),
        encode: Sampled::of(encodes.into_iter().map(|ns| ns / len as f64 / unit_ns).collect()),
        point: Sampled::of(points),
        ranges: ranges.map(Sampled::of),
        unit_ns,
    })
}

/// Checks and times `subject` on each series. The last figures are the geometric means.
pub fn run(subject: &Subject, series: &[(String, Vec<f64>)]) -> Result<Vec<Figures>> {
    let mut all = series.iter().map(|(_, values)| measure(subject, values)).collect::<Result<Vec<_>>>()?;
    let mean = |pick: &dyn Fn(&Figures) -> f64| {
        let logs: Vec<f64> = all.iter().map(pick).filter(|figure| !figure.is_nan()).map(f64::ln).collect();
        (logs.iter().sum::<f64>() / logs.len() as f64).exp()
    };
    let sampled = |pick: &dyn Fn(&Figures) -> Sampled| {
        let spreads = all.iter().map(|figures| pick(figures).spread).filter(|spread| !spread.is_nan());
        Sampled { median: mean(&|figures| pick(figures).median), spread: Sampled::of(spreads.collect()).median }
    };
    let means = Figures {
        bits_per_value: mean(&|figures| figures.bits_per_value),
        decode: sampled(&|figures| figures.decode),
        cold: sampled(&|figures| figures.cold),
        encode: sampled(&|figures| figures.encode),
        point: sampled(&|figures| figures.point),
        ranges: std::array::from_fn(|range| sampled(&|figures| figures.ranges[range])),
        unit_ns: mean(&|figures| figures.unit_ns),
    };
    all.push(means);
    Ok(all)
}

pub fn print_header() {
    let ranges: String = RANGES.iter().map(|range| format!("{range:>8}")).collect();
    println!(
        "{:18}{:>7}{:>14}{:>14}{:>14}{:>14}{ranges}{:>9}",
        "units (spread)", "bits", "decode", "with opening", "encode", "point", "unit ns"
    );
}

pub fn print_row(name: &str, figures: &Figures) {
    let cell = |Sampled { median, spread }: Sampled, places: usize| match median.is_nan() {
        true => format!("{:>14}", "-"),
        false => format!("{median:>8.places$} ({:>2.0}%)", 100.0 * spread),
    };
    let range = |sampled: &Sampled| {
        if sampled.median.is_nan() { format!("{:>8}", "-") } else { format!("{:>8.0}", sampled.median) }
    };
    let Figures { bits_per_value, decode, cold, encode, point, ranges, unit_ns } = figures;
    let ranges: String = ranges.iter().map(range).collect();
    println!(
        "{name:18}{bits_per_value:>7.2}{}{}{}{}{ranges}{unit_ns:>9.2}",
        cell(*decode, 3),
        cell(*cold, 3),
        cell(*encode, 1),
        cell(*point, 1)
    );
}
