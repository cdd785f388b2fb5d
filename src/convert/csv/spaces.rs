//! Splits lines whose columns are aligned by spaces.

use super::records::Cell;

/// The whitespace that ends a cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Gap {
    AnySpace,
    /// Any space except one before a time, as in `2024-02-01 16:00`.
    NotBeforeTime,
    /// Two spaces or a tab, so that `New York` is one cell.
    Wide,
}

pub(super) const GAPS: [Gap; 3] = [Gap::AnySpace, Gap::NotBeforeTime, Gap::Wide];

fn starts_with_time(text: &str) -> bool {
    text.split_once(':')
        .is_some_and(|(hour, _)| (1..=2).contains(&hour.len()) && hour.bytes().all(|byte| byte.is_ascii_digit()))
}

pub(super) fn cells(line: &str, gap: Gap) -> impl Iterator<Item = Cell<'_>> {
    let mut rest = line;
    std::iter::from_fn(move || {
        rest = Some(rest.trim_start()).filter(|rest| !rest.is_empty())?;
        if let Some((text, after)) = rest.strip_prefix('"').and_then(|rest| rest.split_once('"')) {
            rest = after;
            return Some(Cell { text, quoted: true });
        }
        let ends_cell = |&(at, space): &(usize, &str)| {
            let after = &rest[at + 1..];
            match gap {
                _ if space == "\t" => true,
                Gap::AnySpace => true,
                Gap::NotBeforeTime => {
                    !(starts_with_time(after.get(..3).unwrap_or(after)) && rest[..at].contains(['-', '/', '.']))
                }
                Gap::Wide => after.is_empty() || after.starts_with([' ', '\t']),
            }
        };
        let text;
        (text, rest) = rest.split_at(rest.match_indices([' ', '\t']).find(ends_cell).map_or(rest.len(), |(at, _)| at));
        Some(Cell { text, quoted: false })
    })
}
