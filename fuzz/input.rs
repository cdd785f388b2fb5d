//! A fuzzer's bytes as a codec, values to encode, and damage to do to the result. Starting from something valid takes
//! the fuzzer deep into a decoder at once, and needs no corpus.

use floe::codec::Codec;

/// What a fuzzer's input stands for.
pub struct Case<'a> {
    /// The first byte picks it, unless `FLOE_FUZZ_CODEC` names one.
    pub codec: Codec,
    /// Whether to encode integers, where the codec takes them.
    pub as_integers: bool,
    /// A walk, with arbitrary bit patterns in it.
    pub integers: Vec<i64>,
    scale: f64,
    edits: &'a [[u8; 3]],
}

impl<'a> Case<'a> {
    /// `None` if there are too few bytes.
    pub fn new(input: &'a [u8]) -> Option<Self> {
        let (&[codec, style, edits], rest) = input.split_first_chunk()?;
        let (edits, mut steps) = rest.split_at_checked(3 * usize::from(edits % 16))?;
        let named = std::env::var("FLOE_FUZZ_CODEC").ok().and_then(|name| Codec::from_name(&name));
        let codec = named.unwrap_or(Codec::ALL[usize::from(codec) % Codec::ALL.len()]);
        let (mut integers, mut level) = (Vec::new(), 0i64);
        while let Some((&step, rest)) = steps.split_first() {
            steps = rest;
            match (step, rest.split_first_chunk()) {
                (0x80, Some((bits, rest))) => {
                    integers.push(i64::from_le_bytes(*bits));
                    steps = rest;
                }
                (0x81, _) if integers.len() < 1500 => integers.extend_from_within(..),
                _ => {
                    level += i64::from(step.cast_signed());
                    integers.push(level);
                }
            }
        }
        let as_integers = style >= 0xc0 && codec.supports_integers();
        Some(Self { codec, as_integers, integers, scale: 10f64.powi((style % 8).into()), edits: edits.as_chunks().0 })
    }

    /// Small integers as decimals, and the others as bit patterns.
    pub fn floats(&self) -> Vec<f64> {
        let float = |&n: &i64| {
            if n.unsigned_abs() < 1 << 32 { n as f64 / self.scale } else { f64::from_bits(n.cast_unsigned()) }
        };
        self.integers.iter().map(float).collect()
    }

    /// `bytes` with some of them overwritten.
    pub fn damage(&self, bytes: &[u8]) -> Vec<u8> {
        let mut bytes = bytes.to_vec();
        for &[low, high, byte] in self.edits {
            let at = usize::from(u16::from_le_bytes([low, high])) % bytes.len();
            bytes[at] = byte;
        }
        bytes
    }
}
