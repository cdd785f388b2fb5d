//! Rejects the clauses that DataFusion parses and then ignores, and expands a bare `FROM t` to `SELECT * FROM t`.

use std::ops::ControlFlow;

use datafusion::execution::SessionState;
use datafusion::sql::sqlparser::ast::{
    DuplicateTreatment, Expr, Function, FunctionArg, FunctionArgumentClause, FunctionArguments, GroupByExpr,
    LimitClause, NamedWindowExpr, NullTreatment, Query, Select, SelectFlavor, SelectItem, Statement, TableFactor,
    VisitorMut, WindowType,
};

/// The window functions that pick a row, and apply no filter to the rows that they pick from.
const POSITIONAL: [&str; 5] = ["first_value", "last_value", "nth_value", "lag", "lead"];

pub(super) struct Clauses;

/// Stops at the first of the named clauses that is present.
fn refuse<const N: usize>(clauses: [(bool, &str); N]) -> ControlFlow<String> {
    match clauses.into_iter().find(|(is_present, _)| *is_present) {
        Some((_, clause)) => ControlFlow::Break(format!("{clause} is not supported")),
        None => ControlFlow::Continue(()),
    }
}

impl VisitorMut for Clauses {
    type Break = String;

    fn pre_visit_statement(&mut self, statement: &mut Statement) -> ControlFlow<String> {
        match statement {
            Statement::Update(update) => refuse([(!update.order_by.is_empty(), "ORDER BY in UPDATE")]),
            Statement::Delete(delete) => refuse([(delete.limit.is_some(), "LIMIT in DELETE")]),
            Statement::Drop { names, .. } => refuse([(names.len() > 1, "DROP of several names")]),
            _ => ControlFlow::Continue(()),
        }
    }

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<String> {
        refuse([
            (!query.locks.is_empty(), "FOR UPDATE or FOR SHARE"),
            (query.for_clause.is_some(), "FOR JSON, XML or BROWSE"),
            (query.settings.is_some(), "SETTINGS"),
            (query.format_clause.is_some(), "FORMAT"),
            (
                matches!(&query.limit_clause, Some(LimitClause::LimitOffset { limit_by, .. }) if !limit_by.is_empty()),
                "LIMIT BY",
            ),
        ])
    }

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<String> {
        if select.flavor == SelectFlavor::FromFirstNoSelect {
            (select.flavor, select.projection) =
                (SelectFlavor::Standard, vec![SelectItem::Wildcard(Default::default())]);
        }
        let (GroupByExpr::All(modifiers) | GroupByExpr::Expressions(_, modifiers)) = &select.group_by;
        let has_ilike = |item: &SelectItem| matches!(item, SelectItem::Wildcard(options) | SelectItem::QualifiedWildcard(_, options) if options.opt_ilike.is_some());
        let extends = |window: &NamedWindowExpr| matches!(window, NamedWindowExpr::WindowSpec(spec) if spec.window_name.is_some());
        refuse([
            (select.prewhere.is_some(), "PREWHERE"),
            (!select.connect_by.is_empty(), "CONNECT BY"),
            (select.exclude.is_some(), "EXCLUDE after a list of columns"),
            (select.value_table_mode.is_some(), "SELECT AS STRUCT or VALUE"),
            (!modifiers.is_empty(), "GROUP BY … WITH ROLLUP, CUBE or TOTALS, or GROUPING SETS after a list,"),
            (select.projection.iter().any(has_ilike), "* ILIKE"),
            (select.named_window.iter().any(|window| extends(&window.1)), "a window that extends another"),
        ])
    }

    fn pre_visit_table_factor(&mut self, table: &mut TableFactor) -> ControlFlow<String> {
        match table {
            TableFactor::Table { with_hints, version, with_ordinality, partitions, json_path, sample, .. } => refuse([
                (sample.is_some(), "TABLESAMPLE"),
                (version.is_some(), "a table's version, as in AS OF,"),
                (*with_ordinality, "WITH ORDINALITY"),
                (!partitions.is_empty(), "PARTITION after a table's name"),
                (json_path.is_some(), "a path after a table's name"),
                (!with_hints.is_empty(), "WITH after a table's name"),
            ]),
            TableFactor::Derived { sample, .. } => refuse([(sample.is_some(), "TABLESAMPLE")]),
            TableFactor::Function { with_ordinality, args, .. } => refuse([
                (*with_ordinality, "WITH ORDINALITY"),
                (
                    args.iter().any(|arg| !matches!(arg, FunctionArg::Unnamed(_))),
                    "a named argument of a table function",
                ),
            ]),
            _ => ControlFlow::Continue(()),
        }
    }

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<String> {
        match expr {
            Expr::Function(call) => check_call(call),
            _ => ControlFlow::Continue(()),
        }
    }
}

fn check_call(call: &Function) -> ControlFlow<String> {
    let name = call.name.to_string().to_lowercase();
    let list = if let FunctionArguments::List(list) = &call.args { Some(list) } else { None };
    let clauses = || list.iter().flat_map(|list| &list.clauses);
    let ignores_nulls = call.null_treatment == Some(NullTreatment::IgnoreNulls)
        || clauses().any(|clause| *clause == FunctionArgumentClause::IgnoreOrRespectNulls(NullTreatment::IgnoreNulls));
    let is_ordered = clauses().any(|clause| matches!(clause, FunctionArgumentClause::OrderBy(_)));
    let is_distinct = list.is_some_and(|list| list.duplicate_treatment == Some(DuplicateTreatment::Distinct));
    let is_positional = call.over.is_some() && POSITIONAL.contains(&name.as_str());
    refuse([
        (call.parameters != FunctionArguments::None, "a function with two lists of arguments"),
        (
            matches!(&call.over, Some(WindowType::WindowSpec(spec)) if spec.window_name.is_some()),
            "a window that extends another",
        ),
        (call.over.is_some() && is_ordered, "ORDER BY among the arguments of a window function"),
        (
            is_positional && (is_distinct || call.filter.is_some()),
            &format!("DISTINCT or FILTER in the window function {name}"),
        ),
        (ignores_nulls && name == "nth_value" && call.over.is_none(), "IGNORE NULLS in the aggregate nth_value"),
    ])
}

/// Rejects aggregate clauses, such as `FILTER`, in calls of the session's scalar functions.
pub(super) struct ScalarCalls<'a>(pub &'a SessionState);

impl VisitorMut for ScalarCalls<'_> {
    type Break = String;

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<String> {
        let Expr::Function(call) = expr else { return ControlFlow::Continue(()) };
        let has_clause = call.filter.is_some()
            || call.over.is_some()
            || call.null_treatment.is_some()
            || !call.within_group.is_empty()
            || matches!(&call.args, FunctionArguments::List(list) if list.duplicate_treatment.is_some() || !list.clauses.is_empty());
        let name = call.name.to_string().to_lowercase();
        refuse([(
            has_clause && self.0.scalar_functions().contains_key(&name),
            &format!("DISTINCT, FILTER, OVER, ORDER BY or IGNORE NULLS in the scalar function {name}"),
        )])
    }
}
