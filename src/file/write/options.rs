//! How to write a file.

use std::collections::BTreeMap;

use arrow::datatypes::{Field, Schema};

use crate::array::column::Encoding;
use crate::array::layout::Layout;
use crate::codec::{Codec, Goal, check_max_error};
use crate::error::{At, Error, Result};
use crate::file::limits::MAX_GROUP_ROWS;
use crate::file::table::{Loss, column_name};
use crate::index::IndexForm;

const DEFAULT_GROUP_ROWS: usize = 1 << 17;
/// Ten to any higher power is not exactly an `f64`.
const MAX_DECIMALS: u8 = 22;

/// How to write a file. By default each chunk takes the codec that suits it, and every bit is kept.
///
/// ```
/// use floe::codec::Codec;
/// use floe::file::{IndexForm, WriterOptions};
///
/// let options = WriterOptions::new()
///     .with_column_codec("pressure", Codec::Neats)
///     .with_column_codec("price", Codec::Camel)
///     .with_index("price", IndexForm::Merge);
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
#[must_use]
pub struct WriterOptions {
    goal: Goal,
    codec: Option<Codec>,
    columns: BTreeMap<String, ColumnOptions>,
    expected_order: Vec<String>,
    row_group_rows: Option<usize>,
}

#[derive(Clone, Debug, Default, PartialEq)]
struct ColumnOptions {
    /// `Some(None)` asks for a choice by goal, whatever the other columns take.
    codec: Option<Option<Codec>>,
    index: Option<IndexForm>,
    max_error: Option<f64>,
    decimals: Option<u8>,
}

/// What the options come to for one column.
#[derive(Clone, Copy, Debug)]
pub(super) struct ColumnPlan {
    pub encoding: Encoding,
    pub loss: Option<Loss>,
    pub index: Option<IndexForm>,
    pub watch_order: bool,
}

impl WriterOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// What to choose codecs for, where none is named.
    pub fn with_goal(self, goal: Goal) -> Self {
        Self { goal, ..self }
    }

    /// The codec of every float column that has none of its own. `None` chooses by goal.
    pub fn with_codec(self, codec: impl Into<Option<Codec>>) -> Self {
        Self { codec: codec.into(), ..self }
    }

    /// The codec of one column. `None` chooses by goal.
    pub fn with_column_codec(self, column: impl Into<String>, codec: impl Into<Option<Codec>>) -> Self {
        self.with_column(column, |options| options.codec = Some(codec.into()))
    }

    /// Builds Camel's value index over a float column, whatever its codec.
    pub fn with_index(self, column: impl Into<String>, form: IndexForm) -> Self {
        self.with_column(column, |options| options.index = Some(form))
    }

    /// **Lossy.** Stores a float column with NeaTS-L, each value within `max_error` of the original.
    pub fn with_max_error(self, column: impl Into<String>, max_error: f64) -> Self {
        self.with_column(column, |options| options.max_error = Some(max_error))
    }

    /// **Lossy.** Rounds a float column to `places` decimal places. Its codec is Camel unless another is named.
    pub fn with_decimals(self, column: impl Into<String>, places: u8) -> Self {
        self.with_column(column, |options| options.decimals = Some(places))
    }

    /// The columns that the rows will come sorted by. The writer does not sort. It records as much of this order as
    /// holds; without it, it records the best order that it notices.
    pub fn with_expected_order(self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { expected_order: columns.into_iter().map(Into::into).collect(), ..self }
    }

    /// The most rows in a row group. The default is 131,072, or more for a series that repeats itself.
    pub fn with_row_group_rows(self, rows: usize) -> Self {
        Self { row_group_rows: Some(rows), ..self }
    }

    fn with_column(mut self, column: impl Into<String>, set: impl FnOnce(&mut ColumnOptions)) -> Self {
        set(self.columns.entry(column.into()).or_default());
        self
    }

    /// Fails as a writer would if the options do not suit `schema`.
    pub fn check(&self, schema: &Schema) -> Result<()> {
        self.plan(schema).and(self.expected_order(schema)).and(self.row_group_rows()).map(drop)
    }

    pub(super) fn row_group_rows(&self) -> Result<usize> {
        match self.row_group_rows.unwrap_or(DEFAULT_GROUP_ROWS) {
            rows @ 1..=MAX_GROUP_ROWS => Ok(rows),
            rows => Err(Error::InvalidArgument(format!("a row group has 1 to {MAX_GROUP_ROWS} rows, not {rows}"))),
        }
    }

    /// The float columns, if row groups may grow when they all repeat: the size is not given, and their codecs are
    /// chosen, so that one which finds repeats can be.
    pub(super) fn may_repeat(&self, schema: &Schema, plans: &[ColumnPlan]) -> Vec<usize> {
        let floats: Vec<usize> = (0..plans.len()).filter(|&c| Layout::of(schema.field(c)) == Layout::Float).collect();
        let chosen = floats.iter().all(|&column| matches!(plans[column].encoding, Encoding::Choose(_)));
        if chosen && self.row_group_rows.is_none() { floats } else { Vec::new() }
    }

    pub(super) fn expected_order(&self, schema: &Schema) -> Result<Vec<usize>> {
        let mut columns = Vec::new();
        for name in &self.expected_order {
            let column = find(schema, name)?;
            if !columns.contains(&column) {
                columns.push(column);
            }
        }
        Ok(columns)
    }

    pub(super) fn plan(&self, schema: &Schema) -> Result<Vec<ColumnPlan>> {
        self.columns.keys().try_for_each(|name| find(schema, name).map(drop))?;
        let none = ColumnOptions::default();
        let plan = |field: &Field| self.plan_column(field, self.columns.get(field.name()).unwrap_or(&none));
        schema.fields().iter().map(|field| plan(field).at(column_name(field))).collect()
    }

    fn plan_column(&self, field: &Field, options: &ColumnOptions) -> Result<ColumnPlan> {
        let refuse = |reason: String| Err(Error::InvalidArgument(reason));
        let (layout, data_type) = (Layout::of(field), field.data_type());
        let codec = options.codec.unwrap_or(self.codec.filter(|_| layout == Layout::Float));
        let fits = |codec: &Codec| match layout {
            Layout::Float => true,
            Layout::Integer | Layout::Text => codec.supports_integers(),
            Layout::Whole => *codec == Codec::Zstd,
        };
        if let Some(codec) = codec.filter(|codec| !fits(codec)) {
            return refuse(format!("the {codec} codec cannot store {data_type}"));
        }
        let for_floats = options.index.is_some() || options.max_error.is_some() || options.decimals.is_some();
        if for_floats && layout != Layout::Float {
            return refuse(format!("an index, a maximum error and rounding are for floats, not {data_type}"));
        }

        let named = match codec {
            Some(codec) => Encoding::Codec(codec),
            // Rows are found by these columns, so they keep direct access even where they repeat.
            None if self.goal == Goal::Balanced && layout != Layout::Float => Encoding::Codec(Codec::Strata),
            None => Encoding::Choose(self.goal),
        };
        let (encoding, loss) = match (options.max_error, options.decimals, options.codec) {
            (Some(_), Some(_), _) => return refuse("it cannot have both a maximum error and rounding".into()),
            (Some(_), _, Some(Some(codec))) if codec != Codec::Neats => {
                return refuse(format!("a maximum error needs the neats codec, not {codec}"));
            }
            (Some(max_error), ..) => {
                check_max_error(max_error)?;
                (Encoding::Within(max_error), Some(Loss::MaxError(max_error)))
            }
            (_, Some(places), _) if places > MAX_DECIMALS => {
                return refuse(format!("rounding takes 0 to {MAX_DECIMALS} decimal places, not {places}"));
            }
            (_, Some(places), None) if codec.is_none() => (Encoding::Codec(Codec::Camel), Some(Loss::Decimals(places))),
            (_, places, _) => (named, places.map(Loss::Decimals)),
        };
        Ok(ColumnPlan { encoding, loss, index: options.index, watch_order: false })
    }
}

fn find(schema: &Schema, name: &str) -> Result<usize> {
    schema.index_of(name).map_err(|_| Error::NoSuchColumn(name.to_owned()))
}
