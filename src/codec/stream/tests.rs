use std::io::{self, ErrorKind, Write};

use fastrand::Rng;

use super::{Decoder, Encoder};
use crate::codec::conformance::{assert_same_bits, inputs};
use crate::codec::support::streaming::BLOCK_LEN;
use crate::codec::{Chunk, Codec};

fn streaming() -> impl Iterator<Item = Codec> {
    Codec::ALL.iter().copied().filter(|codec| codec.supports_streaming())
}

/// A whole stream, flushed after every `interval` values.
fn send(codec: Codec, values: &[f64], interval: usize) -> Vec<u8> {
    let mut encoder = Encoder::try_new(Vec::new(), codec).unwrap();
    for (count, &value) in (1..).zip(values) {
        encoder.push(value).unwrap();
        if count % interval == 0 {
            encoder.flush().unwrap();
        }
    }
    encoder.finish().unwrap()
}

/// The values before any error, and the error's kind.
fn receive(bytes: &[u8]) -> (Vec<f64>, Option<ErrorKind>) {
    let (mut decoder, mut values) = (Decoder::new(bytes), Vec::new());
    let error = decoder.by_ref().find_map(|value| value.map(|value| values.push(value)).err());
    assert!(decoder.next().is_none());
    (values, error.map(|error| error.kind()))
}

fn readings(len: usize) -> Vec<f64> {
    let mut rng = Rng::with_seed(1);
    (0..len).map(|_| f64::from(rng.u32(2000..2400)) / 100.0).collect()
}

#[test]
fn every_shape_returns_however_it_is_flushed() {
    let rng = &mut Rng::with_seed(2);
    for len in [0, 1, BLOCK_LEN, 2 * BLOCK_LEN + 300] {
        for (shape, values) in inputs::floats(rng, len) {
            for codec in streaming() {
                for interval in [1, rng.usize(2..1500), BLOCK_LEN, usize::MAX] {
                    let (received, error) = receive(&send(codec, &values, interval));
                    assert_eq!(error, None, "{codec} on {shape}");
                    assert_same_bits(&received, &values, &format!("{codec} on {shape}, flushed every {interval}"));
                }
            }
        }
    }
}

#[test]
fn a_flush_delivers_every_value_so_far_and_the_decoder_asks_for_no_more() {
    let rng = &mut Rng::with_seed(3);
    let values = readings(3 * BLOCK_LEN);
    for codec in streaming() {
        let mut encoder = Encoder::try_new(Vec::new(), codec).unwrap();
        for (count, &value) in (1..).zip(&values) {
            encoder.push(value).unwrap();
            if count < 3 || rng.u8(..) == 0 {
                encoder.flush().unwrap();
                // Reading ahead would meet the end of the slice, and so give an error in place of a value.
                let mut decoder = Decoder::new(encoder.get_ref().as_slice());
                let received: io::Result<Vec<f64>> = decoder.by_ref().take(count).collect();
                assert_same_bits(&received.unwrap(), &values[..count], codec.name());
                assert!(decoder.into_inner().is_empty());
            }
        }
    }
}

#[test]
fn a_flush_costs_a_few_bytes_and_an_idle_one_none() {
    let values = readings(2000);
    for codec in streaming() {
        let allowance = if codec == Codec::Camel { 5 } else { 3 };
        for interval in [1, 10] {
            let extra = send(codec, &values, interval).len() - send(codec, &values, usize::MAX).len();
            assert!(extra <= allowance * values.len() / interval, "{codec}: {extra} bytes");
        }
        let mut encoder = Encoder::try_new(Vec::new(), codec).unwrap();
        encoder.push(values[0]).unwrap();
        (0..3).for_each(|_| encoder.flush().unwrap());
        assert_eq!(encoder.finish().unwrap(), send(codec, &values[..1], 1));
    }
}

#[test]
fn the_encoder_holds_back_less_than_a_block() {
    let mut encoder = Encoder::try_new(Vec::new(), Codec::Elf).unwrap();
    readings(3 * BLOCK_LEN - 1).into_iter().for_each(|value| encoder.push(value).unwrap());
    assert_eq!(receive(encoder.get_ref()).0.len(), 2 * BLOCK_LEN);
}

#[test]
fn nothing_grows_beyond_the_stated_bounds() {
    let rng = &mut Rng::with_seed(4);
    for len in [1, 2, 17, BLOCK_LEN, 3000] {
        let blocks = len.div_ceil(BLOCK_LEN);
        for (shape, values) in inputs::floats(rng, len) {
            for codec in streaming().chain([Codec::ElfStar]) {
                assert!(Chunk::encode(&values, codec).unwrap().size() <= 8 * len + 2 * blocks, "{codec} on {shape}");
            }
            for codec in streaming() {
                assert!(send(codec, &values, usize::MAX).len() <= 8 * len + 2 * blocks + 7, "{codec} on {shape}");
            }
        }
    }
}

#[test]
fn every_truncation_gives_a_prefix_and_then_an_error() {
    let values = [readings(60), vec![f64::from_bits(0x1234_5678_9abc_def1)]].concat();
    for codec in streaming() {
        let bytes = send(codec, &values, 20);
        for len in 0..bytes.len() {
            let (received, error) = receive(&bytes[..len]);
            assert_eq!(error, Some(ErrorKind::UnexpectedEof));
            assert_same_bits(&received, &values[..received.len()], codec.name());
        }
    }
}

#[test]
fn damaged_streams_never_panic() {
    let rng = &mut Rng::with_seed(5);
    for codec in streaming() {
        for (_, values) in inputs::floats(rng, 40) {
            let bytes = send(codec, &values, 15);
            for at in 0..bytes.len() {
                let mut damaged = bytes.clone();
                damaged[at] ^= rng.u8(1..);
                let (received, error) = receive(&damaged);
                assert!(received.len() <= 8 * bytes.len() && (at > 4 || error == Some(ErrorKind::InvalidData)));
            }
        }
    }
}

#[test]
fn invalid_headers_are_refused() {
    let gorilla = |frames: &[u8]| [b"FLOS\x01\x07", frames].concat();
    let unknown_codec = b"FLOS\x01\xff\x00".to_vec();
    let batch_codec = b"FLOS\x01\x0b\x00".to_vec();
    let over_a_block = gorilla(&[0x82, 0x10]);
    let huge_payload = gorilla(&[2, 0xff, 0xff, 0xff]);
    let spare_byte = gorilla(&[2, 9, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]);
    let short_payload = gorilla(&[2, 1, 0, 0]);
    for bytes in [unknown_codec, batch_codec, over_a_block, huge_payload, spare_byte, short_payload] {
        assert_eq!(receive(&bytes), (vec![], Some(ErrorKind::InvalidData)), "{bytes:?}");
    }
}

#[test]
fn what_follows_a_stream_is_left_unread() {
    let bytes = [send(Codec::Pongo, &[1.5], 1), b"next".to_vec()].concat();
    let mut decoder = Decoder::new(bytes.as_slice());
    assert_eq!(decoder.by_ref().map(Result::unwrap).collect::<Vec<_>>(), [1.5]);
    assert_eq!(decoder.into_inner(), b"next");
}

#[test]
fn codecs_that_cannot_stream_are_refused_by_name() {
    let names: Vec<_> = streaming().map(Codec::name).collect();
    assert_eq!(names, ["gorilla", "chimp128", "elf", "elf-plus", "self-star", "pongo", "camel"]);
    let error = Encoder::try_new(io::sink(), Codec::ElfStar).unwrap_err();
    assert_eq!(error.to_string(), "the elf-star codec does not support streaming");
}

#[test]
fn after_a_failed_write_the_encoder_stays_failed() {
    struct FailsOnce(bool);
    impl Write for FailsOnce {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            if std::mem::take(&mut self.0) { Err(ErrorKind::StorageFull.into()) } else { Ok(bytes.len()) }
        }
        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }
    let mut encoder = Encoder::try_new(FailsOnce(true), Codec::Gorilla).unwrap();
    encoder.push(1.0).unwrap();
    assert_eq!(encoder.flush().unwrap_err().kind(), ErrorKind::StorageFull);
    assert!(encoder.push(2.0).is_err() && encoder.flush().is_err() && encoder.finish().is_err());
}
