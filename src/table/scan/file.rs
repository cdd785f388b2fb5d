//! Maps a table scan onto one file, whose schema may differ from the table's.
//!
//! A partition column becomes a constant, and a column that the file lacks becomes nulls. A column of another type is
//! cast, and the scan fails if that would change a value. The file evaluates each test of the filter whose column has
//! the same keys there as in the table. Any other test is a [`Residual`], evaluated after the cast.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions, UInt32Array, new_null_array};
use arrow::compute::{filter_record_batch, take};
use arrow::datatypes::{DataType, Field, FieldRef, Fields, Schema};

use super::TableRequest;
use super::residual::Residual;
use crate::column::TextForm;
use crate::column::layout::Layout;
use crate::error::{At, Error, Result};
use crate::file::predicate::{Predicate, Test};
use crate::file::read::projection::Projection;
use crate::file::read::scan::{Hooks, Request};
use crate::file::{FileMetadata, Metrics};
use crate::table::schema::infer::has_only_nulls;
use crate::table::schema::{exact, nanoseconds_in, same_keys};

/// Where one file has the values of a table's column.
#[derive(Clone)]
enum Origin {
    /// A column of the file. In a [`Conform`], a column of the decoded batch.
    Column(usize),
    /// An array with the partition's value as its only row.
    Constant(ArrayRef),
    Nulls,
}

/// One file as a table scan sees it.
pub(super) struct FileView<'a> {
    request: &'a TableRequest,
    file: &'a FileMetadata,
    partition: &'a [ArrayRef],
}

impl<'a> FileView<'a> {
    pub fn new(request: &'a TableRequest, file: &'a FileMetadata, partition: &'a [ArrayRef]) -> Self {
        Self { request, file, partition }
    }

    fn origin(&self, column: usize) -> Origin {
        if let Some(level) = self.request.partition_level(column) {
            return Origin::Constant(self.partition[level].clone());
        }
        let (wanted, stored) = (self.request.columns.schema.field(column), self.file.schema().fields());
        // Files nearly always have the table's columns in its order, and a search by name is linear.
        let in_place = stored.get(column).filter(|field| field.name() == wanted.name()).map(|field| (column, field));
        match in_place.or_else(|| stored.find(wanted.name())) {
            Some((found, field)) if field.data_type() == wanted.data_type() || !has_only_nulls(self.file, found) => {
                Origin::Column(found)
            }
            _ => Origin::Nulls,
        }
    }

    /// Returns `test` in terms of the file's nodes, or `None` if the file cannot evaluate it exactly.
    fn translate(&self, test: &Test) -> Option<Predicate> {
        let (table, file) = (&self.request.tree, self.file.tree());
        let mut path = Vec::from_iter(std::iter::once(test.column).chain(table.ancestors(test.column)));
        let mut node = match self.origin(path.pop()?) {
            Origin::Column(column) => column,
            Origin::Constant(value) => return Some(Predicate::constant(test.passes(&value))),
            Origin::Nulls => return Some(Predicate::constant(test.nulls)),
        };
        while let Some(field) = path.pop() {
            (file[node].layout == Layout::Struct).then_some(())?;
            let child =
                file[node].children.clone().find(|&child| file[child].field.name() == table[field].field.name());
            let Some(child) = child else { return Some(Predicate::constant(test.nulls)) };
            node = child;
        }
        let keys = match (table[test.column].field.data_type(), file[node].field.data_type()) {
            _ if !file[node].layout.has_keys() => return None,
            // Widening a float may change a NaN's payload.
            (DataType::Float64, DataType::Float32) if test.keys.splits_nans() => return None,
            (wanted, stored) if same_keys(wanted, stored) => test.keys.clone(),
            (DataType::Timestamp(fine, zone), DataType::Timestamp(coarse, same)) if zone == same && coarse <= fine => {
                test.keys.clone().divided(nanoseconds_in(*coarse) / nanoseconds_in(*fine))
            }
            _ => return None,
        };
        Some(Predicate::Test(Test { column: node, keys, nulls: test.nulls }))
    }

    /// Returns a predicate on the file's nodes that every wanted row passes, and the parts of the table's that it only
    /// approximates.
    pub fn filter(&self) -> (Predicate, Vec<Predicate>) {
        let (mut pushed, mut residual) = (Vec::new(), Vec::new());
        for part in self.request.predicate.conjuncts() {
            let mut is_exact = true;
            pushed.push(part.map_tests(&mut |test| {
                self.translate(test).unwrap_or_else(|| {
                    is_exact = false;
                    Predicate::constant(true)
                })
            }));
            residual.extend((!is_exact).then(|| part.clone()));
        }
        (Predicate::all(pushed), residual)
    }

    /// Returns what to decode of the file for at most `limit` rows, and what turns the decoded batches into the scan's
    /// output.
    pub fn bind(&self, request: Arc<TableRequest>, name: Arc<str>, limit: Option<usize>) -> (Request, Conform) {
        let (predicate, residual) = self.filter();
        let residual = (!residual.is_empty()).then(|| Residual::new(Predicate::all(residual), &request.tree));
        let (mut columns, mut fields) = (Vec::new(), Vec::new());
        let mut decode = |column: usize, wanted: &FieldRef| match self.origin(column) {
            Origin::Column(stored) => {
                columns.push(stored);
                fields.push(decoded_as(&self.file.schema().fields()[stored], wanted.data_type()));
                (Origin::Column(columns.len() - 1), wanted.clone())
            }
            other => (other, wanted.clone()),
        };
        let projection = &request.projection;
        let outputs = projection
            .columns
            .iter()
            .zip(projection.schema.fields())
            .map(|(&column, field)| decode(column, field))
            .collect();
        let tested = residual
            .iter()
            .flat_map(Residual::columns)
            .map(|column| decode(column, &request.tree[column].field))
            .collect();
        let projection = Projection { columns, schema: Arc::new(Schema::new(fields)), hidden: projection.hidden };
        let scan = Request {
            limit: limit.filter(|_| residual.is_none()),
            first_batch_size: limit.filter(|_| residual.is_some()),
            batch_size: request.batch_size,
            ..Request::new(self.file, Arc::new(projection), predicate)
        };
        (scan, Conform { request, name, outputs, tested, residual })
    }
}

/// Returns the field to decode the column `stored` as on its way to `wanted`, which may be a form of text that needs no
/// cast.
fn decoded_as(stored: &FieldRef, wanted: &DataType) -> FieldRef {
    let is_a_form = || [TextForm::Views, TextForm::Dictionaries].iter().any(|form| form.type_of(stored) == *wanted);
    if stored.data_type() != wanted && is_a_form() {
        Arc::new(Field::clone(stored).with_data_type(wanted.clone()))
    } else {
        with_fields_of(stored, wanted)
    }
}

/// Returns `stored` without the struct fields that `wanted` lacks. If that would leave none, all stay, to give the
/// struct's validity.
fn with_fields_of(stored: &FieldRef, wanted: &DataType) -> FieldRef {
    match (stored.data_type(), wanted) {
        (DataType::Struct(all), DataType::Struct(wanted)) if all != wanted => {
            let chosen = |field: &FieldRef| Some(with_fields_of(field, wanted.find(field.name())?.1.data_type()));
            let fields: Fields = all.iter().filter_map(chosen).collect();
            if fields.is_empty() {
                stored.clone()
            } else {
                Arc::new(Field::clone(stored).with_data_type(DataType::Struct(fields)))
            }
        }
        _ => stored.clone(),
    }
}

/// Turns the decoded batches of one file into batches of the scan's schema.
pub(super) struct Conform {
    request: Arc<TableRequest>,
    /// The file's name, for errors.
    name: Arc<str>,
    outputs: Vec<(Origin, FieldRef)>,
    /// The columns that `residual` needs.
    tested: Vec<(Origin, FieldRef)>,
    residual: Option<Residual>,
}

impl Conform {
    fn apply(&self, decoded: &RecordBatch) -> Result<RecordBatch> {
        let rows = decoded.num_rows();
        let column = |(origin, field): &(Origin, FieldRef)| column(decoded, origin, field);
        let (schema, options) =
            (self.request.projection.schema.clone(), RecordBatchOptions::new().with_row_count(Some(rows)));
        let batch = RecordBatch::try_new_with_options(
            schema,
            self.outputs.iter().map(column).collect::<Result<_>>()?,
            &options,
        )?;
        let Some(residual) = &self.residual else { return Ok(batch) };
        let tested = self.tested.iter().map(column).collect::<Result<Vec<_>>>()?;
        Ok(filter_record_batch(&batch, &residual.evaluate(&self.request.tree, &tested, rows)?)?)
    }
}

fn column(decoded: &RecordBatch, origin: &Origin, field: &Field) -> Result<ArrayRef> {
    let (name, wanted, rows) = (field.name(), field.data_type(), decoded.num_rows());
    let array = match origin {
        Origin::Column(place) => exact::cast(decoded.column(*place), wanted)
            .map_err(|cause| exact::changed(decoded.schema_ref().field(*place), wanted, &cause))?,
        Origin::Constant(value) => take(&exact::cast(value, wanted)?, &UInt32Array::from_value(0, rows), None)?,
        Origin::Nulls => new_null_array(wanted, rows),
    };
    if !field.is_nullable() && array.null_count() > 0 {
        return Err(Error::InvalidInput(format!(
            "column {name:?} allowed no nulls when the table was opened, and this file has some; open the table again"
        )));
    }
    Ok(array)
}

impl Hooks for Conform {
    type Error = Error;

    fn finish_batch(&mut self, batch: RecordBatch) -> Result<RecordBatch> {
        self.apply(&batch).at(&self.name)
    }

    fn record(&mut self, metrics: Metrics) {
        self.request.env.iter().for_each(|env| env.files.metrics.add(metrics));
    }
}
