//! Every stream returns what it is given, and its decoder survives any damage.

#![no_main]

use floe::codec::stream::{Decoder, Encoder};
use floe_fuzz::Case;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    Decoder::new(input).map_while(Result::ok).for_each(drop);
    let Some(case) = Case::new(input) else { return };
    let Ok(mut encoder) = Encoder::try_new(Vec::new(), case.codec) else { return };
    let values = case.floats();
    for (value, integer) in values.iter().zip(&case.integers) {
        encoder.push(*value).expect("a vector takes any bytes");
        if integer % 17 == 0 {
            encoder.flush().expect("a vector takes any bytes");
        }
    }
    let bytes = encoder.finish().expect("a vector takes any bytes");
    let decoded = Decoder::new(&bytes[..]).map(|value| value.expect("a new stream decodes").to_bits());
    assert!(decoded.eq(values.iter().map(|value| value.to_bits())));
    Decoder::new(&case.damage(&bytes)[..]).map_while(Result::ok).for_each(drop);
});
