//! Sends a series through a pipe one value at a time, and checks it at the other end.
//!
//! ```text
//! cargo run --example pipe --no-default-features -- [CODEC]
//! ```

use std::error::Error;
use std::io::{self, BufReader};
use std::sync::mpsc;
use std::thread;

use floe::codec::Codec;
use floe::codec::stream::{Decoder, Encoder};

const READINGS: u32 = 100_000;
const FLUSH_EVERY: u32 = 100;

/// A day's temperatures, to two decimal places.
fn reading(index: u32) -> f64 {
    let phase = f64::from(index) / f64::from(READINGS) * std::f64::consts::TAU;
    (1800.0 - 600.0 * phase.cos() + 5.0 * f64::from(index).sin()).round() / 100.0
}

fn main() -> Result<(), Box<dyn Error>> {
    let name = std::env::args().nth(1).unwrap_or_else(|| "self-star".to_owned());
    let codec = Codec::from_name(&name).ok_or_else(|| format!("no codec is named {name}"))?;

    let (reader, writer) = io::pipe()?;
    let mut encoder = Encoder::try_new(writer, codec).map_err(|error| error.to_string())?;
    let (acknowledge, acknowledged) = mpsc::channel();

    let sender = thread::spawn(move || -> io::Result<()> {
        for index in 0..READINGS {
            encoder.push(reading(index))?;
            if (index + 1) % FLUSH_EVERY == 0 {
                encoder.flush()?;
                // Nothing more is sent until the receiver has it all, which shows that a flush is enough.
                acknowledged.recv().map_err(io::Error::other)?;
            }
        }
        encoder.finish().map(drop)
    });

    // `take` is here only to count the bytes.
    let mut counted = io::Read::take(reader, u64::MAX);
    let mut received = 0;
    for value in Decoder::new(BufReader::new(&mut counted)) {
        if value?.to_bits() != reading(received).to_bits() {
            return Err(format!("value {received} changed on the way").into());
        }
        received += 1;
        if received % FLUSH_EVERY == 0 {
            acknowledge.send(())?;
        }
    }
    sender.join().map_err(|_| "the sender panicked")??;
    if received != READINGS {
        return Err(format!("{received} of {READINGS} values arrived").into());
    }

    let bytes = u64::MAX - counted.limit();
    let bits = bytes as f64 * 8.0 / f64::from(received);
    println!("{codec}: {received} values arrived intact in {bytes} bytes, {bits:.1} bits each");
    Ok(())
}
