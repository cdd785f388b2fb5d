//! The file-wide metadata: the schema and the losses. The header and the footer each hold a copy.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use bytes::Bytes;

use super::fields::{self, Fields};
use super::limits::{MAX_COLUMNS, MAX_DEPTH, MAX_SCHEMA_BYTES};
use crate::codec::wire::{Cursor, Put};
use crate::column::ipc;
use crate::column::tree::{Tree, Version};
use crate::error::{At, Error, Result, within};

/// The lossy transformation that was applied to a column, at the writer's request, before it was stored.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Loss {
    /// Each value is within this much of the original.
    MaxError(f64),
    /// Each value was rounded to this many decimal places.
    Decimals(u8),
}

impl Loss {
    /// Returns the maximum absolute error.
    pub(crate) fn max_error(self) -> f64 {
        match self {
            Self::MaxError(bound) => bound,
            Self::Decimals(places) => 0.5 / 10f64.powi(places.into()),
        }
    }
}

const MAX_ERROR: u8 = 1;
const DECIMALS: u8 = 2;

#[derive(Clone, Debug)]
pub(super) struct Table {
    pub version: Version,
    pub schema: SchemaRef,
    pub tree: Arc<Tree>,
    /// The loss of each lossy node.
    pub losses: BTreeMap<usize, Loss>,
    /// The encoded form of the schema and the losses.
    pub bytes: Bytes,
}

impl Table {
    pub fn new(schema: SchemaRef, losses: BTreeMap<usize, Loss>) -> Result<Self> {
        check_limits(&schema)?;
        let mut bytes = Vec::new();
        bytes.put_blob(&ipc::encode_schema(&schema)?);
        bytes.put_len(losses.len());
        for (&node, &loss) in &losses {
            bytes.put_len(node);
            match loss {
                Loss::MaxError(bound) => {
                    bytes.push(MAX_ERROR);
                    bytes.put_word(bound.to_bits());
                }
                Loss::Decimals(places) => bytes.extend([DECIMALS, places]),
            }
        }
        Fields::default().write(&mut bytes);
        // A schema that cannot be read back must fail now, not after the data is written.
        let stored = Self::decode(bytes.into(), Version::Two).at("schema")?;
        Ok(Self { tree: Arc::new(Tree::new(&schema, Version::Two)), schema, ..stored })
    }

    pub fn decode(bytes: Bytes, version: Version) -> Result<Self> {
        let mut cursor = Cursor::new(bytes.clone());
        let schema = ipc::decode_schema(cursor.blob()?, MAX_SCHEMA_BYTES)?;
        check_limits(&schema)?;
        let tree = Arc::new(Tree::new(&schema, version));
        let mut losses = BTreeMap::new();
        for _ in 0..cursor.len(tree.len())? {
            let node = cursor.len(tree.len() - 1)?;
            let loss = match cursor.byte()? {
                MAX_ERROR => Loss::MaxError(f64::from_bits(cursor.word()?)),
                DECIMALS => Loss::Decimals(cursor.byte()?),
                _ => return Err(Error::corrupt("a column has an unknown kind of loss")),
            };
            losses.insert(node, loss);
        }
        if version != Version::One
            && let Some(unknown) = fields::read(&mut cursor, |_, _| Ok(false))?
        {
            return Err(unknown.into());
        }
        cursor.finish()?;
        Ok(Self { version, schema, tree, losses, bytes })
    }
}

pub(super) fn check_limits(schema: &Schema) -> Result<()> {
    within("the number of columns", schema.fields().len() as u64, MAX_COLUMNS)?;
    for field in schema.fields() {
        within("the depth of its type", depth(field.data_type()), MAX_DEPTH).at(column_name(field))?;
    }
    Ok(())
}

fn depth(data_type: &DataType) -> u64 {
    use DataType::*;
    let below = |field: &Field| 1 + depth(field.data_type());
    match data_type {
        List(item) | LargeList(item) | ListView(item) | LargeListView(item) => below(item),
        FixedSizeList(item, _) | Map(item, _) | RunEndEncoded(_, item) => below(item),
        Struct(fields) => fields.iter().map(|field| below(field)).max().unwrap_or(1),
        Union(fields, _) => fields.iter().map(|(_, field)| below(field)).max().unwrap_or(1),
        Dictionary(_, values) => depth(values),
        _ => 0,
    }
}

/// Formats a column's name for error messages.
pub(super) fn column_name(field: &Field) -> impl std::fmt::Display {
    std::fmt::from_fn(|f| write!(f, "column {:?}", field.name()))
}
