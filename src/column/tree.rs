//! The schema tree, whose *nodes* are a table's columns and the fields inside them.
//!
//! `time: Timestamp, position: Struct<x, y>` has the nodes 0 `time`, 1 `position`, 2 `position.x` and 3 `position.y`.
//! A column's number is thus its node's.

use std::fmt::Display;
use std::ops::Range;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, Schema};

use super::layout::Layout;

/// The format version of a chunk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Version {
    /// Nested columns are kept whole, and each chunk stands alone under one codec.
    One = 1,
    Two = 2,
}

#[derive(Debug)]
pub(crate) struct Node {
    pub field: FieldRef,
    /// The layout of the node's type. A chunk may have a simpler one.
    pub layout: Layout,
    pub parent: Option<usize>,
    pub children: Range<usize>,
}

#[derive(Debug)]
pub(crate) struct Tree {
    /// The columns, then what is inside them, and last the row numbers of a regrouped row group.
    nodes: Vec<Node>,
    columns: usize,
}

impl Tree {
    pub fn new(schema: &Schema, version: Version) -> Self {
        let node = |field: &FieldRef, parent| {
            let nested = Layout::of_nested(field.data_type()).filter(|_| version != Version::One);
            Node { field: field.clone(), layout: nested.unwrap_or_else(|| Layout::of(field)), parent, children: 0..0 }
        };
        let mut nodes: Vec<Node> = schema.fields().iter().map(|field| node(field, None)).collect();
        let mut next = 0;
        while let Some(parent) = nodes.get(next) {
            let fields = match (parent.layout, parent.field.data_type()) {
                (Layout::Struct, DataType::Struct(fields)) => fields.to_vec(),
                (Layout::Components, DataType::FixedSizeList(item, size)) => vec![item.clone(); *size as usize],
                (Layout::FixedList, DataType::FixedSizeList(item, _))
                | (Layout::List, DataType::List(item) | DataType::LargeList(item) | DataType::Map(item, _)) => {
                    vec![item.clone()]
                }
                _ => Vec::new(),
            };
            nodes[next].children = nodes.len()..nodes.len() + fields.len();
            nodes.extend(fields.iter().map(|field| node(field, Some(next))));
            next += 1;
        }
        nodes.push(node(&Arc::new(Field::new("(row numbers)", DataType::Int64, false)), None));
        Self { nodes, columns: schema.fields().len() }
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    /// Returns the number of nodes that stand for parts of the table. This is also the index of the row numbers' node.
    pub fn len(&self) -> usize {
        self.nodes.len() - 1
    }

    /// Iterates over `node` and its descendants in pre-order, which is the order in which chunks are stored.
    pub fn subtree(&self, node: usize) -> impl Iterator<Item = usize> {
        let (mut next, mut pending) = (Some(node), Vec::new());
        std::iter::from_fn(move || {
            let node = next.take().or_else(|| pending.pop())?;
            pending.extend(self[node].children.clone().rev());
            Some(node)
        })
    }

    /// The nodes of [`subtree`](Self::subtree) that hold values.
    pub fn leaves(&self, node: usize) -> impl Iterator<Item = usize> {
        self.subtree(node).filter(|&node| self[node].children.is_empty())
    }

    /// Every node but that of the row numbers, in the order of their chunks.
    pub fn in_stored_order(&self) -> impl Iterator<Item = usize> {
        (0..self.columns).flat_map(|column| self.subtree(column))
    }

    /// The nodes that `node` is inside, nearest first.
    pub fn ancestors(&self, node: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(self[node].parent, |&node| self[node].parent)
    }

    /// Whether `node` is a column, or is reached from one through structs alone.
    pub fn is_field(&self, node: usize) -> bool {
        self.ancestors(node).all(|ancestor| self[ancestor].layout == Layout::Struct)
    }

    /// If `data_type` is the struct at `node` with some fields left out, returns the others, each with its node.
    pub fn chosen_fields<'a>(
        &'a self,
        node: usize,
        data_type: &'a DataType,
    ) -> Option<impl Iterator<Item = (usize, &'a FieldRef)>> {
        let DataType::Struct(fields) = data_type else { return None };
        let (Node { field, layout, children, .. }, mut from) = (&self[node], self[node].children.start);
        let find = move |chosen: &'a FieldRef| {
            let child = (from..children.end).find(|&child| self[child].field.name() == chosen.name())?;
            from = child + 1;
            Some((child, chosen))
        };
        (*layout == Layout::Struct && field.data_type() != data_type).then(|| fields.iter().filter_map(find))
    }

    /// Returns the dotted path from the column down to `node`, such as `position.x`.
    pub fn path(&self, node: usize) -> String {
        let mut names: Vec<&str> = self.ancestors(node).map(|node| self[node].field.name().as_str()).collect();
        names.reverse();
        names.push(self[node].field.name());
        names.join(".")
    }

    /// A node as messages name it.
    pub fn name(&self, node: usize) -> impl Display {
        std::fmt::from_fn(move |f| write!(f, "column {:?}", self.path(node)))
    }

    /// Returns the nodes that have this [`path`](Self::path). A name may contain dots, and a match of a whole name
    /// wins.
    pub fn find(&self, path: &str) -> Vec<usize> {
        self.find_among(0..self.columns, path)
    }

    fn find_among(&self, nodes: Range<usize>, path: &str) -> Vec<usize> {
        let name = |node: usize| self[node].field.name().as_str();
        let whole: Vec<usize> = nodes.clone().filter(|&node| name(node) == path).collect();
        let inside = |node| {
            Some(self.find_among(self[node].children.clone(), path.strip_prefix(name(node))?.strip_prefix('.')?))
        };
        if whole.is_empty() { nodes.filter_map(inside).flatten().collect() } else { whole }
    }
}

impl std::ops::Index<usize> for Tree {
    type Output = Node;

    fn index(&self, node: usize) -> &Node {
        &self.nodes[node]
    }
}
