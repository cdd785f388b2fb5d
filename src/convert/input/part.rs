//! One input file of a multi-file table, with its partition values.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};

use super::source::Closed;
use super::{Batches, Survey};
use crate::error::{At, contain};
use crate::table::batches::{conform, or_error};
use crate::table::schema::Member;
use crate::table::schema::labels::Labels;
use crate::table::schema::partitions::recorded_type;

/// A file's Hive partition columns and their values.
type Partition = Vec<(String, Option<String>)>;

pub(super) struct Part {
    pub name: String,
    pub partition: Partition,
    pub input: Closed,
    pub survey: Survey,
}

/// Returns the partition columns that any of `parts` has.
pub(super) fn partition_columns(parts: &[Part]) -> Vec<Field> {
    let mut columns: Vec<Field> = Vec::new();
    for (name, _) in parts.iter().flat_map(|part| &part.partition) {
        if columns.iter().all(|known| known.name() != name) {
            let within = parts.iter().filter(|part| part.partition.iter().any(|(own, _)| own == name));
            let recorded = recorded_type(name, within.map(|part| part.survey.schema.as_ref()));
            columns.push(Field::new(name, recorded.unwrap_or(DataType::Utf8), true));
        }
    }
    columns
}

impl Part {
    /// Describes the file for schema merging, adding each of `partitions` that only its folder names hold.
    pub fn member(&self, partitions: &[Field]) -> Member {
        let Survey { schema, empty, .. } = &self.survey;
        let missing = self.partition.iter().filter(|(name, _)| schema.index_of(name).is_err());
        let added = missing.filter_map(|(name, _)| partitions.iter().find(|field| field.name() == name));
        let fields: Vec<_> = schema.fields().iter().cloned().chain(added.cloned().map(Arc::new)).collect();
        let schema = Arc::new(Schema::new_with_metadata(fields, schema.metadata().clone()));
        Member { name: self.name.clone(), schema, empty: empty.clone() }
    }

    /// Returns whether the file is plain Parquet with the `table`'s types, and with exactly these `partitions`.
    pub fn is_plain_parquet(&self, table: &Schema, partitions: &[Field]) -> bool {
        let (own, names) = (&self.survey.schema, || partitions.iter().map(Field::name));
        let has_the_type = |field: &FieldRef| {
            table.field_with_name(field.name()).is_ok_and(|seen| seen.data_type() == field.data_type())
        };
        self.survey.is_plain_parquet
            && (table.fields().starts_with(own.fields()) || own.fields().iter().all(has_the_type))
            && self.partition.iter().map(|(name, _)| name).eq(names())
            && names().all(|name| own.index_of(name).is_err())
    }

    /// Materialises pandas' `RangeIndex` as a column, if the file has one.
    pub fn with_labels(self) -> Self {
        let Some(labels) = Labels::of(&self.survey.schema).filter(|labels| labels.are_for(self.survey.rows)) else {
            return self;
        };
        let (schema, read) = (labels.schema.clone(), self.survey.read);
        let read = Box::new(move |input| Ok(labels.add_to(read(input)?)));
        Self { survey: Survey { schema, read, is_plain_parquet: false, ..self.survey }, ..self }
    }

    /// Reads the file's rows, with the columns and types of `schema`.
    pub fn read_as(&self, schema: SchemaRef) -> Batches {
        let opened = self.input.open().and_then(|input| contain(|| (self.survey.read)(input)));
        let mut batches = or_error(opened);
        let (name, partition) = (self.name.clone(), self.partition.clone());
        let mut next =
            move || batches.next().transpose()?.map(|batch| conform(&batch, &partition, &schema)).transpose();
        Box::new(std::iter::from_fn(move || contain(&mut next).at(&name).transpose()))
    }
}
