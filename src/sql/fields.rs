//! Flattens struct fields into columns, for predicate and projection pushdown.
//!
//! DataFusion asks for `position.x` as `get_field(position, 'x')`. Once rewritten as a column, the field can be pruned
//! by its zones' statistics and read without the struct's other fields.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::error::Result;
use datafusion::functions::core::getfield::GetFieldFunc;
use datafusion::physical_expr::expressions::{Column, Literal};
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr};

use crate::column::layout::Layout;
use crate::column::tree::{Tree, Version};

type Expr = Arc<dyn PhysicalExpr>;

#[derive(Clone, Debug)]
pub(super) struct Flattened {
    /// The tree of nested fields, or `None` if no column is a struct.
    tree: Option<Arc<Tree>>,
    /// The columns, and then a field for each other node of the tree.
    pub schema: SchemaRef,
}

impl Flattened {
    /// Flattens a table's `schema`, independently of the layout of its files.
    pub fn of_table(schema: &SchemaRef) -> Self {
        match schema.fields().iter().any(|field| matches!(field.data_type(), DataType::Struct(_))) {
            true => Self::new(schema, &Arc::new(Tree::new(schema, Version::Two))),
            false => Self { tree: None, schema: schema.clone() },
        }
    }

    pub fn new(schema: &SchemaRef, tree: &Arc<Tree>) -> Self {
        if (0..tree.columns()).all(|column| tree[column].layout != Layout::Struct) {
            return Self { tree: None, schema: schema.clone() };
        }
        // A field is null where its struct is. The name is only for display, since expressions use the index.
        let field =
            |node: usize| Arc::new(Field::clone(&tree[node].field).with_name(format!("#{node}")).with_nullable(true));
        let fields: Vec<_> = schema.fields().iter().cloned().chain((tree.columns()..tree.len()).map(field)).collect();
        Self { tree: Some(tree.clone()), schema: Arc::new(Schema::new(fields)) }
    }

    /// Rewrites each struct field access in `expr` as a column of [`schema`](Self::schema).
    pub fn rewrite(&self, expr: Expr) -> Result<Expr> {
        let Some(tree) = &self.tree else { return Ok(expr) };
        expr.transform_up(|expr| {
            let Some((node, keys)) = field_of(&expr, tree) else { return Ok(Transformed::no(expr)) };
            let column: Expr = Arc::new(Column::new(self.schema.field(node).name(), node));
            match keys.to_vec() {
                keys if keys.is_empty() => Ok(Transformed::yes(column)),
                keys => expr.with_new_children([vec![column], keys].concat()).map(Transformed::yes),
            }
        })
        .data()
    }
}

/// Returns the node of the struct field that `expr` accesses, and any remaining lookup keys, as for a map.
fn field_of<'a>(expr: &'a Expr, tree: &Tree) -> Option<(usize, &'a [Expr])> {
    let (column, mut keys) =
        ScalarFunctionExpr::try_downcast_func::<GetFieldFunc>(expr.as_ref())?.args().split_first()?;
    let column = column.downcast_ref::<Column>()?.index();
    let mut node = Some(column).filter(|&column| column < tree.len())?;
    while let [key, rest @ ..] = keys
        && tree[node].layout == Layout::Struct
    {
        let name = key.downcast_ref::<Literal>()?.value().try_as_str()??;
        (node, keys) = (tree[node].children.clone().find(|&child| tree[child].field.name() == name)?, rest);
    }
    (node != column).then_some((node, keys))
}
