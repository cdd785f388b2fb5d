//! Times queries and conversions, with the contenders taking turns.

use std::path::Path;
use std::time::Instant;

use datafusion::prelude::SessionContext;
use floe::convert::{Conversion, Existing};
use futures::TryStreamExt;
use serde_json::{Value, json};

use crate::harness::{Result, Sampled};

/// A query is repeated for this many milliseconds over all contenders, within these counts of rounds.
const BUDGET_MS: f64 = 1500.0;
const ROUNDS: std::ops::RangeInclusive<usize> = 7..=101;

fn milliseconds(start: Instant) -> f64 {
    start.elapsed().as_secs_f64() * 1e3
}

/// Times `sql` in each session, planning included. The caller has run it once in each, which warmed their caches.
pub async fn query(sql: &str, sessions: &[&SessionContext]) -> Result<Vec<Sampled>> {
    let (mut times, began) = (vec![Vec::new(); sessions.len()], Instant::now());
    for _ in (0..*ROUNDS.end()).take_while(|round| round < ROUNDS.start() || milliseconds(began) < BUDGET_MS) {
        for (session, times) in sessions.iter().zip(&mut times) {
            let start = Instant::now();
            session.sql(sql).await?.execute_stream().await?.try_for_each(async |_| Ok(())).await?;
            times.push(milliseconds(start));
        }
    }
    Ok(times.into_iter().map(Sampled::of).collect())
}

/// Times the conversion of `input` to each of `outputs`.
pub fn convert<const N: usize>(input: &Path, outputs: [&Path; N], rounds: usize) -> Result<[Sampled; N]> {
    let mut times = outputs.map(|_| Vec::new());
    for _ in 0..rounds {
        for (output, times) in outputs.iter().zip(&mut times) {
            let start = Instant::now();
            Conversion::new([input], output).with_existing(Existing::Replace).run()?;
            times.push(milliseconds(start));
        }
    }
    Ok(times.map(Sampled::of))
}

pub fn fastest(times: &[Sampled]) -> Sampled {
    times.iter().copied().fold(times[0], |a, b| if b.median < a.median { b } else { a })
}

pub fn geometric_mean(figures: &[f64]) -> f64 {
    (figures.iter().map(|figure| figure.ln()).sum::<f64>() / figures.len() as f64).exp()
}

pub fn cell(time: Sampled) -> String {
    format!("{:>9.2} ({:>2.0}%)", time.median, 100.0 * time.spread)
}

pub fn to_json(time: Sampled) -> Value {
    json!({ "ms": time.median, "spread": time.spread })
}
