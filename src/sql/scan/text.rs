//! Pushes casts and predicates on text columns down to the dictionary that every text chunk has.
//!
//! `CAST(host AS Utf8View)` is decoded directly as views. `host LIKE 'db%'` is evaluated once for each distinct host of
//! a row group, and then becomes a key test that prunes zones like any other.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch, new_null_array};
use arrow::compute::cast;
use arrow::datatypes::{Field, Schema};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::error::Result;
use datafusion::physical_expr::expressions::{CastExpr, Column};
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr::{DynamicFilterTracking, PhysicalExpr};
use datafusion::physical_expr_common::physical_expr::is_volatile;

use super::plan::renumber;
use crate::column::key::{Key, KeySet};
use crate::column::layout::Layout;
use crate::file::TextForm;
use crate::file::predicate::{Predicate, Test};
use crate::sql::translate;

type Expr = Arc<dyn PhysicalExpr>;

/// The text representation in which a set of expressions uses each of a file's nodes.
pub(super) struct Forms<'a> {
    schema: &'a Schema,
    used: BTreeMap<usize, TextForm>,
}

impl<'a> Forms<'a> {
    pub fn new(exprs: impl IntoIterator<Item = Expr>, schema: &'a Schema) -> Result<Self> {
        let mut used = BTreeMap::new();
        for expr in exprs {
            expr.apply(|expr| {
                let Some((column, form)) = column_in_form(expr, schema) else { return Ok(TreeNodeRecursion::Continue) };
                let known = used.entry(column.index()).or_insert(form);
                *known = if *known == form { form } else { TextForm::AsWritten };
                Ok(TreeNodeRecursion::Jump)
            })?;
        }
        Ok(Self { schema, used })
    }

    /// Returns the form that every use of `node` casts it to, or `AsWritten` if there is no such form.
    pub fn of(&self, node: usize) -> TextForm {
        self.used.get(&node).copied().unwrap_or_default()
    }

    /// Removes from `expr` the casts that the decoder performs.
    pub fn remove_casts(&self, expr: Expr) -> Result<Expr> {
        expr.transform_down(|expr| {
            Ok(match column_in_form(&expr, self.schema) {
                Some((column, _)) if self.of(column.index()) != TextForm::AsWritten => {
                    Transformed::new(Arc::new(column.clone()) as Expr, true, TreeNodeRecursion::Jump)
                }
                _ => Transformed::no(expr),
            })
        })
        .data()
    }
}

/// Returns the column and its form, if `expr` is a column or a cast of one to another form of text.
fn column_in_form<'a>(expr: &'a Expr, schema: &Schema) -> Option<(&'a Column, TextForm)> {
    let Some(cast) = expr.downcast_ref::<CastExpr>() else { return Some((expr.downcast_ref()?, TextForm::AsWritten)) };
    let column = cast.expr().downcast_ref::<Column>()?;
    let field = schema.fields().get(column.index()).filter(|field| Layout::of(field) == Layout::Text)?;
    let forms = [TextForm::Views, TextForm::Dictionaries];
    forms.into_iter().find(|form| form.type_of(field) == *cast.cast_type()).map(|form| (column, form))
}

/// A predicate that depends only on the row's value in one text column.
pub(super) struct TextCondition {
    pub node: usize,
    field: Field,
    /// The predicate, over a batch that has only that column.
    expr: Expr,
}

impl TextCondition {
    /// Returns `None` if `expr` is not such a predicate, or if the file layer can already evaluate it exactly.
    pub fn new(expr: &Expr, schema: &Schema) -> Option<Self> {
        let [column] = &Vec::from_iter(collect_columns(expr))[..] else { return None };
        let field = schema.fields().get(column.index()).filter(|field| Layout::of(field) == Layout::Text)?;
        let is_fixed =
            !is_volatile(expr) && matches!(DynamicFilterTracking::classify(expr), DynamicFilterTracking::Static);
        (is_fixed && translate::exactly(expr, schema).is_none()).then_some(Self {
            node: column.index(),
            field: Field::clone(field).with_nullable(true),
            expr: renumber(expr.clone(), &[column.index()]).ok()?,
        })
    }

    /// Evaluates the condition on a row group's `distinct` values, and returns a predicate for the rows that pass.
    ///
    /// Returns `None` if evaluation fails for any value. Another condition may drop that value's rows first, so the
    /// error is left to the operator that applies this condition.
    pub fn judge(&self, distinct: &ArrayRef) -> Option<Predicate> {
        let passes = |values: ArrayRef| {
            let batch = RecordBatch::try_new(Arc::new(Schema::new(vec![self.field.clone()])), vec![values]).ok()?;
            let truths = self.expr.evaluate(&batch).ok()?.into_array(batch.num_rows()).ok()?;
            Some(Vec::from_iter(truths.as_boolean_opt()?.iter().map(|truth| truth == Some(true))))
        };
        let values = passes(cast(distinct, self.field.data_type()).ok()?)?;
        let keys = (0..distinct.len()).filter(|&row| values[row]).filter_map(|row| Key::at(distinct, row));
        let nulls = passes(new_null_array(self.field.data_type(), 1))?[0];
        Some(Predicate::Test(Test { column: self.node, keys: KeySet::of(keys.collect()), nulls }))
    }
}
