//! Times codecs on one column, on one thread.

use std::hint::black_box;
use std::time::{Duration, Instant};

use crate::codec::{Chunk, Codec, Goal};
use crate::{Error, Result};

/// Values in a chunk, as in a file.
const CHUNK: usize = 1 << 17;
const ROUNDS: usize = 7;
/// How long point reads are timed for in each round.
const POINT_TIME: Duration = Duration::from_micros(300);

/// A codec, or a way to choose one.
#[derive(Clone, Copy, PartialEq)]
pub enum Contender {
    Codec(Codec),
    Auto(Goal),
}

impl Contender {
    pub fn all() -> Vec<Self> {
        [Goal::Balanced, Goal::Smallest]
            .map(Self::Auto)
            .into_iter()
            .chain(Codec::ALL.iter().copied().map(Self::Codec))
            .collect()
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Codec(codec) => codec.name(),
            Self::Auto(Goal::Smallest) => "smallest",
            Self::Auto(_) => "auto",
        }
    }

    fn encode(self, values: &[f64]) -> Result<Vec<Chunk<f64>>> {
        let encode = |values| match self {
            Self::Codec(codec) => Chunk::encode(values, codec),
            Self::Auto(goal) => Chunk::encode_for(values, goal),
        };
        Ok(values.chunks(CHUNK).map(encode).collect::<Result<_, _>>()?)
    }
}

/// One contender's measurements. Times are in nanoseconds per value.
#[derive(Clone, Copy)]
pub struct Figures {
    pub contender: Contender,
    pub bits_per_value: f64,
    pub encode_ns: f64,
    pub decode_ns: f64,
    pub point_ns: f64,
}

fn nanoseconds(start: Instant, count: usize) -> f64 {
    start.elapsed().as_secs_f64() * 1e9 / count as f64
}

fn median(mut times: Vec<f64>) -> f64 {
    times.sort_by(f64::total_cmp);
    times[times.len() / 2]
}

fn decode(chunks: &[Chunk<f64>], out: &mut [f64]) -> Result<()> {
    Ok(chunks.iter().zip(out.chunks_mut(CHUNK)).try_for_each(|(chunk, out)| chunk.decode_into(0, black_box(out)))?)
}

/// Returns the mean time of one point read, at pseudo-random positions generated from `state`.
fn point_read(chunks: &[Chunk<f64>], len: usize, state: &mut u64) -> Result<f64> {
    // These codecs decode a whole chunk for one value, and cache it. A lookup in a file starts with a cold cache.
    let decodes_whole = |chunk: &Chunk<f64>| matches!(chunk.codec(), Codec::Pco | Codec::Zstd);
    let unopened: Vec<_> = chunks.iter().map(|chunk| decodes_whole(chunk).then(|| chunk.to_bytes())).collect();
    let (start, mut reads) = (Instant::now(), 0);
    while reads == 0 || start.elapsed() < POINT_TIME {
        // Double the reads each time, so that reading the clock costs little beside a fast read.
        for _ in 0..=reads {
            *state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
            let position = ((u128::from(*state) * len as u128) >> 64) as usize;
            black_box(match &unopened[position / CHUNK] {
                Some(bytes) => Chunk::<f64>::from_bytes(bytes.clone())?.get(position % CHUNK)?,
                None => chunks[position / CHUNK].get(position % CHUNK)?,
            });
        }
        reads = 2 * reads + 1;
    }
    Ok(nanoseconds(start, reads))
}

/// Checks that each contender round-trips `values` bit for bit, and then times their reads in interleaved rounds.
pub fn measure(values: &[f64]) -> Result<Vec<Figures>> {
    let mut out = vec![0.0; values.len()];
    let mut entries = Vec::new();
    for contender in Contender::all() {
        let start = Instant::now();
        let chunks = contender.encode(values)?;
        let encode_ns = nanoseconds(start, values.len());
        decode(&chunks, &mut out)?;
        if !out.iter().zip(values).all(|(a, b)| a.to_bits() == b.to_bits()) {
            return Err(Error::External(
                format!("{} changed a value, which is a bug in Floe", contender.name()).into(),
            ));
        }
        entries.push((contender, chunks, encode_ns, Vec::new(), Vec::new()));
    }
    let mut state = 0;
    for _ in 0..ROUNDS {
        for (_, chunks, _, decodes, points) in &mut entries {
            let start = Instant::now();
            decode(chunks, &mut out)?;
            decodes.push(nanoseconds(start, values.len()));
            points.push(point_read(chunks, values.len(), &mut state)?);
        }
    }
    let figures = entries.into_iter().map(|(contender, chunks, encode_ns, decodes, points)| {
        let bits_per_value = 8.0 * chunks.iter().map(Chunk::size).sum::<usize>() as f64 / values.len() as f64;
        Figures { contender, bits_per_value, encode_ns, decode_ns: median(decodes), point_ns: median(points) }
    });
    Ok(figures.collect())
}
