//! The columns, and the fields of structs, that a scan decodes.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::{DataType, Field, FieldRef, Fields, Schema, SchemaRef};

use super::chunks::Reader;
use crate::column::TextForm;
use crate::column::read::{Hidden, Picks};
use crate::column::tree::{Tree, Version};
use crate::error::{At, Error, Result};

/// Nodes of a file's column tree, and the schema that they are decoded with.
///
/// A text column may have the type of any [`TextForm`] in that schema, and a struct may have only some of its fields.
#[derive(Clone, Debug)]
pub(crate) struct Projection {
    pub columns: Vec<usize>,
    pub schema: SchemaRef,
    pub hidden: Hidden,
}

impl Projection {
    /// Projects whole nodes. `schema` has a field for each node, or at least for each of `columns`.
    pub fn new(schema: &SchemaRef, columns: Vec<usize>, hidden: Hidden) -> Result<Self> {
        Ok(Self { schema: schema.project(&columns)?.into(), columns, hidden })
    }

    /// Gives each text column the form that `form_of` returns for its node.
    pub fn with_text(self, form_of: impl Fn(usize) -> TextForm) -> Self {
        let in_form = |(field, &node): (&FieldRef, &usize)| match form_of(node) {
            TextForm::AsWritten => field.clone(),
            form => Arc::new(Field::clone(field).with_data_type(form.type_of(field))),
        };
        let fields: Fields = self.schema.fields().iter().zip(&self.columns).map(in_form).collect();
        Self { schema: Arc::new(Schema::new_with_metadata(fields, self.schema.metadata().clone())), ..self }
    }

    /// Returns the nodes that are decoded whole for the column at `place`: the column itself, or the chosen fields of a
    /// struct.
    pub fn parts(&self, tree: &Tree, place: usize) -> Vec<usize> {
        fn of(tree: &Tree, node: usize, data_type: &DataType) -> Vec<usize> {
            match tree.chosen_fields(node, data_type) {
                Some(fields) => fields.flat_map(|(child, field)| of(tree, child, field.data_type())).collect(),
                None => vec![node],
            }
        }
        of(tree, self.columns[place], self.schema.field(place).data_type())
    }

    /// Returns the [`parts`](Self::parts) of every column.
    pub fn all_parts(&self, tree: &Tree) -> impl Iterator<Item = usize> {
        (0..self.columns.len()).flat_map(|place| self.parts(tree, place))
    }

    /// Decodes the rows `picks` of the column at `place`.
    pub(super) fn read(&self, reader: &mut Reader, place: usize, picks: Picks<'_>) -> Result<ArrayRef> {
        let (node, data_type) = (self.columns[place], self.schema.field(place).data_type());
        reader.at(node, |reader| reader.read_as(node, picks, data_type, self.hidden))
    }

    /// Fetches at once the pages that `spans` of the column at `place` need.
    pub(super) fn preload(&self, reader: &mut Reader, place: usize, spans: &[std::ops::Range<usize>]) -> Result<()> {
        let parts = self.parts(reader.chunks.file.metadata.tree(), place);
        parts.into_iter().try_for_each(|node| reader.at(node, |reader| reader.preload(node, spans)))
    }
}

/// The columns that a caller asks for, before they are checked against a schema.
#[derive(Clone, Debug, Default)]
pub(crate) enum Columns {
    #[default]
    All,
    Numbers(Vec<usize>),
    /// Names of columns, or paths of struct fields such as `position.x`.
    Paths(Vec<String>),
}

impl Columns {
    pub fn resolve(self, schema: &SchemaRef, hidden: Hidden) -> Result<Projection> {
        match self {
            Self::All => Projection::new(schema, (0..schema.fields().len()).collect(), hidden),
            Self::Numbers(columns) => Projection::new(schema, columns, hidden),
            Self::Paths(paths) => of_paths(schema, &paths, hidden),
        }
    }
}

fn of_paths(schema: &Schema, paths: &[String], hidden: Hidden) -> Result<Projection> {
    let (tree, mut columns, mut named) = (Tree::new(schema, Version::Two), Vec::new(), BTreeSet::new());
    for path in paths {
        let &node = tree.find(path).first().ok_or_else(|| Error::NoSuchColumn(path.clone()))?;
        if !tree.is_field(node) {
            return Err(Error::InvalidArgument("a projection cannot choose inside a list or map".into()))
                .at(tree.name(node));
        }
        let column = tree.ancestors(node).last().unwrap_or(node);
        if !tree.subtree(column).any(|node| named.contains(&node)) {
            columns.push(column);
        }
        named.insert(node);
    }
    let fields: Fields = columns.iter().filter_map(|&column| pruned(&tree, column, &named)).collect();
    Ok(Projection { columns, schema: Arc::new(Schema::new_with_metadata(fields, schema.metadata().clone())), hidden })
}

/// Returns the field of `node` with only the `named` nodes inside it, or `None` if it holds none of them.
fn pruned(tree: &Tree, node: usize, named: &BTreeSet<usize>) -> Option<FieldRef> {
    if named.contains(&node) {
        return Some(tree[node].field.clone());
    }
    let fields: Fields = tree[node].children.clone().filter_map(|child| pruned(tree, child, named)).collect();
    (!fields.is_empty()).then(|| Arc::new(Field::clone(&tree[node].field).with_data_type(DataType::Struct(fields))))
}
