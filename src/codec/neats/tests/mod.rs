//! Tests beyond the conformance suite: that the algorithms match the paper's, and that the format's guarantees hold.

mod algorithms;
mod lossy;
mod reading;

use fastrand::Rng;

/// A random walk with momentum, so that every kind of function fits somewhere.
fn wander(rng: &mut Rng, len: usize) -> Vec<i64> {
    let (mut level, mut speed, jolt) = (rng.i64(-200..2000), 0, rng.i64(1..8));
    let mut next = || {
        speed = speed * 7 / 8 + rng.i64(-jolt..=jolt);
        level += speed;
        level
    };
    (0..len).map(|_| next()).collect()
}

/// Six hundred values of each kind's formula, rounded, with the kind's name.
fn exact_pieces() -> [(&'static str, Vec<i64>); 4] {
    let piece = |formula: fn(f64) -> f64| (0..600).map(|x| formula(f64::from(x)).round() as i64).collect();
    [
        ("radical", piece(|x| 4000.0 * x.sqrt() + 77.0)),
        ("linear", piece(|x| 900_000.0 - 313.7 * x)),
        ("exponential", piece(|x| 5000.0 * (x / 150.0).exp())),
        ("quadratic", piece(|x| 3.0 * x * x - 1500.0 * x + 400_000.0)),
    ]
}
