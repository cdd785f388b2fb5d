//! Queries that stack windows, sorts and limits, and extremes of floats.

use super::{Generator, JOINS, without_ties};

const STARTS: [&str; 5] = ["UNBOUNDED PRECEDING", "7 PRECEDING", "1 PRECEDING", "CURRENT ROW", "2 FOLLOWING"];
const ENDS: [&str; 5] = ["1 PRECEDING", "CURRENT ROW", "2 FOLLOWING", "9 FOLLOWING", "UNBOUNDED FOLLOWING"];

impl Generator<'_> {
    /// An order without ties, usually the table's own or its reverse.
    fn total_order(&mut self) -> String {
        let (key, direction) = (without_ties(self.key().join(", ")), self.direction());
        key.split(", ").map(|column| format!("{column} {direction}")).collect::<Vec<_>>().join(", ")
    }

    /// The table, or a page of it that was taken once or twice.
    pub fn source(&mut self) -> String {
        let mut source = format!("(SELECT id, k, ts, zoned, x, y, n, u FROM {})", self.filtered());
        for _ in 0..self.pick(&[0, 0, 1, 1, 2]) {
            let filter = self.pick(&["", "", "WHERE id % 3 > 0"]);
            source = format!("(SELECT * FROM {source} {filter} ORDER BY {} {})", self.total_order(), self.limit());
        }
        source
    }

    fn frame(&mut self, unit: &str) -> String {
        let start = self.rng.usize(..STARTS.len());
        let end = self.rng.usize(start.saturating_sub(2)..ENDS.len());
        format!("{unit} BETWEEN {} AND {}", STARTS[start], ENDS[end])
    }

    fn one_window(&mut self) -> String {
        let (partition, order) = (self.pick(&["", "", "PARTITION BY k", "PARTITION BY n"]), self.total_order());
        let aggregate = self.pick(&["count(*)", "sum(y)", "avg(n)", "min(y)", "max(x)", "count(x)"]);
        match self.rng.u8(..8) {
            0 => format!("{aggregate} OVER ({partition})"),
            1 => {
                let function = self.pick(&["dense_rank()", "rank()", "cume_dist()", aggregate]);
                format!("{function} OVER ({partition} ORDER BY {} {})", self.key()[0], self.direction())
            }
            2 => {
                let (key, direction, unit) =
                    (self.pick(&["id", "n", "y"]), self.direction(), self.pick(&["RANGE", "GROUPS"]));
                format!("{aggregate} OVER ({partition} ORDER BY {key} {direction} {})", self.frame(unit))
            }
            3 => {
                let function = self.pick(&["lag(y)", "lead(id, 3)", "row_number()", "ntile(7)", "lag(y) IGNORE NULLS"]);
                format!("{function} OVER ({partition} ORDER BY {order})")
            }
            4 => format!("array_agg(id) OVER ({partition} ORDER BY {order} ROWS BETWEEN 2 PRECEDING AND 1 FOLLOWING)"),
            _ => {
                let function =
                    self.pick(&[aggregate, aggregate, "first_value(id)", "last_value(y)", "nth_value(id, 2)"]);
                format!("{function} OVER ({partition} ORDER BY {order} {})", self.frame("ROWS"))
            }
        }
    }

    pub fn windows(&mut self) -> String {
        let count = self.pick(&[1, 1, 2, 3]);
        (0..count).map(|number| format!("{} AS w{number}", self.one_window())).collect::<Vec<_>>().join(", ")
    }

    pub fn window_under_sort(&mut self) -> String {
        let (windows, source) = (self.windows(), self.source());
        format!("SELECT id, {windows} FROM {source} ORDER BY {} {}", self.total_order(), self.maybe_limit())
    }

    pub fn nested_sorts(&mut self) -> String {
        let (order, limit) = (self.total_order(), self.limit());
        let page = format!("(SELECT * FROM {} ORDER BY {order} {limit})", self.source());
        let other = self.total_order();
        let outer = self.pick(&[&order, &order, &other, "ts::time, id"]).to_owned();
        format!("SELECT id, y FROM {page} ORDER BY {outer} {}", self.maybe_limit())
    }

    pub fn grouped_extremes(&mut self) -> String {
        let key = self.pick(&["k", "k", "n", "p", "id % 97", "date_trunc('hour', ts)", "ROLLUP (k, b)"]);
        let outputs =
            self.pick(&["min(x), max(x)", "max(f), min(f), count(*)", "max(-x)", "min(x) FILTER (WHERE b), sum(y)"]);
        format!("SELECT {outputs} FROM {} GROUP BY {key}", self.filtered())
    }

    pub fn top_groups(&mut self) -> String {
        let (from, direction, limit) = (self.filtered(), self.direction(), self.limit());
        let column = self.pick(&["x", "x", "f", "y", "n"]);
        let groups = [
            format!("SELECT DISTINCT {column} AS v FROM {from}"),
            format!(
                "SELECT {}({column}) AS v FROM {from} GROUP BY {}",
                self.pick(&["min", "max"]),
                self.pick(&["id", "u", "x"])
            ),
            format!("SELECT -v AS v FROM (SELECT DISTINCT n AS v FROM {from})"),
            format!("SELECT v, count(*) OVER () FROM (SELECT DISTINCT u AS v FROM {from})"),
        ];
        format!("{} ORDER BY v {direction} {limit}", groups[self.rng.usize(..groups.len())])
    }

    pub fn filter_above_outer_join(&mut self) -> String {
        let (table, other, join) = (self.table.name, self.any_table(), self.pick(&JOINS[2..]));
        let (tested, kept) = self.pick(&[("l", "r"), ("r", "l")]);
        let (column, key) = (self.pick(&["n", "u", "y"]), self.pick(&["id", "n", "u"]));
        format!(
            "SELECT {kept}.id FROM {table} l {join} {other} r ON {tested}.id = {kept}.{key}
             WHERE abs({kept}.id) < 900 AND {tested}.{column} IS NULL"
        )
    }
}
