//! Queries that have one right answer.

mod ordered;

use fastrand::Rng;

use super::expressions::Expressions;
use super::rows::World;
use super::tables::Table;

const SUMS: &str = "count(*), count(x), count(k), min(y), max(y), sum(y), avg(y), sum(n), avg(n), min(ts), max(b)";
const JOINS: [&str; 6] = ["JOIN", "JOIN", "JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"];

pub struct Query {
    pub kind: &'static str,
    pub sql: String,
    pub compare: Compare,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Compare {
    /// The same rows in any order, with every bit.
    Bits,
    AnyOrder,
    InOrder,
}

type Kind = (&'static str, Compare, fn(&mut Generator<'_>) -> String);

const KINDS: [Kind; 29] = [
    ("filter", Compare::Bits, |g| {
        format!("SELECT id, x, f, k, d, p FROM {} WHERE {}", g.table.name, g.of("").condition(2))
    }),
    ("nested", Compare::Bits, |g| g.nested()),
    ("group by series", Compare::AnyOrder, |g| g.group_by_series()),
    ("filter on time", Compare::Bits, |g| g.filter_on_time()),
    ("partition", Compare::AnyOrder, |g| g.partition()),
    ("statistics", Compare::AnyOrder, |g| g.statistics()),
    ("aggregate", Compare::AnyOrder, |g| g.aggregate()),
    ("several aggregates", Compare::AnyOrder, |g| g.several_aggregates()),
    ("group by columns", Compare::AnyOrder, |g| g.group_by_columns()),
    ("group by dictionary", Compare::AnyOrder, |g| {
        format!("SELECT d, count(*), sum(y) FROM {} GROUP BY d", g.filtered())
    }),
    ("group by derived key", Compare::AnyOrder, |g| g.group_by_derived()),
    ("group by time", Compare::AnyOrder, |g| g.group_by_time()),
    ("order by sort key", Compare::InOrder, |g| g.order_by_sort_key()),
    ("order by derived key", Compare::InOrder, |g| g.order_by_derived()),
    ("top-k", Compare::InOrder, |g| g.top()),
    ("subquery with a limit", Compare::InOrder, |g| g.limited_subquery()),
    ("join of two", Compare::AnyOrder, |g| g.join_of_two()),
    ("join of three", Compare::AnyOrder, |g| g.join_of_three()),
    ("top-k of a join", Compare::InOrder, |g| g.top_of_join()),
    ("subquery in a condition", Compare::AnyOrder, |g| g.subquery_in_condition()),
    ("window", Compare::AnyOrder, |g| g.window()),
    ("window frames", Compare::AnyOrder, |g| format!("SELECT id, {} FROM {}", g.windows(), g.source())),
    ("window under a sort", Compare::InOrder, |g| g.window_under_sort()),
    ("nested sorts", Compare::InOrder, |g| g.nested_sorts()),
    ("grouped extremes", Compare::AnyOrder, |g| g.grouped_extremes()),
    ("top groups", Compare::InOrder, |g| g.top_groups()),
    ("filter above an outer join", Compare::AnyOrder, |g| g.filter_above_outer_join()),
    ("union", Compare::InOrder, |g| g.union()),
    ("distinct", Compare::AnyOrder, |g| g.distinct()),
];

pub fn generate(rng: &mut Rng, world: &World, tables: &[Table]) -> Query {
    let ((kind, compare, sql), table) = (rng.choice(KINDS).unwrap(), rng.choice(tables).unwrap());
    Query { kind, compare, sql: sql(&mut Generator { rng, world, tables, table }) }
}

/// `key` with the unique column at its end. Whatever the table, DataFusion fails if an aggregate's order has one twice.
fn without_ties(key: String) -> String {
    if key.split(", ").any(|column| column == "id") { key } else { key + ", id" }
}

struct Generator<'a> {
    rng: &'a mut Rng,
    world: &'a World,
    tables: &'a [Table],
    /// The table that the query is mainly about.
    table: &'a Table,
}

impl Generator<'_> {
    fn of<'a>(&'a mut self, prefix: &'a str) -> Expressions<'a> {
        Expressions { rng: self.rng, world: self.world, prefix }
    }

    fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        *self.rng.choice(items).unwrap()
    }

    fn any_table(&mut self) -> &'static str {
        self.rng.choice(self.tables).unwrap().name
    }

    fn filtered(&mut self) -> String {
        format!("{} WHERE {}", self.table.name, self.of("").filter())
    }

    /// Usually the first columns of the table's sort key, or what follows its series.
    fn key(&mut self) -> Vec<&'static str> {
        match (self.table.key, self.rng.u8(..8)) {
            ([], _) | (_, 0) => vec![self.pick(&["ts", "zoned", "id", "k", "y", "n", "u"])],
            (["k", rest @ ..], 1 | 2) => rest.to_vec(),
            (key, _) => key[..self.rng.usize(1..=key.len())].to_vec(),
        }
    }

    /// The same, with the last column put through an expression.
    fn derived_key(&mut self) -> Vec<String> {
        let mut key: Vec<String> = self.key().into_iter().map(str::to_owned).collect();
        let place = if self.rng.u8(..4) == 0 { 0 } else { key.len() - 1 };
        key[place] = self.of("").derived(&key[place]);
        key
    }

    fn direction(&mut self) -> &'static str {
        self.pick(&["", "", "", "DESC", "DESC NULLS LAST", "NULLS FIRST"])
    }

    fn limit(&mut self) -> String {
        let offset = if self.rng.u8(..5) == 0 { format!(" OFFSET {}", self.rng.usize(1..300)) } else { String::new() };
        format!("LIMIT {}{offset}", self.pick(&[1, 3, 3, 20, 150, 1500]))
    }

    fn maybe_limit(&mut self) -> String {
        if self.rng.u8(..3) > 0 { self.limit() } else { String::new() }
    }

    fn nested(&mut self) -> String {
        let outputs = [
            "id, g, e, h",
            "g['t'], e[2]",
            "arrow_cast(k, 'Utf8View'), arrow_cast(h, 'Dictionary(Int32, Utf8)'), arrow_cast(g['k'], 'Utf8View')",
            "id, g['y'], g['t']['n'], g IS NULL",
            "sum(g['y']), max(g['k']), count(g['t']['n'])",
        ];
        format!("SELECT {} FROM {}", self.pick(&outputs), self.filtered())
    }

    /// Summaries answer it only if every column in it is regrouped, or none is.
    fn group_by_series(&mut self) -> String {
        let key = self.pick(&["k", "k", "k, b", "b", "n", "k, p", "h", "k, d", "k, h"]);
        let outputs = ["count(*)", "sum(y), min(y)", "avg(n), max(u)", "count(x), sum(g['y'])", "max(id), min(h)"];
        let outputs =
            self.pick(&[outputs, ["sum(y * y)", "avg(y + n), count(k)", "max(y - 1)", "min(k)", "count(1 + x)"]]);
        format!("SELECT {key}, {} FROM {} GROUP BY {key}", self.pick(&outputs), self.filtered())
    }

    fn filter_on_time(&mut self) -> String {
        let condition = std::iter::repeat_with(|| self.of("").condition(0)).find(|condition| condition.contains("ts "));
        format!("SELECT id, ts FROM {} WHERE {}", self.table.name, condition.unwrap())
    }

    fn partition(&mut self) -> String {
        let (table, condition) = (self.table.name, self.of("").of_partitions());
        let outputs = self.pick(&["id, p", "count(*)", "count(p), min(p), max(y)"]);
        format!("SELECT {outputs} FROM {table} WHERE {condition} AND {}", self.of("").filter())
    }

    fn statistics(&mut self) -> String {
        let column = self.key()[0];
        let derived = self.of("").derived(column);
        match self.rng.u8(..5) {
            0 => format!("SELECT count(*), count(f), count(d), count(p) FROM {}", self.filtered()),
            1 | 2 if self.world.partitions.contains(&"9") => {
                format!("SELECT min(v), max(v) FROM (SELECT CAST(p AS INT) AS v FROM {})", self.table.name)
            }
            3 => format!("SELECT count(*) FROM (SELECT 1 FROM {} {})", self.filtered(), self.limit()),
            _ => format!("SELECT min(v), max(v), count(v) FROM (SELECT {derived} AS v FROM {})", self.table.name),
        }
    }

    fn aggregate(&mut self) -> String {
        let all = format!("{SUMS}, min(x), max(x), min(f), max(f), min(k)");
        let key = without_ties(self.key().join(", "));
        let ends = format!("first_value(id ORDER BY {key}), last_value({0} ORDER BY {0})", self.key()[0]);
        let outputs = self.pick(&[
            &all,
            &all,
            "min(x), max(y), min(id + 1)",
            "max(ts)",
            "count(DISTINCT k)",
            "sum(y * y), max(x * 2)",
            &ends,
        ]);
        format!("SELECT {outputs} FROM {}", self.filtered())
    }

    fn several_aggregates(&mut self) -> String {
        let (first, second) = (self.filtered(), format!("{} WHERE {}", self.any_table(), self.of("").filter()));
        let each = |from: &str| format!("SELECT k, count(*) AS rows, max(y) AS top FROM {from} GROUP BY k");
        match self.rng.u8(..4) {
            0 => format!("SELECT (SELECT sum(y) FROM {first}) AS one, (SELECT sum(y) FROM {second}) AS other"),
            1 => format!("{} UNION {}", each(&first), each(&second)),
            2 => format!("SELECT max(rows), count(top) FROM ({}) WHERE k <> 'k1'", each(&first)),
            _ => format!("SELECT * FROM ({}) l {} ({}) r ON l.k = r.k", each(&first), self.pick(&JOINS), each(&second)),
        }
    }

    fn group_by_columns(&mut self) -> String {
        let key = self.key().join(", ");
        let key = self.pick(&[&key, &key, "k", "p", "p, k"]);
        let grouping = if self.rng.u8(..8) == 0 { format!("ROLLUP ({key})") } else { key.to_owned() };
        let having = self.pick(&["", "", "HAVING count(*) > 2"]);
        format!("SELECT {key}, {SUMS} FROM {} GROUP BY {grouping} {having}", self.filtered())
    }

    fn group_by_derived(&mut self) -> String {
        let key = self.derived_key().join(", ");
        let outputs = self.pick(&["count(*), sum(y)", "count(*), sum(y * 2)"]);
        format!("SELECT {key}, {outputs} FROM {} GROUP BY {key}", self.filtered())
    }

    /// The keys that Floe itself takes to keep order, and their neighbours that do not.
    fn group_by_time(&mut self) -> String {
        let time = if self.table.key.contains(&"zoned") { "zoned" } else { "ts" };
        let forms = [
            "date_bin(INTERVAL '13 seconds', @)",
            "date_bin(INTERVAL '5 minutes', @, TIMESTAMP '2001-01-01T00:00:07')",
            "date_bin(INTERVAL '1 month', @)",
            "date_trunc('hour', @)",
            "date_trunc('day', @)",
            "@::date",
            "@::time",
        ];
        let key = format!("{}{}", self.pick(&["", "", "k, ", "p, "]), self.pick(&forms).replace('@', time));
        format!("SELECT {key}, count(*), sum(y), max(n) FROM {} GROUP BY {key}", self.filtered())
    }

    fn order_by_sort_key(&mut self) -> String {
        let (key, direction) = (self.key().join(", "), self.direction());
        format!("SELECT {key} FROM {} ORDER BY {key} {direction} {}", self.filtered(), self.maybe_limit())
    }

    fn order_by_derived(&mut self) -> String {
        let (key, direction) = (self.derived_key().join(", "), self.direction());
        format!("SELECT {key} FROM {} ORDER BY {key} {direction} {}", self.filtered(), self.maybe_limit())
    }

    fn top(&mut self) -> String {
        let (key, direction) = (self.pick(&["ts", "zoned", "y", "n", "k", "d", "p", "g['y']", "h"]), self.direction());
        format!("SELECT {key}, id FROM {} ORDER BY {key} {direction}, id {}", self.filtered(), self.limit())
    }

    fn limited_subquery(&mut self) -> String {
        let (key, direction) = (self.key().join(", "), self.direction());
        let (inner, outer) = match self.rng.bool() {
            true => (
                format!("SELECT {key} FROM {} ORDER BY {key}", self.filtered()),
                format!("{} DESC", key.replace(',', " DESC,")),
            ),
            false => {
                (format!("SELECT y, id FROM {} ORDER BY id {direction}", self.filtered()), "y DESC, id".to_owned())
            }
        };
        let filter =
            if inner.starts_with("SELECT y, id") { self.pick(&["", "WHERE y > 0", "WHERE id % 3 = 0"]) } else { "" };
        format!("SELECT * FROM ({inner} {}) {filter} ORDER BY {outer} {}", self.limit(), self.maybe_limit())
    }

    /// A few rows of some table, so that a join on any column stays small.
    fn few(&mut self) -> String {
        let table = self.any_table();
        match self.rng.u8(..3) {
            0 => format!("(SELECT * FROM {table} WHERE id IN (1, 5, 77, 200, 1900))"),
            1 => format!("(SELECT * FROM {table} ORDER BY id {} LIMIT 4)", self.pick(&["", "DESC"])),
            _ => format!("(SELECT * FROM {table} WHERE id BETWEEN 2 AND 9)"),
        }
    }

    fn join_column(&mut self) -> &'static str {
        self.pick(&["id", "id", "y", "y", "x", "n", "ts", "k", "d", "p", "h"])
    }

    fn join_of_two(&mut self) -> String {
        let (table, few, column) = (self.table.name, self.few(), self.join_column());
        let on = match self.rng.u8(..8) {
            0 => format!("l.{column} IS NOT DISTINCT FROM r.{column}"),
            1 => format!("l.{column} = r.{column} AND l.k = r.k"),
            2 => "l.id = r.n".to_owned(),
            3 => "l.y < r.y AND l.id < 50".to_owned(),
            _ => format!("l.{column} = r.{column}"),
        };
        let sides = if self.rng.bool() {
            (format!("{table} l"), format!("{few} r"))
        } else {
            (format!("{few} r"), format!("{table} l"))
        };
        let (left, right) = (&sides.0, &sides.1);
        let name = |side: &str| side[side.len() - 1..].to_owned() + ".";
        let (join, kept) = match self.rng.u8(..10) {
            0 => (self.pick(&["LEFT SEMI JOIN", "LEFT ANTI JOIN"]), name(left)),
            1 => (self.pick(&["RIGHT SEMI JOIN", "RIGHT ANTI JOIN"]), name(right)),
            _ => (self.pick(&JOINS), String::new()),
        };
        let (outputs, filter) = match kept.as_str() {
            "" => (self.pick(&["l.id, r.id, l.y", "count(*), min(l.y), max(r.y)"]).to_owned(), self.of("l.").filter()),
            kept => (format!("{kept}id"), self.of(kept).filter()),
        };
        format!("SELECT {outputs} FROM {left} {join} {right} ON {on} WHERE {filter}")
    }

    /// Two whole tables joined on their unique column, as `l` and `r`.
    fn pair(&mut self) -> String {
        format!("{} l {} {} r ON l.id = r.id", self.table.name, self.pick(&JOINS), self.any_table())
    }

    fn join_of_three(&mut self) -> String {
        let (pair, join, few, column) = (self.pair(), self.pick(&JOINS), self.few(), self.join_column());
        let (side, other) = (self.pick(&["l", "r"]), self.pick(&["l.", "r."]));
        let filter = if self.rng.bool() { self.of(other).filter() } else { "true".to_owned() };
        format!(
            "SELECT l.{column}, r.{column}, s.n FROM {pair} {join} {few} s ON s.{column} = {side}.{column} WHERE {filter}"
        )
    }

    fn top_of_join(&mut self) -> String {
        let (pair, column, direction) = (self.pair(), self.pick(&["y", "n", "ts"]), self.direction());
        let (first, second) = self.pick(&[("l", "r"), ("r", "l")]);
        let outputs = match self.rng.u8(..3) {
            0 => format!("{first}.{column}"),
            1 => format!("{first}.{column} AS v, {second}.{column} AS w"),
            _ => format!("l.{column}, r.{column}"),
        };
        format!(
            "SELECT {outputs} FROM {pair} ORDER BY {first}.{column} {direction}, {second}.{column} {}",
            self.limit()
        )
    }

    fn subquery_in_condition(&mut self) -> String {
        let (table, few, column, not) = (self.table.name, self.few(), self.join_column(), self.pick(&["", "", "NOT"]));
        let condition = match self.rng.u8(..6) {
            0 | 1 => format!("t.{column} {not} IN (SELECT {column} FROM {few})"),
            2 => format!("{not} EXISTS (SELECT 1 FROM {few} s WHERE s.{column} = t.{column})"),
            3 => format!("t.n > 5 OR {not} EXISTS (SELECT 1 FROM {few} s WHERE s.id = t.n)"),
            4 => format!("t.y >= (SELECT max(y) - 1 FROM {})", self.any_table()),
            _ => format!("t.y > (SELECT avg(y) FROM {} s WHERE s.k = t.k)", self.any_table()),
        };
        format!("SELECT id FROM {table} t WHERE ({condition}) AND {}", self.of("t.").filter())
    }

    fn window(&mut self) -> String {
        let mut key = if self.rng.u8(..3) == 0 {
            self.derived_key()
        } else {
            self.key().into_iter().map(str::to_owned).collect()
        };
        let partition = if key.len() > 1 && self.rng.bool() || self.rng.u8(..4) == 0 {
            format!("PARTITION BY {}", key.remove(0))
        } else {
            String::new()
        };
        // A function of the rows' places needs an order without ties. Ranks and ranges are the same for rows that tie.
        let (function, unique) = self.pick(&[
            ("rank()", false),
            ("sum(y)", false),
            ("count(x)", false),
            ("lag(y)", true),
            ("row_number()", true),
        ]);
        if unique && !key.contains(&"id".to_owned()) || key.is_empty() {
            key.push("id".to_owned());
        }
        let window = format!("{function} OVER ({partition} ORDER BY {} {})", key.join(", "), self.direction());
        let filter = self.pick(&["", "", "WHERE w <= 3", "WHERE id % 2 = 0 AND n > 0"]);
        format!("SELECT id, w FROM (SELECT id, n, {window} AS w FROM {}) {filter}", self.filtered())
    }

    fn union(&mut self) -> String {
        let (column, other) = (self.key()[0], self.any_table());
        let (first, second) = match self.rng.u8(..3) {
            0 => ("id, n".to_owned(), "n, id".to_owned()),
            _ => (format!("{column}, n"), format!("{column}, n")),
        };
        let operator = self.pick(&["UNION ALL", "UNION ALL", "UNION", "INTERSECT", "EXCEPT"]);
        // These keep whichever zero came first, and then join on its bits.
        let is_floats = ["x, n", "f, n"].contains(&first.as_str());
        let operator = if is_floats && !operator.starts_with("UNION") { "UNION" } else { operator };
        let (left, right) = (self.filtered(), self.of("").filter());
        let both = format!("SELECT {first} FROM {left} {operator} SELECT {second} FROM {other} WHERE {right}");
        format!("SELECT * FROM ({both}) ORDER BY 1 {}, 2 {}", self.direction(), self.maybe_limit())
    }

    fn distinct(&mut self) -> String {
        let key = if self.rng.u8(..3) == 0 { self.derived_key().join(", ") } else { self.key().join(", ") };
        let (from, direction) = (self.filtered(), self.direction());
        match self.rng.u8(..4) {
            0 => format!("SELECT DISTINCT {key} FROM {from}"),
            1 => format!("SELECT DISTINCT {key} FROM {from} ORDER BY {key} {direction} {}", self.limit()),
            2 => format!("SELECT DISTINCT ON (k) k, ts FROM {from} ORDER BY k, ts {direction}"),
            _ => format!(
                "SELECT DISTINCT ON ({key}) id, y FROM {from} ORDER BY {} {direction}",
                without_ties(key.clone())
            ),
        }
    }
}
