//! Imports record batches from any object with the Arrow stream protocol, including sliced and nested arrays.
//!
//! Arrow's own importer applies a struct's offset twice to a struct inside it, which gives a panic or the wrong rows.

// This module is a C interface.
#![allow(unsafe_code)]

use std::ffi::CStr;
use std::sync::Arc;

use arrow::array::{ArrayData, RecordBatch, RecordBatchOptions, RecordBatchReader, make_array};
use arrow::datatypes::{DataType, Schema, SchemaRef, UnionMode};
use arrow::error::ArrowError;
use arrow::ffi::{FFI_ArrowArray, FFI_ArrowSchema, from_ffi_and_data_type};
use arrow::ffi_stream::FFI_ArrowArrayStream;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

pub struct Imported {
    stream: FFI_ArrowArrayStream,
    schema: SchemaRef,
}

impl Imported {
    pub fn new(object: &Bound<'_, PyAny>) -> PyResult<Self> {
        let capsule = object.call_method0("__arrow_c_stream__")?.cast_into::<PyCapsule>()?;
        let pointer = capsule.pointer_checked(Some(c"arrow_array_stream"))?;
        // SAFETY: a capsule of this name holds a stream, which the protocol lets its consumer move out.
        let mut stream = unsafe { FFI_ArrowArrayStream::from_raw(pointer.as_ptr().cast()) };
        let schema = schema_of(&mut stream).map_err(|error| PyValueError::new_err(error.to_string()))?;
        Ok(Self { stream, schema: Arc::new(schema) })
    }

    fn next_batch(&mut self) -> Result<Option<RecordBatch>, ArrowError> {
        let (get_next, mut array) = (self.stream.get_next.ok_or_else(released)?, FFI_ArrowArray::empty());
        // SAFETY: the stream has not been released, and `array` is an empty struct for it to fill.
        let code = unsafe { get_next(&raw mut self.stream, &raw mut array) };
        check(&mut self.stream, code)?;
        if array.is_released() {
            return Ok(None);
        }
        let data_type = DataType::Struct(self.schema.fields().clone());
        drop_null_buffers(&mut array, &data_type);
        // SAFETY: the protocol promises that each array of a stream has the stream's schema.
        let data = unsafe { from_ffi_and_data_type(array, data_type) }?;
        let columns = data.child_data().iter().map(|column| rows_of(column, data.offset(), data.len()).map(make_array));
        let options = RecordBatchOptions::new().with_row_count(Some(data.len()));
        RecordBatch::try_new_with_options(self.schema.clone(), columns.collect::<Result<_, _>>()?, &options).map(Some)
    }
}

/// Marks each array of the Null type as having no buffer. Polars gives such an array an empty one, which Arrow refuses.
fn drop_null_buffers(array: &mut FFI_ArrowArray, data_type: &DataType) {
    let fields = match data_type {
        DataType::Null => return array.n_buffers = 0,
        DataType::Struct(fields) => fields,
        DataType::List(item)
        | DataType::LargeList(item)
        | DataType::FixedSizeList(item, _)
        | DataType::Map(item, _) => std::slice::from_ref(item),
        _ => return,
    };
    for (index, field) in fields.iter().enumerate().take(array.num_children()) {
        // SAFETY: the protocol promises `num_children` pointers to arrays, which belong to this one's consumer.
        drop_null_buffers(unsafe { &mut **array.children.add(index) }, field.data_type());
    }
}

fn released() -> ArrowError {
    ArrowError::CDataInterface("the stream has been consumed already".into())
}

fn schema_of(stream: &mut FFI_ArrowArrayStream) -> Result<Schema, ArrowError> {
    let (get_schema, mut schema) =
        (stream.release.and(stream.get_schema).ok_or_else(released)?, FFI_ArrowSchema::empty());
    // SAFETY: the stream has not been released, and `schema` is an empty struct for it to fill.
    let code = unsafe { get_schema(stream, &raw mut schema) };
    check(stream, code).and_then(|()| Schema::try_from(&schema))
}

/// Returns an error with the producer's message, if `code` from the last call on `stream` is not zero.
fn check(stream: &mut FFI_ArrowArrayStream, code: i32) -> Result<(), ArrowError> {
    if code == 0 {
        return Ok(());
    }
    // SAFETY: the last call failed, so the producer gives null or a C string that lives until its next call.
    let message = unsafe {
        let message = stream.get_last_error.map(|get| get(stream)).filter(|message| !message.is_null());
        message.map(|message| CStr::from_ptr(message).to_string_lossy().into_owned())
    };
    Err(ArrowError::CDataInterface(message.unwrap_or_else(|| format!("the stream failed with code {code}"))))
}

/// Slices `len` rows of `data` from `start`. For a type whose offset also applies to its children, slices the children
/// instead.
fn rows_of(data: &ArrayData, start: usize, len: usize) -> Result<ArrayData, ArrowError> {
    if start + len > data.len() {
        return Err(ArrowError::CDataInterface("an array is shorter than its parent".into()));
    }
    let (offset, mut buffers) = (data.offset() + start, data.buffers().to_vec());
    let items_per_row = match data.data_type() {
        DataType::Struct(_) => Some(1),
        DataType::FixedSizeList(_, size) => Some(*size as usize),
        DataType::Union(_, UnionMode::Sparse) => {
            buffers[0] = buffers[0].slice(offset);
            Some(1)
        }
        _ => None,
    };
    let child = |child: &ArrayData| match items_per_row {
        Some(items) => rows_of(child, offset * items, len * items),
        None => rows_of(child, 0, child.len()),
    };
    let rows = ArrayData::builder(data.data_type().clone())
        .len(len)
        .offset(if items_per_row.is_some() { 0 } else { offset })
        .nulls(data.nulls().map(|nulls| nulls.slice(start, len)))
        .buffers(buffers)
        .child_data(data.child_data().iter().map(child).collect::<Result<_, _>>()?)
        .align_buffers(true);
    // SAFETY: these are the producer's buffers, and rows that were checked above to lie within its array.
    Ok(unsafe { rows.build_unchecked() })
}

impl Iterator for Imported {
    type Item = Result<RecordBatch, ArrowError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_batch().transpose()
    }
}

impl RecordBatchReader for Imported {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }
}
