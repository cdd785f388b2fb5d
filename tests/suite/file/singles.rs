//! Float32 in the papers' codecs.

use arrow::array::{Float32Array, Float64Array};
use floe::array::EncodedArray;
use floe::codec::Codec;
use floe::codec::stream::{Decoder, Encoder};
use floe::file::WriterOptions;

use crate::support::tables::{Numbers, awkward32, column, table, walk};
use crate::support::{assert_fails, assert_holds, bits, open};

const ROWS: usize = 20_000;
const CODECS: [Codec; 6] = [Codec::Elf, Codec::ElfPlus, Codec::ElfStar, Codec::SelfStar, Codec::Pongo, Codec::Camel];

fn streamed(singles: &[f32], codec: Codec) -> usize {
    let mut encoder = Encoder::try_new_for_singles(Vec::new(), codec).unwrap();
    singles.iter().try_for_each(|&value| encoder.push(value)).unwrap();
    let bytes = encoder.finish().unwrap();
    let back = Decoder::new(&bytes[..]).singles().map(|value| value.unwrap().to_bits());
    assert!(back.eq(singles.iter().map(|value| value.to_bits())), "{codec}");
    bytes.len()
}

#[test]
fn short_decimals_take_about_what_they_take_as_doubles() {
    for places in [1, 2, 3] {
        let texts = Vec::from_iter(walk(places as u64, ROWS).iter().map(|value| format!("{value:.places$}")));
        let doubles = Float64Array::from_iter_values(texts.iter().map(|text| text.parse().unwrap()));
        let singles = Float32Array::from_iter_values(texts.iter().map(|text| text.parse().unwrap()));
        let batch = table([("double", column(doubles.clone())), ("single", column(singles.clone()))]);
        for codec in CODECS {
            let file = open(&batch, WriterOptions::new().with_codec(codec));
            assert_holds(&file, &batch, codec.name());
            assert!(bits(&file, "single") <= 1.1 * bits(&file, "double"), "{codec}");
            let most = EncodedArray::encode(&doubles, codec).unwrap().size() * 11 / 10;
            assert!(EncodedArray::encode(&singles, codec).unwrap().size() <= most, "{codec}");
            assert!(!codec.supports_streaming() || streamed(singles.values(), codec) <= most, "{codec}");
        }
    }
}

#[test]
fn no_singles_grow_past_their_own_width_and_rounding_shrinks_them() {
    let mut numbers = Numbers(1);
    let noise = Float32Array::from_iter_values((0..ROWS).map(|_| f32::from_bits(numbers.next() as u32)));
    let sevenths = Float32Array::from_iter_values(walk(1, ROWS).iter().map(|value| (value / 7.0) as f32));
    for singles in [noise, sevenths.clone(), awkward32(1, ROWS)] {
        for codec in CODECS.into_iter().chain([Codec::Gorilla, Codec::Chimp128]) {
            let (batch, most) = (table([("v", column(singles.clone()))]), 4 * ROWS + 2 * ROWS.div_ceil(1024) + 8);
            assert_holds(&open(&batch, WriterOptions::new().with_codec(codec)), &batch, codec.name());
            assert!(
                EncodedArray::encode(&Float32Array::from(singles.values().to_vec()), codec).unwrap().size() <= most,
                "{codec}"
            );
            assert!(!codec.supports_streaming() || streamed(singles.values(), codec) <= most, "{codec}");
        }
    }
    assert!(bits(&open(&table([("v", column(sevenths))]), WriterOptions::new().with_decimals("v", 2)), "v") < 14.0);
}

#[test]
fn a_stream_of_doubles_is_not_read_as_singles() {
    let mut encoder = Encoder::try_new(Vec::new(), Codec::Elf).unwrap();
    encoder.push(0.1).unwrap();
    assert_fails(Decoder::new(&encoder.finish().unwrap()[..]).singles().next().unwrap(), "Float64");
}
