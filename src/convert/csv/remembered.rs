//! The CSV settings that a live table stores between appends: the options given, and the conventions inferred.

use std::collections::BTreeMap;

use super::options::{EPOCH_NAMES, MARK_NAMES, ORDER_NAMES};
use super::{CsvOptions, DateOrder, DecimalMark, Epoch};
use crate::error::Result;

const SHOWN_ORDER: &str = "shown_date_order";
const SHOWN_MARK: &str = "shown_decimal_mark";

/// Per-column settings that earlier batches gave or proved. A later batch need not have those columns.
#[derive(Clone, Debug, Default)]
pub(super) struct Earlier {
    pub text_columns: Vec<String>,
    pub time_columns: Vec<(String, Epoch)>,
    /// The conventions that earlier cells have proven, which apply to a later batch whose own cells are ambiguous.
    pub orders: BTreeMap<String, DateOrder>,
    pub marks: BTreeMap<String, DecimalMark>,
}

fn name_of<T: PartialEq>(names: &[(&'static str, T)], value: T) -> &'static str {
    names.iter().find(|(_, own)| *own == value).map_or("", |(name, _)| name)
}

impl CsvOptions {
    /// Returns these options, with any that are unset taken from a table's stored `settings`.
    pub(in crate::convert) fn after(self, settings: &[(String, String)]) -> Result<Self> {
        let (mut known, mut earlier) = (Self::new(), Earlier::default());
        for (option, setting) in settings {
            match (option.as_str(), setting.rsplit_once('=')) {
                (SHOWN_ORDER, Some((column, order))) => drop(earlier.orders.insert(column.into(), order.parse()?)),
                (SHOWN_MARK, Some((column, mark))) => drop(earlier.marks.insert(column.into(), mark.parse()?)),
                _ => known = known.set(option, setting)?,
            }
        }
        let is_free =
            |name: &String| !self.text_columns.contains(name) && self.time_columns.iter().all(|(own, _)| own != name);
        earlier.text_columns = known.text_columns.into_iter().filter(is_free).collect();
        earlier.time_columns = known.time_columns.into_iter().filter(|(name, _)| is_free(name)).collect();
        // These three options together say where the table starts, so they are inherited together.
        let is_start_given = self.skip_lines.is_some() || self.header.is_some() || self.header_line.is_some();
        let (skip_lines, header, header_line) = match is_start_given {
            true => (self.skip_lines, self.header, self.header_line),
            false => (known.skip_lines, known.header, known.header_line),
        };
        Ok(Self {
            encoding: self.encoding.or(known.encoding),
            delimiter: self.delimiter.or(known.delimiter),
            decimal_mark: self.decimal_mark.or(known.decimal_mark),
            date_order: self.date_order.or(known.date_order),
            comment: self.comment.or(known.comment),
            keeps_totals: self.keeps_totals.or(known.keeps_totals),
            skip_lines,
            header,
            header_line,
            earlier,
            ..self
        })
    }

    /// Returns the settings for a table to store, which [`after`](Self::after) reads back.
    pub(super) fn settings(&self) -> Vec<(String, String)> {
        let character = |byte: u8| char::from(byte).to_string();
        let either = |is_first: bool, first: &str, second: &str| if is_first { first } else { second }.to_owned();
        let single = [
            ("encoding", self.encoding.clone()),
            ("delimiter", self.delimiter.filter(u8::is_ascii).map(character)),
            ("comment", self.comment.map(|marker| marker.filter(u8::is_ascii).map_or("none".into(), character))),
            ("skip_lines", self.skip_lines.map(|lines| lines.to_string())),
            ("header", self.header.map(|header| either(header, "yes", "no"))),
            ("header_line", self.header_line.map(|line| line.to_string())),
            ("totals", self.keeps_totals.map(|keeps| either(keeps, "keep", "drop"))),
            ("decimal_mark", self.decimal_mark.map(|mark| name_of(&MARK_NAMES, mark).into())),
            ("date_order", self.date_order.map(|order| name_of(&ORDER_NAMES, order).into())),
        ];
        let Earlier { text_columns, time_columns, orders, marks } = &self.earlier;
        let texts = text_columns.iter().chain(&self.text_columns).map(|column| ("text", column.clone()));
        let times = time_columns.iter().chain(&self.time_columns);
        let times = times.map(|(column, epoch)| ("time", format!("{column}={}", name_of(&EPOCH_NAMES, *epoch))));
        let orders =
            orders.iter().map(|(column, order)| (SHOWN_ORDER, format!("{column}={}", name_of(&ORDER_NAMES, *order))));
        let marks =
            marks.iter().map(|(column, mark)| (SHOWN_MARK, format!("{column}={}", name_of(&MARK_NAMES, *mark))));
        let single = single.into_iter().filter_map(|(option, setting)| Some((option, setting?)));
        // Keep out of the log any setting that would not parse again.
        let single = single.filter(|(option, setting)| Self::new().set(option, setting).is_ok());
        single
            .chain(texts)
            .chain(times)
            .chain(orders)
            .chain(marks)
            .map(|(option, setting)| (option.into(), setting))
            .collect()
    }
}
