//! Preserves the Parquet logical type annotations that Arrow types cannot express.
//!
//! Each is stored in the field's metadata, under Arrow's own key or extension name if there is one.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field};
use arrow_schema::extension::{EXTENSION_TYPE_METADATA_KEY, EXTENSION_TYPE_NAME_KEY};
use parquet::basic::{ConvertedType, EdgeInterpolationAlgorithm, LogicalType};
use parquet::schema::types::{SchemaDescriptor, Type, TypePtr};
use serde_json::{Value, json};

use crate::column::layout::value_type;
use crate::column::walk::{inner_fields, leaves};
use crate::error::Result;

const UUID: &str = "arrow.uuid";
const JSON: &str = "arrow.json";
const VARIANT: &str = "arrow.parquet.variant";
/// The `parquet` crate's key for a time of day in UTC.
const IN_UTC: &str = "adjusted_to_utc";
/// Floe's own metadata key, for the logical types that Arrow has no name for.
const OTHER: &str = "floe:parquet";
const EDGES: [EdgeInterpolationAlgorithm; 5] = {
    use EdgeInterpolationAlgorithm::*;
    [SPHERICAL, VINCENTY, THOMAS, ANDOYER, KARNEY]
};

/// Identifies a Parquet schema node that can have an annotation, and the matching Arrow field, by the number of leaves
/// to its left.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Place {
    Leaf(usize),
    /// The struct that has this leaf as its field `metadata`, as a VARIANT does.
    Variant(usize),
}

const VARIANT_FIELD: &str = "metadata";

impl Place {
    pub fn of_field(field: &Field, first_leaf: usize) -> Option<Self> {
        let inner = inner_fields(field.data_type());
        let Some(own) = inner.iter().position(|field| field.name() == VARIANT_FIELD && !field.data_type().is_nested())
        else {
            return inner.is_empty().then_some(Self::Leaf(first_leaf));
        };
        Some(Self::Variant(first_leaf + inner[..own].iter().map(|field| leaves(field).len()).sum::<usize>()))
    }

    fn of_node(node: &Type, first_leaf: usize) -> Option<Self> {
        fn count(node: &TypePtr) -> usize {
            if node.is_group() { node.get_fields().iter().map(count).sum() } else { 1 }
        }
        let Type::GroupType { fields, .. } = node else { return Some(Self::Leaf(first_leaf)) };
        let own = fields.iter().position(|field| field.name() == VARIANT_FIELD && field.is_primitive())?;
        Some(Self::Variant(first_leaf + fields[..own].iter().map(count).sum::<usize>()))
    }
}

/// A node's type annotation.
#[derive(Clone)]
pub(super) enum Annotation {
    Logical(LogicalType),
    Interval,
    None,
}

impl Annotation {
    pub fn of_node(node: &Type) -> Self {
        match (node.get_basic_info().logical_type_ref(), node.get_basic_info().converted_type()) {
            (Some(logical), _) => Self::Logical(logical.clone()),
            (None, ConvertedType::INTERVAL) => Self::Interval,
            (None, ConvertedType::JSON) => Self::Logical(LogicalType::Json),
            (None, ConvertedType::BSON) => Self::Logical(LogicalType::Bson),
            (None, ConvertedType::ENUM) => Self::Logical(LogicalType::Enum),
            _ => Self::None,
        }
    }

    /// Returns `field` with this annotation recorded in its metadata.
    pub fn record(&self, mut field: Field) -> Field {
        let Self::Logical(logical) = self else { return field };
        let (key, value) = match logical {
            LogicalType::Uuid => (EXTENSION_TYPE_NAME_KEY, UUID.into()),
            LogicalType::Json => (EXTENSION_TYPE_NAME_KEY, JSON.into()),
            LogicalType::Variant(_) if field.data_type().is_nested() => (EXTENSION_TYPE_NAME_KEY, VARIANT.into()),
            LogicalType::Time(time) if time.is_adjusted_to_u_t_c => (IN_UTC, String::new()),
            LogicalType::Enum => (OTHER, json!({ "type": "ENUM" }).to_string()),
            LogicalType::Bson => (OTHER, json!({ "type": "BSON" }).to_string()),
            LogicalType::Geometry(shape) => (OTHER, json!({ "type": "GEOMETRY", "crs": shape.crs }).to_string()),
            LogicalType::Geography(shape) => {
                let edges = shape.algorithm.map(|edges| edges.to_string());
                (OTHER, json!({ "type": "GEOGRAPHY", "crs": shape.crs, "edges": edges }).to_string())
            }
            _ => return field,
        };
        field.metadata_mut().entry(key.into()).or_insert(value);
        if key == EXTENSION_TYPE_NAME_KEY {
            field.metadata_mut().entry(EXTENSION_TYPE_METADATA_KEY.into()).or_default();
        }
        field
    }

    /// Returns the annotation recorded in a field's metadata. Returns `None` if there is none, if the field's type
    /// cannot have it, or if the `parquet` crate would write it anyway.
    pub fn of_field(field: &Field) -> Option<Self> {
        let logical = match (field.extension_type_name(), value_type(field.data_type())) {
            (Some(UUID), DataType::FixedSizeBinary(16)) => LogicalType::Uuid,
            (Some(JSON), text) if text.is_string() => LogicalType::Json,
            (Some(VARIANT), DataType::Struct(_)) => LogicalType::variant(None),
            (_, DataType::Binary | DataType::LargeBinary | DataType::BinaryView) => {
                let other: Value = serde_json::from_str(field.metadata().get(OTHER)?).ok()?;
                let crs = other["crs"].as_str().map(Into::into);
                match other["type"].as_str()? {
                    "ENUM" => LogicalType::Enum,
                    "BSON" => LogicalType::Bson,
                    "GEOMETRY" => LogicalType::geometry(crs),
                    "GEOGRAPHY" => LogicalType::geography(
                        crs,
                        EDGES.into_iter().find(|edges| other["edges"] == edges.to_string().as_str()),
                    ),
                    _ => return None,
                }
            }
            _ => return None,
        };
        Some(Self::Logical(logical))
    }

    /// Removes from `field` the metadata that only records an annotation.
    pub fn forget(mut field: Field) -> Field {
        field.metadata_mut().retain(|key, _| ![IN_UTC, OTHER].contains(&key.as_str()));
        field
    }
}

/// Returns the annotation of every node that has one.
pub(super) fn annotations(schema: &SchemaDescriptor) -> HashMap<Place, Annotation> {
    fn visit(node: &Type, next: &mut usize, found: &mut HashMap<Place, Annotation>) {
        let (place, annotation) = (Place::of_node(node, *next), Annotation::of_node(node));
        match node {
            Type::PrimitiveType { .. } => *next += 1,
            Type::GroupType { fields, .. } => fields.iter().for_each(|field| visit(field, next, found)),
        }
        if !matches!(annotation, Annotation::None | Annotation::Logical(LogicalType::List | LogicalType::Map)) {
            found.extend(place.map(|place| (place, annotation)));
        }
    }
    let (mut next, mut found) = (0, HashMap::new());
    schema.root_schema().get_fields().iter().for_each(|node| visit(node, &mut next, &mut found));
    found
}

/// Returns `schema` with the annotations in `changes` applied.
pub(super) fn annotate(schema: &SchemaDescriptor, changes: &HashMap<Place, Annotation>) -> Result<SchemaDescriptor> {
    fn rebuild(node: &TypePtr, next: &mut usize, changes: &HashMap<Place, Annotation>) -> Result<TypePtr> {
        let info = node.get_basic_info();
        let change = Place::of_node(node, *next).and_then(|place| changes.get(&place));
        let (id, logical) = (
            info.has_id().then(|| info.id()),
            if let Some(Annotation::Logical(logical)) = change { Some(logical.clone()) } else { None },
        );
        Ok(Arc::new(match node.as_ref() {
            Type::PrimitiveType { physical_type, type_length, .. } => {
                *next += 1;
                let Some(change) = change else { return Ok(node.clone()) };
                let converted =
                    if let Annotation::Interval = change { ConvertedType::INTERVAL } else { ConvertedType::NONE };
                let builder = Type::primitive_type_builder(node.name(), *physical_type).with_length(*type_length);
                builder
                    .with_repetition(info.repetition())
                    .with_id(id)
                    .with_logical_type(logical)
                    .with_converted_type(converted)
                    .build()?
            }
            Type::GroupType { fields, .. } => {
                let fields = fields.iter().map(|field| rebuild(field, next, changes)).collect::<Result<_>>()?;
                let builder = Type::group_type_builder(node.name()).with_fields(fields).with_id(id);
                let builder = builder
                    .with_logical_type(info.logical_type_ref().cloned().or(logical))
                    .with_converted_type(info.converted_type());
                if info.has_repetition() { builder.with_repetition(info.repetition()) } else { builder }.build()?
            }
        }))
    }
    let mut next = 0;
    let columns = schema.root_schema().get_fields().iter().map(|node| rebuild(node, &mut next, changes));
    let root = Type::group_type_builder(schema.name()).with_fields(columns.collect::<Result<_>>()?).build()?;
    Ok(SchemaDescriptor::new(Arc::new(root)))
}
