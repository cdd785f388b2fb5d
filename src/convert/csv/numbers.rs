//! Parses numbers with either decimal mark and with thousands separators, and formats NaN so that it round-trips.

use std::borrow::Cow;
use std::fmt::Write;

use super::options::DecimalMark;

/// Thousands separators that are valid with either decimal mark.
const SPACERS: [char; 5] = [' ', '\u{a0}', '\u{202f}', '\'', '\u{2019}'];
const MINUS: char = '\u{2212}';
const FRACTION: u64 = (1 << 52) - 1;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Number {
    /// A number with no fraction or exponent. Saturates at `i128::MAX` if it has too many digits.
    Integer(i128),
    Float(f64),
}

/// Rewrites `text` in the syntax that `str::parse` accepts. Returns `None` if its separators are misplaced.
fn normalise(text: &str, mark: DecimalMark) -> Option<Cow<'_, str>> {
    let (point, grouper) = if mark == DecimalMark::Comma { (',', '.') } else { ('.', ',') };
    if text
        .bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'-') || byte == b'.' && point == '.')
    {
        return Some(text.into());
    }
    let unsigned = text.strip_prefix(['+', '-', MINUS]).unwrap_or(text);
    let groups_digits = |c: char| c == grouper || SPACERS.contains(&c);
    let (whole, rest) =
        unsigned.split_at(unsigned.find(|c: char| !c.is_ascii_digit() && !groups_digits(c)).unwrap_or(unsigned.len()));
    if let Some(separator) = whole.chars().find(|&c| groups_digits(c)) {
        let mut groups = whole.split(separator);
        let leads = groups.next().is_some_and(|first| (1..=3).contains(&first.len()) && !first.starts_with('0'));
        if !leads || !groups.all(|group| group.len() == 3 && !group.contains(groups_digits)) {
            return None;
        }
    }
    if rest.contains(grouper) || rest == "," {
        return None;
    }
    let sign = if text.starts_with(['-', MINUS]) { "-" } else { "" };
    Some(format!("{sign}{}{}", whole.replace(groups_digits, ""), rest.replace(point, ".").replace(MINUS, "-")).into())
}

/// Parses an integer or a correctly rounded float. Returns `None` if `text` is not a number.
pub(super) fn parse(text: &str, mark: DecimalMark) -> Option<Number> {
    let text = normalise(text, mark)?;
    let digits = text.strip_prefix(['+', '-']).unwrap_or(&text);
    if !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit()) && text != "-0" {
        return Some(Number::Integer(text.parse().unwrap_or(i128::MAX)));
    }
    parse_normal(&text).map(Number::Float)
}

pub(super) fn parse_float(text: &str, mark: DecimalMark) -> Option<f64> {
    parse_normal(&normalise(text, mark)?)
}

fn parse_normal(text: &str) -> Option<f64> {
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
    let bits = match unsigned.strip_prefix("NaN(0x").and_then(|rest| rest.strip_suffix(')')) {
        Some(hex) => {
            u64::from_str_radix(hex, 16).ok().filter(|bits| (1..=FRACTION).contains(bits))? | f64::INFINITY.to_bits()
        }
        None if unsigned.eq_ignore_ascii_case("nan") => f64::NAN.to_bits(),
        None => return text.parse().ok(),
    };
    Some(f64::from_bits(bits | u64::from(text.starts_with('-')) << 63))
}

/// Appends a NaN with its sign, and with its payload if that is not the usual one.
pub(super) fn write_nan(value: f64, out: &mut String) {
    out.push_str(if value.is_sign_negative() { "-NaN" } else { "NaN" });
    if value.abs().to_bits() != f64::NAN.to_bits() {
        // Writing to a string cannot fail.
        let _ = write!(out, "({:#x})", value.to_bits() & FRACTION);
    }
}
