//! Detects and parses headers that span several rows.
//!
//! ```text
//! day,temp,wind    names      ,temp,temp    names          agency,flow    names
//! UTC,degC,m/s     units      day,min,max   another level  5s,14n         widths
//! ```

use std::collections::{HashMap, HashSet};

use arrow::datatypes::{DataType, Field};

use super::reading::is_value;
use super::sample::{Sample, TITLE_ROWS, is_word};

/// The field metadata keys for a column's unit and statistic.
const UNIT: &str = "unit";
const STATISTIC: &str = "statistic";

/// Unit names as loggers and data services write them. One-letter units are case-sensitive.
const UNITS: &str = "s m g h K V A W N C F L J T Pa Hz ms us ns sec secs seconds min mins minutes hr hrs hours days yr mo dy mn \
    mm cm km ft in mi nmi meter meters metre metres feet inches kg mg ug lb lbs ml mL kPa hPa mb mbar bar dbar psi atm mmHg inHg \
    deg degC degF degK degT degree degrees Celsius celsius Fahrenheit Kelvin kelvin rad mV kV mA Volts volts Amps amps kW MW GW Wh kWh MWh \
    kJ MJ kHz MHz rpm Nm kN Ohm ohm dB dBm lux lx mph kph kt kts knots mps ppm ppb ppt PSU psu NTU mol umol mmol uS mS percent pct \
    count counts unitless TS RN UTC GMT north east USD EUR GBP per";
/// The abbreviations with which Campbell loggers say how a column was aggregated.
const STATISTICS: [&str; 11] = ["Smp", "Avg", "Tot", "Max", "Min", "Std", "WVc", "TMx", "TMn", "SMM", "Med"];
const TYPES: &str =
    "string str text int integer long float double real number numeric bool boolean datetime timestamp date";

/// The role of a header row beneath the column names.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    Units,
    Statistics,
    /// A further level of each name, as in a pandas `MultiIndex`.
    Level,
    /// The names of pandas' index, on a row of their own.
    IndexNames,
    /// Column widths, type names or a horizontal rule.
    Other,
}

pub(super) struct Header {
    /// The record that has the names.
    pub first: usize,
    beneath: Vec<Role>,
}

fn is_unit(text: &str) -> bool {
    let text = text.trim_start_matches('#');
    let is_known = |word: &str| UNITS.split(' ').any(|unit| unit == word) || word.eq_ignore_ascii_case("deg");
    let words = || text.split(|c: char| !c.is_ascii_alphabetic()).filter(|word| !word.is_empty());
    let is_bracketed = text.starts_with(['(', '[']) && text.ends_with([')', ']']);
    let has_symbol = text.contains(['°', '%', '/', 'µ', 'μ', '²', '³', '^', 'Ω']) && !text.contains(['(', '[', '!']);
    is_bracketed
        || text.contains(" since ")
        || has_symbol && words().all(|word| word.len() <= 3 || is_known(word))
        || words().next().is_some() && !text.contains(['(', '[']) && words().all(is_known)
}

fn is_layout(text: &str) -> bool {
    let is_width = text.strip_suffix(['s', 'd', 'n']).is_some_and(|width| width.parse::<u16>().is_ok());
    is_width || text.chars().all(|c| "-=_".contains(c)) || TYPES.split(' ').any(|name| name.eq_ignore_ascii_case(text))
}

/// pandas writes `Unnamed: 0_level_0` for an empty name.
fn is_blank(text: &str) -> bool {
    text.is_empty() || text.starts_with("Unnamed: ") && text.contains("_level_")
}

fn filled(sample: &Sample, row: usize) -> Vec<&str> {
    sample.cells(row).filter(|text| !is_blank(text)).collect()
}

fn repeats(cells: &[&str]) -> bool {
    cells.iter().collect::<HashSet<_>>().len() < cells.len()
}

impl Header {
    /// Returns the header whose names are in record `first`, with the rows beneath that belong to it. If it is
    /// `certain` that those are the names, any row with words above numbers belongs to the header too.
    pub fn at(sample: &Sample, first: usize, certain: bool) -> Self {
        let mut header = Self { first, beneath: Vec::new() };
        while header.end() < sample.records.len().min(first + TITLE_ROWS)
            && let Some(role) = header.next_role(sample, certain)
        {
            header.beneath.push(role);
        }
        header
    }

    /// Finds the first multi-row header that has data beneath it, and none above.
    pub fn find(sample: &Sample) -> Option<Self> {
        if sample.cells(0).next() == Some("TOA5") && sample.records.len() >= 4 {
            return Some(Self { first: 1, beneath: vec![Role::Units, Role::Statistics] });
        }
        let is_data = |row: usize| sample.has_values(row) && sample.records[row].len() == sample.width;
        let rows = (0..sample.records.len().min(TITLE_ROWS))
            .take_while(|&row| (0..row).filter(|&above| is_data(above)).count() < 2);
        let mut headers = rows.filter(|&row| sample.could_be_header(row)).map(|row| Self::at(sample, row, false));
        headers.find(|header| {
            !header.beneath.is_empty() && header.end() < sample.records.len() && sample.has_values(header.end())
        })
    }

    /// Returns the index of the first record after the header.
    pub fn end(&self) -> usize {
        self.first + 1 + self.beneath.len()
    }

    fn next_role(&self, sample: &Sample, certain: bool) -> Option<Role> {
        let (row, last) = (self.end(), self.beneath.last().copied());
        let (names, cells) = (filled(sample, self.first), filled(sample, row));
        if last == Some(Role::Units) && cells.iter().all(|text| STATISTICS.contains(text)) {
            return Some(Role::Statistics);
        }
        if last == Some(Role::Level)
            && sample.records[row].filled_len() == 1
            && sample.width > 1
            && is_word(cells.first()?)
        {
            return Some(Role::IndexNames);
        }
        // A dash is the unit of a plain number. A row of data would have something in its first column too.
        let is_dashed = || {
            let mut pairs = sample.cells(row).zip(sample.cells(row + 1));
            pairs.next().is_some_and(|(own, below)| is_blank(own) && is_value(below))
                && pairs.all(|(own, below)| is_blank(own) || own == "-" && is_value(below))
        };
        if last.is_none() && !cells.is_empty() && row + 1 < sample.records.len() && is_dashed() {
            return Some(Role::Other);
        }
        // Any other row is data, unless it has a word where the rows below have values.
        let words = || cells.iter().filter(|text| is_word(text));
        if sample.records[row].len() != sample.records[self.first].len()
            || !sample.labels_values(row)
            || words().count() * 2 < cells.len()
        {
            return None;
        }
        let is_under_names =
            sample.cells(self.first).zip(sample.cells(row)).skip(1).all(|(name, own)| !is_blank(name) || is_blank(own));
        let has_units = 2 * words().filter(|text| is_unit(text)).count() >= words().count() && !cells.contains(&"max");
        let spans_columns = repeats(&names)
            || repeats(&cells) && names.len() > usize::from(!is_blank(sample.cells(self.first).next()?));
        let lacks_units = !self.beneath.contains(&Role::Units);
        match () {
            () if is_under_names
                && cells.iter().all(|text| is_layout(text))
                && (cells.len() > 1 || cells[0].starts_with('-')) =>
            {
                Some(Role::Other)
            }
            () if is_under_names && has_units && lacks_units => Some(Role::Units),
            () if sample.has_values(row) => None,
            () if spans_columns => Some(Role::Level),
            () if certain => Some(if lacks_units { Role::Units } else { Role::Other }),
            () => None,
        }
    }

    /// Returns a field for each of the first `width` columns, with its name and metadata. A name may be empty.
    pub fn fields(&self, sample: &Sample, width: usize, notes: &mut Vec<String>) -> Vec<Field> {
        let mut names: Vec<String> = sample.cells(self.first).take(width).map(str::to_owned).collect();
        let mut metadata = vec![HashMap::new(); width];
        for (&role, row) in self.beneath.iter().zip(self.first + 1..) {
            // A name that spans columns is written above the first of them.
            let mut spanning = String::new();
            for ((text, name), metadata) in sample.cells(row).zip(&mut names).zip(&mut metadata) {
                if !is_blank(name) {
                    spanning.clone_from(name);
                }
                let unit = text
                    .strip_prefix(['(', '['])
                    .and_then(|text| text.strip_suffix([')', ']']))
                    .unwrap_or(text.trim_start_matches('#'));
                match role {
                    _ if is_blank(text) => {}
                    Role::Units if !unit.is_empty() => _ = metadata.insert(UNIT.into(), unit.trim().into()),
                    Role::Statistics => _ = metadata.insert(STATISTIC.into(), text.into()),
                    Role::Level if !spanning.is_empty() => *name = format!("{spanning}_{text}"),
                    Role::Level | Role::IndexNames => *name = text.into(),
                    Role::Units | Role::Other => {}
                }
            }
            let what = match role {
                Role::Units => "the columns' units",
                Role::Statistics => "the columns' statistics",
                Role::Level | Role::IndexNames => "a part of the columns' names",
                Role::Other => "a header line, and left out",
            };
            notes.push(format!(
                "line {} was taken for {what}; --header-line says where the names are",
                sample.records[row].line
            ));
        }
        names
            .into_iter()
            .zip(metadata)
            .map(|(name, metadata)| Field::new(name, DataType::Null, true).with_metadata(metadata))
            .collect()
    }
}
