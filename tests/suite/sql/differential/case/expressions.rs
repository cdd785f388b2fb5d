//! Conditions, and keys to sort and group by.

use std::sync::LazyLock;

use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use datafusion::arrow::temporal_conversions::timestamp_s_to_datetime;
use datafusion::common::DFSchema;
use datafusion::logical_expr::ScalarUDF;
use datafusion::logical_expr::interval_arithmetic::Interval;
use datafusion::logical_expr::sort_properties::{ExprProperties, SortProperties};
use datafusion::prelude::SessionContext;
use fastrand::Rng;

use super::rows::{self, World};

const SPECIAL_LITERALS: [&str; 7] =
    ["0.0", "-0.0", "'inf'::double", "'-inf'::double", "'NaN'::double", "-('NaN'::double)", "NULL"];
const KEYS: [&str; 10] = ["id", "k", "ts", "zoned", "x", "y", "f", "n", "u", "b"];
const CAST_TYPES: [&str; 26] = [
    "Boolean",
    "Int8",
    "Int16",
    "Int32",
    "Int64",
    "UInt8",
    "UInt64",
    "Float16",
    "Float32",
    "Float64",
    "Decimal128(20, 1)",
    "Utf8",
    "LargeUtf8",
    "Date32",
    "Date64",
    "Time32(s)",
    "Time32(ms)",
    "Time64(µs)",
    "Time64(ns)",
    "Timestamp(s)",
    "Timestamp(ms)",
    "Timestamp(ns)",
    "Timestamp(ms, \"UTC\")",
    "Timestamp(s, \"America/St_Johns\")",
    "Duration(s)",
    "Dictionary(Int32, Utf8)",
];
const ARGUMENTS: [&str; 12] = [
    "0.5",
    "2",
    "-1",
    "'minute'",
    "'hour'",
    "'day'",
    "'month'",
    "'America/St_Johns'",
    "INTERVAL '13 seconds'",
    "INTERVAL '1 hour'",
    "INTERVAL '1 day'",
    "INTERVAL '1 month'",
];

/// Makes expressions over one table, whose columns are named with `prefix`.
pub struct Expressions<'a> {
    pub rng: &'a mut Rng,
    pub world: &'a World,
    pub prefix: &'a str,
}

impl Expressions<'_> {
    fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        *self.rng.choice(items).unwrap()
    }

    fn time(&mut self) -> String {
        let reach = self.pick(&[10, World::STEPS]);
        let time = timestamp_s_to_datetime(self.world.middle + self.world.step * self.rng.i64(-reach..reach)).unwrap();
        format!("{}{}", time.format("%Y-%m-%dT%H:%M:%S"), self.pick(&["", "", ".0005", ".5"]))
    }

    fn literal(&mut self, column: &str) -> String {
        match column {
            "x" | "f" if self.rng.u8(..3) == 0 => self.pick(&SPECIAL_LITERALS).to_owned(),
            "x" | "y" | "g['y']" | "e[1]" => format!("{:?}", f64::from(self.rng.i32(-50..50)) / 4.0),
            "f" => format!("{:?}", f64::from(self.rng.i32(-50..50)) / 10.0),
            "n" | "u" if self.rng.u8(..5) == 0 => self.pick(&["NULL", "2.5", "3000000000"]).to_owned(),
            "h" => format!("'{}'", &rows::hexadecimal(self.rng.u64(..300))[..self.pick(&[1, 32, 32])]),
            "n" | "u" | "g['t']['n']" => self.rng.i32(-12..12).to_string(),
            "id" => (self.rng.i32(0..6000) >> self.rng.u8(..6)).to_string(),
            "k" | "g['k']" => format!("'k{}'", self.pick(&["0", "0", "1", "2", "", "15", "9"])),
            "d" => format!("'d{}'", self.rng.u8(..150) >> self.rng.u8(..6)),
            "p" => format!("'{}'", self.pick(self.world.partitions)),
            "b" => self.rng.bool().to_string(),
            "zoned" if self.rng.bool() => format!("'{}Z'", self.time()),
            _ => format!("TIMESTAMP '{}'", self.time()),
        }
    }

    /// A condition that is often `true`, and often leaves one series.
    pub fn filter(&mut self) -> String {
        match self.rng.u8(..10) {
            0..4 => "true".to_owned(),
            4 => format!("{}k = 'k0'", self.prefix),
            5 => format!("{1}k = 'k0' AND {0}", self.condition(1), self.prefix),
            _ => self.condition(1),
        }
    }

    pub fn condition(&mut self, depth: u8) -> String {
        if depth > 0 && self.rng.u8(..3) > 0 {
            let (a, b) = (self.condition(depth - 1), self.condition(depth - 1));
            return [format!("({a} AND {b})"), format!("({a} OR {b})"), format!("NOT ({a} AND {b})")]
                [self.rng.usize(..3)]
            .clone();
        }
        let name = self.pick(&["x", "x", "x", "f", "y", "n", "u", "id", "k", "d", "p", "b", "ts", "ts", "zoned"]);
        let name =
            if self.rng.u8(..5) == 0 { self.pick(&["g['y']", "g['k']", "g['t']['n']", "e[1]", "h"]) } else { name };
        let (column, not) = (format!("{}{name}", self.prefix), self.pick(&["", "", "", "NOT "]));
        let operator = self.pick(&["=", "<>", "<", "<=", ">", ">="]);
        match self.rng.u8(..12) {
            0 => format!("{column} IS {not}NULL"),
            1 => format!("{column} {not}BETWEEN {} AND {}", self.literal(name), self.literal(name)),
            2 | 3 => {
                let items: Vec<_> = (0..self.rng.u8(1..7)).map(|_| self.literal(name)).collect();
                format!("{column} {not}IN ({})", items.join(", "))
            }
            4 => {
                let others = [
                    "abs(@y) > 3",
                    "@k LIKE '%1'",
                    "coalesce(@k, 'k1') ILIKE 'K1%'",
                    "length(@d) = 2",
                    "@h ~ '^[0-7]'",
                    "upper(@g['k']) IS DISTINCT FROM 'K0'",
                    "@x > @y",
                    "@x = @y",
                    "@n + 1 = 2",
                    "@b",
                    "(@x IS DISTINCT FROM 0.0)",
                ];
                self.pick(&others).replace('@', self.prefix)
            }
            5 => format!("arrow_cast({1}zoned, 'Timestamp(ms)') {operator} {0}", self.literal("ts"), self.prefix),
            6 => format!("{} {operator} {column}", self.literal(name)),
            _ => format!("{column} {operator} {}", self.literal(name)),
        }
    }

    /// A condition on the column that may be a partition's.
    pub fn of_partitions(&mut self) -> String {
        let (a, b) = (self.literal("p"), self.literal("p"));
        let forms = [
            "@p = A",
            "@p = A",
            "A = @p",
            "@p IN (A, B)",
            "@p > A",
            "@p IS NULL",
            "(@p = A OR @n > 0)",
            "upper(@p) = upper(A)",
        ];
        self.pick(&forms).replace('@', self.prefix).replace('A', &a).replace('B', &b)
    }

    /// An expression of `column` that DataFusion may believe to keep its order.
    pub fn derived(&mut self, column: &str) -> String {
        let family = self.pick(&[Family::Cast, Family::Function, Family::Function, Family::Operator]);
        let of_column = DERIVED.iter().filter(|key| key.column == column);
        let mut choices: Vec<_> = of_column.clone().filter(|key| key.family == family).collect();
        if choices.is_empty() {
            choices = of_column.collect();
        }
        self.pick(&choices).template.replace('@', &format!("{}{column}", self.prefix))
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Family {
    Cast,
    Function,
    Operator,
}

struct Derived {
    column: &'static str,
    family: Family,
    /// `@` stands for the column.
    template: String,
}

/// Every cast, operator and call of a function that claims to keep order, for each column that it can be planned for.
static DERIVED: LazyLock<Vec<Derived>> = LazyLock::new(|| {
    let state = SessionContext::new().state();
    let mut functions: Vec<_> =
        state.scalar_functions().values().filter(|f| claims_order(f)).map(|f| f.name()).collect();
    functions.sort_unstable();
    functions.dedup();
    assert!(["date_bin", "date_trunc", "log", "floor"].iter().all(|name| functions.contains(name)), "{functions:?}");

    let calls = functions.iter().flat_map(|name| {
        let with = move |argument| [format!("{name}({argument}, @)"), format!("{name}(@, {argument})")];
        ARGUMENTS.iter().flat_map(with).chain([format!("{name}(@)")])
    });
    let origin = "date_bin(INTERVAL '1 month', @, TIMESTAMP '2001-01-31T12:00:00')".to_owned();
    let operators =
        ["-@", "@ + 1", "1 - @", "@ > 2", "@ + INTERVAL '1 day'", "@ - INTERVAL '1 month'", "@ + 9223372036854775000"];
    let templates: Vec<_> = (calls.chain([origin]).map(|call| (Family::Function, call)))
        .chain(CAST_TYPES.iter().map(|to| (Family::Cast, format!("arrow_cast(@, '{to}')"))))
        .chain(operators.map(|operator| (Family::Operator, format!("({operator})"))))
        .collect();

    // An expression is kept if it gives an answer for one row.
    let rng = &mut Rng::with_seed(0);
    let world = World::generate(rng, 0);
    let row = std::iter::repeat_with(|| rows::generate(rng, &world, &["u"], false)).find(|rows| rows.num_rows() > 0);
    let row = row.unwrap().slice(0, 1);
    let schema = DFSchema::try_from(row.schema()).unwrap();
    let works = |column: &str, family, template: &str| match family {
        Family::Cast => {
            let to: DataType = template.split('\'').nth(1).unwrap().parse().unwrap();
            cast(&row[column], &to).is_ok_and(|cast| cast.null_count() == 0)
        }
        _ => {
            let expr = state.create_logical_expr(&template.replace('@', column), &schema);
            expr.and_then(|expr| state.create_physical_expr(expr, &schema)?.evaluate(&row)).is_ok()
        }
    };
    let mut derived = Vec::new();
    for column in KEYS {
        let usable = templates.iter().filter(|(family, template)| works(column, *family, template));
        derived.extend(usable.map(|(family, template)| Derived {
            column,
            family: *family,
            template: template.clone(),
        }));
    }
    derived
});

/// Whether `function` calls its result ordered for some ordered argument.
fn claims_order(function: &ScalarUDF) -> bool {
    let ranges = [(None, None), (Some(0.25), Some(0.5)), (Some(2.0), Some(3.0))];
    ranges.into_iter().any(|(least, greatest): (Option<f64>, _)| {
        let with = |order| {
            ExprProperties::new_unknown().with_order(order).with_range(Interval::make(least, greatest).unwrap())
        };
        let (ordered, constant) = (SortProperties::Ordered(Default::default()), SortProperties::Singleton);
        [[ordered, constant], [constant, ordered], [ordered, ordered]]
            .into_iter()
            .any(|orders| matches!(function.output_ordering(&orders.map(with)), Ok(SortProperties::Ordered(_))))
    })
}
