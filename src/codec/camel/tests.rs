use super::decimal_part::{DecimalPart, Places};
use super::layout::BlockParameters;
use super::{Camel, integer_part, split};
use crate::codec::support::streaming::bits::Code;
use crate::codec::support::streaming::testing::{assert_bits, assert_refused, compress};

fn layout(values: &[f64]) -> BlockParameters {
    BlockParameters::fit(&split(values, &mut 0))
}

#[test]
fn division_agrees_with_the_papers_xor_of_floats() {
    // Figures 3 and 4: a value and its reference; the reference's digits, selector and width.
    let examples =
        [(34.627, 34.002, 2, 1, 3), (2.4276, 2.0526, 526, 3, 10), (1.0637, 1.0012, 12, 1, 5), (1.36, 1.11, 11, 1, 5)];
    for (value, dxor, reference, selector, width) in examples {
        let decimal = split(&[value], &mut 0)[0].decimal;
        let places = decimal.places;
        let xor = f64::to_bits(value) ^ f64::to_bits(dxor);
        let below_centre = 52 - (value as u64).ilog2() - places;
        assert!(xor.trailing_zeros() >= below_centre);
        let expected = Code::new(1, 1)
            .then(Code::new(xor >> below_centre, places))
            .then(Code::new(selector, if places == 2 { 1 } else { 2 }))
            .then(Code::new(reference, width));
        assert_eq!(decimal.code(Places { fewest: places, bits: 0 }), expected, "{value}");
    }
}

#[test]
fn each_kind_of_step_has_its_code() {
    let layout = "000111 0001 000";
    let codes = [layout, "10 1 1 000", "01 0 001", "11 0 0 010 1 1 100", "11 1 1 1100101 0 000", "00 0 010"];
    // The floor of -0.1 is -1, and its decimal part 0.9.
    assert_bits::<Camel>(&[1.5, 1.1, -0.1, 100.0, 99.2], &codes);
}

#[test]
fn what_is_no_short_decimal_is_stored_whole_and_still_moves_the_integer_part() {
    let whole = |value: f64| format!("11 0 0 000 {:064b}", value.to_bits());
    let (long, nan, zero) = (1.0 + 1.0 / 3.0, f64::NAN, -0.0);
    let codes = ["000011 0000 000", &whole(long), &whole(nan), "10", &whole(zero)];
    assert_bits::<Camel>(&[long, nan, 2.0, zero], &codes);
}

#[test]
fn the_layout_follows_the_run_and_not_its_outliers() {
    let mut values: Vec<f64> = (0..1000).map(|i| f64::from(i * 3701 % 10_000) / 100.0).collect();
    let usual = BlockParameters { step_bits: 6, places: Places { fewest: 2, bits: 0 } };
    assert_eq!(layout(&values), usual);
    (values[10], values[20]) = (1e12, 0.123456789);
    assert_eq!(layout(&values), usual);

    let mixed: Vec<f64> = (0..1000).map(|i| if i % 10 == 0 { 0.1234 } else { 0.1 }).collect();
    assert_eq!(layout(&mixed).places, Places { fewest: 1, bits: 2 });
}

#[test]
fn the_widest_fields_fit() {
    assert!(integer_part::code(-2 * 10i64.pow(15), integer_part::MAX_STEP_BITS).is_some());
    assert!(compress::<Camel>(&[-999_999_999_999_999.0, 999_999_999_999_999.0].repeat(50)).len() < 100 * 56);
    assert!(compress::<Camel>(&[0.999_999_999_999_999, -0.000_000_000_000_001].repeat(50)).len() < 100 * 56);
    assert_eq!(DecimalPart { digits: 1, places: 16 }.fit(Places { fewest: 15, bits: 4 }), None);
}

#[test]
fn invalid_fields_are_refused() {
    // A step of 52 bits; a count of 5 bits; 16 places; a reference of 5 at one place.
    for bits in ["110100 0000 000", "000011 0000 101", "000011 1111 001 01 1", "000011 0001 000 01 0 101"] {
        assert_refused::<Camel>(1, bits);
    }
}
