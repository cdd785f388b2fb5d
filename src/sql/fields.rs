//! The fields of structs as columns of their own.
//!
//! DataFusion asks for `position.x` as `get_field(position, 'x')`. Rewritten as a column, it can be tested by its zones
//! and read without the struct's other fields.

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
    /// `None` if no column is a struct.
    tree: Option<Arc<Tree>>,
    /// The columns, and then a field for each other node of the tree.
    pub schema: SchemaRef,
}

impl Flattened {
    /// For a table that has `schema`, whatever its files are like.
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
        // A field is null where its struct is. Its name is only for show, since expressions find it by its number.
        let field =
            |node: usize| Arc::new(Field::clone(&tree[node].field).with_name(format!("#{node}")).with_nullable(true));
        let fields: Vec<_> = schema.fields().iter().cloned().chain((tree.columns()..tree.len()).map(field)).collect();
        Self { tree: Some(tree.clone()), schema: Arc::new(Schema::new(fields)) }
    }

    /// `expr`, which is over the columns, with each field that it takes of one as a column of [`schema`](Self::schema).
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

/// The field of a struct that `expr` takes, and any keys that it goes on to look up, as in a map.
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
