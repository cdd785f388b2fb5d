//! Parses writer options from text, in the syntax that the command line and SQL share.

use std::str::FromStr;

use super::WriterOptions;
use crate::codec::{Codec, Goal, check_max_error};
use crate::column::series::SeriesKey;
use crate::error::{Error, Result};
use crate::index::IndexForm;

impl WriterOptions {
    /// Sets one option from text, or fails if the option is unknown or the setting is malformed. Everything before the
    /// last `=` is the column's name, verbatim.
    ///
    /// | `option` | `setting` |
    /// |---|---|
    /// | `codec` | `NAME` or `COL=NAME`, where the name may be `auto` |
    /// | `goal` | `balanced` or `smallest` |
    /// | `index` | `COL`, `COL=merge` or `COL=split` |
    /// | `max_error` | `COL=EPS` |
    /// | `decimals` | `COL=N` |
    /// | `series` | `auto`, `none`, or one more `COL` of the key. A column of one of those names is given as `COL=key` |
    /// | `references` | `auto` or `none` |
    /// | `row_group_rows` | `N` |
    pub fn set(self, option: &str, setting: &str) -> Result<Self> {
        let expected = |form: &str| Error::InvalidArgument(format!("expected {form}, not {setting:?}"));
        Ok(match (option, setting.rsplit_once('=')) {
            ("codec", Some((column, name))) => self.with_column_codec(column, codec(name)?),
            ("codec", None) => self.with_codec(codec(setting)?),
            ("goal", _) => self.with_goal(setting.parse()?),
            ("index", Some((column, name))) => self
                .with_index(column, IndexForm::from_name(name).ok_or_else(|| expected("COL, COL=merge or COL=split"))?),
            ("index", None) => self.with_index(setting, IndexForm::default()),
            ("max_error", pair) => {
                let (column, max_error) = number(pair).ok_or_else(|| expected("COL=EPS"))?;
                check_max_error(max_error)?;
                self.with_max_error(column, max_error)
            }
            ("decimals", pair) => {
                let (column, places) = number(pair).ok_or_else(|| expected("COL=N, with N from 0 to 22"))?;
                self.with_decimals(column, places)
            }
            ("series", _) if setting.eq_ignore_ascii_case("auto") => Self { series: SeriesKey::Found, ..self },
            ("series", _) if setting.eq_ignore_ascii_case("none") => self.with_series([""; 0]),
            ("series", _) => {
                let before = if let SeriesKey::Named(columns) = &self.series { columns.clone() } else { Vec::new() };
                self.with_series(before.into_iter().chain([setting.strip_suffix("=key").unwrap_or(setting).to_owned()]))
            }
            ("references", _) if setting.eq_ignore_ascii_case("auto") => self.with_references(true),
            ("references", _) if setting.eq_ignore_ascii_case("none") => self.with_references(false),
            ("references", _) => return Err(expected("auto or none")),
            ("row_group_rows", _) => {
                self.with_row_group_rows(setting.parse().map_err(|_| expected("a number of rows"))?)
            }
            _ => {
                let known = "codec, goal, index, max_error, decimals, series, references and row_group_rows";
                return Err(Error::InvalidArgument(format!("unknown option {option:?}; the options are {known}")));
            }
        })
    }

    /// Returns the arguments to [`set`](Self::set) that rebuild these options from the defaults. The expected order is
    /// not included.
    pub(crate) fn settings(&self) -> Vec<(String, String)> {
        let mut settings = Vec::new();
        let mut add =
            |option: &str, setting: Option<String>| settings.extend(setting.map(|own| (option.to_owned(), own)));
        add("goal", (self.goal == Goal::Smallest).then(|| "smallest".into()));
        add("codec", self.codec.map(|codec| codec.name().into()));
        for (column, own) in &self.columns {
            add("codec", own.codec.map(|codec| format!("{column}={}", codec.map_or("auto", Codec::name))));
            add("index", own.index.map(|form| format!("{column}={}", form.name())));
            add("max_error", own.max_error.map(|bound| format!("{column}={bound:?}")));
            add("decimals", own.decimals.map(|places| format!("{column}={places}")));
        }
        if let SeriesKey::Named(columns) = &self.series {
            add("series", Some("none".into()));
            columns.iter().for_each(|column| add("series", Some(format!("{column}=key"))));
        }
        add("references", self.forbids_references.then(|| "none".into()));
        add("row_group_rows", self.row_group_rows.map(|rows| rows.to_string()));
        settings
    }
}

fn number<'a, N: FromStr>(pair: Option<(&'a str, &str)>) -> Option<(&'a str, N)> {
    pair.and_then(|(column, number)| Some((column, number.trim().parse().ok()?)))
}

fn codec(name: &str) -> Result<Option<Codec>> {
    match Codec::from_name(name) {
        None if !name.eq_ignore_ascii_case("auto") => {
            let known = Codec::ALL.iter().map(|codec| codec.name()).collect::<Vec<_>>().join(", ");
            Err(Error::InvalidArgument(format!("unknown codec {name:?}; the codecs are auto, {known}")))
        }
        codec => Ok(codec),
    }
}

/// Returns the choice called `name`, ignoring case. The error lists the valid names.
pub(crate) fn choose<T: Copy>(name: &str, choices: &[(&str, T)]) -> Result<T> {
    choices.iter().find(|(own, _)| own.eq_ignore_ascii_case(name)).map(|(_, choice)| *choice).ok_or_else(|| {
        let names = Vec::from_iter(choices.iter().map(|(name, _)| *name));
        let (others, last) = names.split_at(names.len() - 1);
        Error::InvalidArgument(format!("expected {} or {}, not {name:?}", others.join(", "), last[0]))
    })
}

impl FromStr for Goal {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        choose(name, &[("balanced", Self::Balanced), ("smallest", Self::Smallest)])
    }
}

impl FromStr for Codec {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        choose(name, &Vec::from_iter(Self::ALL.iter().map(|&codec| (codec.name(), codec))))
    }
}

impl FromStr for IndexForm {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        choose(name, &Vec::from_iter(Self::ALL.iter().map(|&form| (form.name(), form))))
    }
}
