//! Recognises the expressions that are monotonic in a column, and so preserve its order.
//!
//! DataFusion considers many more expressions monotonic, and is wrong about a cast to `TIME`, `log` with a base below
//! 1, a float function at a NaN, and `date_trunc` or a cast to `DATE` in a time zone whose clocks go back over
//! midnight.

use arrow::datatypes::DataType;
use datafusion::common::{Column, DFSchema, ScalarValue};
use datafusion::functions::datetime::date_bin::DateBinFunc;
use datafusion::functions::datetime::date_trunc::DateTruncFunc;
use datafusion::logical_expr::{Expr, ExprSchemable};

/// `date_bin` returns null if its nanoseconds overflow. That cannot happen with a stride and an origin within these
/// limits, and a time [within the range](crate::sql::scan) for which a scan reports an ordering.
const LONGEST_STRIDE: i128 = 500_000_000_000_000_000;
const FARTHEST_ORIGIN: u64 = 4_000_000_000_000_000_000;
const MOST_MONTHS: i32 = 120;
const NANOSECONDS_PER_DAY: i128 = 86_400_000_000_000;

/// A column, or a monotonically non-decreasing function of one.
pub(super) struct Monotonic<'a> {
    pub column: &'a Column,
    /// Whether the expression is the column itself. A function may give one result for several values.
    pub is_column: bool,
}

pub(super) fn monotonic<'a>(expr: &'a Expr, input: &DFSchema) -> Option<Monotonic<'a>> {
    let time = match expr {
        Expr::Column(column) => return Some(Monotonic { column, is_column: true }),
        Expr::Alias(alias) => return monotonic(&alias.expr, input),
        Expr::Cast(cast) if *cast.field.data_type() == DataType::Date32 => in_steady_zone(&cast.expr, input)?,
        Expr::ScalarFunction(call) => match &call.args[..] {
            [Expr::Literal(..), time] if call.func.inner().is::<DateTruncFunc>() => in_steady_zone(time, input)?,
            // `date_bin` ignores the time zone.
            [stride, time, origin @ ..] if call.func.inner().is::<DateBinFunc>() && bins_safely(stride, origin) => time,
            _ => return None,
        },
        _ => return None,
    };
    let column = time.try_as_col().filter(|_| matches!(time.get_type(input), Ok(DataType::Timestamp(..))))?;
    Some(Monotonic { column, is_column: false })
}

/// Returns `time` if it is a timestamp with no time zone, or with a fixed UTC offset.
fn in_steady_zone<'a>(time: &'a Expr, input: &DFSchema) -> Option<&'a Expr> {
    let DataType::Timestamp(_, zone) = time.get_type(input).ok()? else { return None };
    zone.is_none_or(|zone| zone.starts_with(['+', '-']) || matches!(&*zone, "UTC" | "Etc/UTC")).then_some(time)
}

fn bins_safely(stride: &Expr, origin: &[Expr]) -> bool {
    let Some(ScalarValue::IntervalMonthDayNano(Some(stride))) = stride.as_literal() else { return false };
    let nanoseconds = i128::from(stride.days) * NANOSECONDS_PER_DAY + i128::from(stride.nanoseconds);
    let is_near = |origin: &Expr| match origin.as_literal() {
        Some(ScalarValue::TimestampNanosecond(Some(origin), _)) => origin.unsigned_abs() <= FARTHEST_ORIGIN,
        _ => false,
    };
    match stride.months {
        0 => (1..=LONGEST_STRIDE).contains(&nanoseconds) && origin.iter().all(is_near),
        months => (1..=MOST_MONTHS).contains(&months) && origin.is_empty(),
    }
}
