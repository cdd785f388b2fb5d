//! Reads any number of files, of any formats, as one table.

mod ipc;
mod list;
mod parquet;

use std::fs::File;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions, RecordBatchReader, StringArray, new_null_array};

use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
pub(super) use list::{Entry, Listing, list};

use super::cast;
use super::csv::{CsvOptions, Examined, Texts};
use super::format::Format;
use super::location::Location;

use crate::error::{At, Error, Result, contain};
use crate::file::FloeFile;
use crate::sql::schema;

pub(super) type Batches = Box<dyn Iterator<Item = Result<RecordBatch>> + Send>;

/// What a first look at a file tells.
pub(super) struct Survey {
    pub schema: SchemaRef,
    pub rows: Option<u64>,
    /// Guesses that the user should hear of.
    pub notes: Vec<String>,
    pub read: Box<dyn FnOnce(File) -> Result<Batches> + Send>,
}

pub(super) struct Table {
    pub schema: SchemaRef,
    pub rows: Option<u64>,
    pub bytes: u64,
    pub notes: Vec<String>,
    pub batches: Batches,
}

impl Table {
    pub fn of_reader(reader: Box<dyn RecordBatchReader + Send>) -> Self {
        let schema = reader.schema();
        let batches = Box::new(until_error(reader.map(|batch| Ok(batch?))));
        Self { schema, rows: None, bytes: 0, notes: Vec::new(), batches }
    }
}

/// Rows in a batch: fewer in a wide table, so that a batch stays small.
pub(super) fn batch_rows(columns: usize) -> usize {
    ((1 << 20) / columns.max(1)).clamp(16, 8192)
}

/// What is known of a file before all have been seen.
enum Glance {
    Done(Survey),
    /// The types of text are settled by all the files together.
    Text(Examined),
}

pub(super) fn open(Listing { entries, mut notes }: Listing, csv: &CsvOptions) -> Result<Table> {
    let (mut rows, mut bytes, mut texts, mut glances) = (Some(0u64), 0, Texts::new(csv), Vec::new());
    for entry in entries {
        let location = &entry.location;
        let file = location.file().at(location)?;
        bytes += file.metadata().at(location)?.len();
        let glance = contain(|| glance(location, &file, &mut texts)).at(location)?;
        // A folder may hold more files than can be open at once.
        let copy = (!matches!(location, Location::Path(path) if path.is_file())).then_some(file);
        glances.push((entry, copy, glance));
    }
    let kinds = texts.conclude(&mut notes)?;

    let (mut schemas, mut readers) = (Vec::new(), Vec::new());
    for (Entry { location, partition }, copy, glance) in glances {
        let survey = match glance {
            Glance::Done(survey) => survey,
            Glance::Text(examined) => examined.survey(&kinds),
        };
        rows = rows.zip(survey.rows).map(|(before, more)| before.saturating_add(more));
        notes.extend(survey.notes.iter().map(|note| format!("{location}: {note}")));
        schemas.push((location.to_string(), with_partition(&survey.schema, &partition)));
        readers.push((location, partition, copy, survey.read));
    }

    let schema = schema::merge(&schemas)?;
    let target = schema.clone();
    let batches = readers.into_iter().flat_map(move |(location, partition, copy, read)| {
        let opened = copy.map_or_else(|| location.file(), Ok).and_then(|file| contain(|| read(file)));
        let mut batches = opened.unwrap_or_else(|error| Box::new(std::iter::once(Err(error))));
        let target = target.clone();
        let mut next =
            move || batches.next().transpose()?.map(|batch| conform(&batch, &partition, &target)).transpose();
        std::iter::from_fn(move || contain(&mut next).at(&location).transpose())
    });
    Ok(Table { schema, rows, bytes, notes, batches: Box::new(until_error(batches)) })
}

fn until_error<T>(items: impl Iterator<Item = Result<T>>) -> impl Iterator<Item = Result<T>> {
    let mut items = Some(items);
    std::iter::from_fn(move || items.as_mut()?.next().inspect(|item| drop(items.take_if(|_| item.is_err()))))
}

fn glance(location: &Location, file: &File, texts: &mut Texts<'_>) -> Result<Glance> {
    // A name such as `log.txt` is text when it is given, though not when it is found in a folder.
    let is_text = [".txt", ".dat"].iter().any(|extension| location.to_string().to_lowercase().ends_with(extension));
    let format = if is_text { Format::CSV } else { location.format()? };
    if file.metadata()?.len() == 0 {
        return Err(Error::Empty);
    }
    Ok(Glance::Done(match format {
        Format::Parquet => parquet::survey(file)?,
        Format::ArrowFile | Format::ArrowStream => ipc::survey(file)?,
        Format::Floe => survey_floe(file)?,
        Format::Text { delimiter, .. } => {
            return texts.examine(&location.to_string(), file, delimiter).map(Glance::Text);
        }
    }))
}

fn survey_floe(file: &File) -> Result<Survey> {
    let floe = FloeFile::try_new(file.try_clone()?)?;
    let read = |file: File| -> Result<Batches> {
        let floe = FloeFile::try_new(file)?;
        let reader = floe.reader().with_batch_size(batch_rows(floe.schema().fields().len())).build()?;
        Ok(Box::new(reader.map(|batch| Ok(batch?))))
    };
    let lossy = floe.schema().fields().iter().enumerate().filter(|(column, _)| floe.metadata().loss(*column).is_some());
    let notes =
        lossy.map(|(_, field)| format!("column {:?} is lossy here, and the output does not record that", field.name()));
    Ok(Survey {
        schema: floe.schema().clone(),
        rows: Some(floe.metadata().num_rows()),
        notes: notes.collect(),
        read: Box::new(read),
    })
}

/// `schema`, with a column for each value that only the file's folders hold.
fn with_partition(schema: &SchemaRef, partition: &[(String, Option<String>)]) -> SchemaRef {
    let missing = partition.iter().filter(|(name, _)| schema.index_of(name).is_err());
    let added = missing.map(|(name, _)| Arc::new(Field::new(name, DataType::Utf8, true)));
    Arc::new(Schema::new_with_metadata(
        schema.fields().iter().cloned().chain(added).collect::<Vec<_>>(),
        schema.metadata().clone(),
    ))
}

/// `batch`, with the columns and types of `schema`.
fn conform(batch: &RecordBatch, partition: &[(String, Option<String>)], schema: &SchemaRef) -> Result<RecordBatch> {
    let rows = batch.num_rows();
    let column = |(number, field): (usize, &FieldRef)| -> Result<ArrayRef> {
        let in_place = batch.schema_ref().fields().get(number).is_some_and(|own| own.name() == field.name());
        let own = if in_place { Some(batch.column(number)) } else { batch.column_by_name(field.name()) };
        let array = match (own, partition.iter().find(|(name, _)| name == field.name())) {
            (Some(array), _) => array.clone(),
            (None, Some((_, value))) => Arc::new(std::iter::repeat_n(value.as_deref(), rows).collect::<StringArray>()),
            (None, None) => new_null_array(field.data_type(), rows),
        };
        cast::exactly(&array, field)
    };
    let columns = schema.fields().iter().enumerate().map(column).collect::<Result<_>>()?;
    Ok(RecordBatch::try_new_with_options(
        schema.clone(),
        columns,
        &RecordBatchOptions::new().with_row_count(Some(rows)),
    )?)
}
