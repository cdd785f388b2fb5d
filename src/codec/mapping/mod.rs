//! Floats to integers and back.

use std::ops::Range;

use super::Result;
use super::body::Body;
use super::coder::{Coder, Decoder, Head, Parts};
use super::value::Word;
use super::wire::Cursor;

const KEYS: u8 = 23;

fn restore(exponent: u8, integer: i64) -> f64 {
    match exponent {
        KEYS.. => f64::from_key(integer),
        _ => integer as f64 / (0..exponent).fold(1.0, |power, _| power * 10.0),
    }
}

/// Maps `values` to integers, and codes those with `integers`.
pub(super) fn encode(values: &[f64], integers: Coder<i64>) -> Result<Parts> {
    let scale = |exponent| {
        let exact = |value: &f64| {
            let integer = (value / restore(exponent, 1)).round() as i64;
            (restore(exponent, integer).key() == value.key()).then_some(integer)
        };
        Some((exponent, values.iter().map(exact).collect::<Option<Vec<_>>>()?))
    };
    let (exponent, mapped) =
        (0..KEYS).find_map(scale).unwrap_or_else(|| (KEYS, values.iter().map(|v| v.key()).collect()));
    let mut parts = (integers.encode)(&mapped)?;
    parts.head.insert(0, exponent);
    Ok(parts)
}

/// Opens what [`encode`] wrote with the same `integers`.
pub(super) fn open(head: Head, integers: Coder<i64>) -> Result<Box<dyn Decoder<f64>>> {
    let mut cursor = Cursor::new(head.bytes);
    let exponent = cursor.byte()?;
    Ok(Box::new(Mapped { exponent, integers: (integers.open)(Head { bytes: cursor.rest(), ..head })? }))
}

struct Mapped {
    exponent: u8,
    integers: Box<dyn Decoder<i64>>,
}

impl Decoder<f64> for Mapped {
    fn block_len(&self) -> usize {
        self.integers.block_len()
    }
    fn extents(&self, rows: Range<usize>, out: &mut Vec<Range<usize>>) {
        self.integers.extents(rows, out);
    }
    fn decode(&self, body: Body<'_>, start: usize, out: &mut [f64]) -> Result<()> {
        let mut integers = vec![0; out.len()];
        self.integers.decode(body, start, &mut integers)?;
        out.iter_mut().zip(integers).for_each(|(value, integer)| *value = restore(self.exponent, integer));
        Ok(())
    }
    fn memory(&self) -> usize {
        self.integers.memory()
    }
}
