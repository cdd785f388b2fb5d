use fastrand::Rng;

use super::flags::{ElfEraser, ElfPlusEraser};
use super::star::ElfStar;
use super::{Batch, Elf, ElfPlus, Erased, Eraser, Mark, eraser};
use crate::codec::conformance::inputs;
use crate::codec::support::streaming::BATCH_LEN;
use crate::codec::support::streaming::decimal::Decimal;
use crate::codec::support::streaming::testing::{assert_bits, assert_refused, compress};
use crate::codec::{Chunk, Codec};

fn erase(value: f64) -> Erased {
    eraser::erase(value, Decimal::shortest(value.abs()))
}

#[test]
fn the_papers_examples_erase_and_restore() {
    for (value, prefix, count) in [(3.17, 3.1640625, 3), (-0.0317, -0.03167724609375, 3), (0.1, 0.0625, 0)] {
        let erased = Erased { bits: f64::to_bits(prefix), mark: Mark(count) };
        assert_eq!(erase(value), erased);
        assert_eq!(eraser::restore(erased), Some(value.to_bits()));
    }
}

#[test]
fn the_papers_corner_cases_stay_whole() {
    for value in [1.141592653589792, 0.75, 317.0, 0.0, f64::INFINITY, f64::NAN, 5e-324, 1e300] {
        assert_eq!(erase(value), Erased { bits: value.to_bits(), mark: Mark::WHOLE }, "{value}");
    }
}

#[test]
fn every_short_decimal_that_has_bits_to_lose_is_erased() {
    let mut rng = Rng::with_seed(1);
    for _ in 0..50_000 {
        let count = rng.u32(1..=13);
        // A decimal that ends in 3 or 7 has no exact binary form.
        let digits = rng.u64(10u64.pow(count - 1)..10u64.pow(count)) / 10 * 10 + [3, 7][rng.usize(..2)];
        let value: f64 = format!("{digits}e-{}", rng.u32(1..=22)).parse().unwrap();
        let erased = erase(value);
        // A few of the longest have only zeros to erase.
        assert!(erased.mark == Mark(count) || value.to_bits().trailing_zeros() >= 6, "{value}");
        assert_eq!(eraser::restore(erased), Some(value.to_bits()));
    }
}

#[test]
fn the_search_of_elf_plus_finds_what_the_full_search_does() {
    let rng = &mut Rng::with_seed(2);
    let (mut plus, mut expected, mut actual) = (ElfPlusEraser::default(), Batch::EMPTY, Batch::EMPTY);
    let mut batches: Vec<_> = inputs::floats(rng, BATCH_LEN).into_iter().map(|(_, values)| values).collect();
    batches.extend((1..16).map(|digits| (0..BATCH_LEN).map(|_| rng.u64(..10u64.pow(digits)) as f64 / 1e3).collect()));
    for _ in 0..500 {
        let values = &batches[rng.usize(..batches.len())];
        ElfEraser.erase(values, &mut expected);
        plus.erase(values, &mut actual);
        assert_eq!(actual, expected);
    }
}

/// 3.17 erased, without its final one.
const FIRST: &str = "11 000 010011 0100000000001001010";

#[test]
fn elf_has_a_flag_for_each_case() {
    // Erased, these are 3 + 21/128, 3.25, 3 + 21/128 and 3 + 21/128 again.
    let codes = ["1 0011", FIRST, "0 10 010 0111 0011010", "1 0011 00 00110101", "1 0011 01"];
    assert_bits::<Elf>(&[3.17, 3.25, 3.17, 3.17], &codes);
}

#[test]
fn elf_plus_shares_the_count_across_a_whole_value() {
    let codes = ["11 0011", FIRST, "10 10 010 0111 0011010", "0 00 00110101", "0 01"];
    assert_bits::<ElfPlus>(&[3.17, 3.25, 3.17, 3.17], &codes);
}

#[test]
fn elf_star_shares_a_window_only_when_that_is_cheaper() {
    // The XORs are 0x30.., 0x30.., 0 and 0x10.., and the rules that suit them are (0, 2) and (0, 60).
    let values = [3 << 60, 0, 0, 1 << 60].map(f64::from_bits);
    assert_bits::<ElfStar>(&values, &["001 000010", "001 111100", "10 00 1 1 11", "10 1 11", "10 01", "10 1 01"]);

    // A window of 62 bits covers the later XORs of one bit, but a new one is shorter.
    let values = [(1 << 61) | 1, (1 << 61) | (1 << 60) | 1, (1 << 61) | 1].map(f64::from_bits);
    assert!(compress::<ElfStar>(&values).ends_with(&["10 00 1 1 1", "10 1 1"].concat().replace(' ', "")));
}

#[test]
fn self_star_learns_rules_that_suit_the_series() {
    let mut rng = Rng::with_seed(3);
    let values: Vec<f64> = (0..30_000).map(|_| f64::from(rng.u32(1_000_000_000..1_000_000_900)) / 1e3).collect();
    let [plus, streaming, batch] =
        [Codec::ElfPlus, Codec::SelfStar, Codec::ElfStar].map(|codec| Chunk::encode(&values, codec).unwrap().size());
    assert!(batch <= streaming && streaming * 100 < batch * 105 && streaming < plus, "{plus} {streaming} {batch}");
}

#[test]
fn invalid_fields_are_refused() {
    // A window of 24 + 64 bits; one significant digit in a value of 2^1023.
    assert_refused::<Elf>(1, "0 11 111 111111");
    assert_refused::<Elf>(1, "1 0001 10 000 1010 0111111111");
    // A rule of 64 steps; steps that do not rise; 40 leading and 40 trailing zeros.
    assert_refused::<ElfStar>(1, "110");
    assert_refused::<ElfStar>(1, "001 000000");
    assert_refused::<ElfStar>(1, "001 101000 001 101000 10 00 1 1");
}
