//! Reads any number of files, of any formats, as one table.

mod ipc;
mod list;
mod parquet;
mod part;
mod source;

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::array::RecordBatchReader;
use arrow::datatypes::{Field, Schema, SchemaRef};
use part::Part;
use source::Closed;

use super::csv::{CsvOptions, Examined, Texts};
use crate::column::categories::Recoder;
use crate::error::{At, Error, Result, contain};
use crate::file::{FloeFile, Source};
use crate::store::blocking::block_on;
use crate::table::batches::until_error;
use crate::table::format::Format;
use crate::table::log::{Folder, Snapshot, strays};
use crate::table::open::TableColumns;
use crate::table::scan::read_entries;
use crate::table::schema::labels::Purpose;
use crate::table::schema::{Member, Merge, exact, infer, labels};

pub(super) use list::{InputFile, Listing, list};
pub(super) use source::{Input, Opener};

pub(super) use crate::table::batches::{Batches, batch_rows, conform};

/// A file's schema and metadata, and a function that reads its rows.
pub(super) struct Survey {
    pub schema: SchemaRef,
    pub rows: Option<u64>,
    /// The columns that are known to have only nulls.
    pub empty: BTreeSet<usize>,
    /// Whether the file is Parquet that the `parquet` crate reads correctly without Floe's fixes.
    pub is_plain_parquet: bool,
    /// Warnings about what was guessed.
    pub notes: Vec<String>,
    pub read: Box<dyn Fn(Input) -> Result<Batches> + Send>,
}

impl Survey {
    pub fn new(schema: SchemaRef, read: impl Fn(Input) -> Result<Batches> + Send + 'static) -> Self {
        Self {
            schema,
            rows: None,
            empty: BTreeSet::new(),
            is_plain_parquet: false,
            notes: Vec::new(),
            read: Box::new(read),
        }
    }
}

pub(super) struct Inputs {
    pub schema: SchemaRef,
    pub rows: Option<u64>,
    pub bytes: u64,
    /// The partition columns, if DataFusion's Parquet reader gives the same values as Floe's. Otherwise `None`.
    pub plain_parquet: Option<Vec<Field>>,
    /// For each column with 8-bit or 16-bit dictionary keys, the categories that the files start with.
    pub categories: Vec<(usize, Recoder)>,
    /// The CSV settings that were used, for a live table to store.
    pub csv: Vec<(String, String)>,
    pub notes: Vec<String>,
    pub batches: Batches,
}

impl Inputs {
    pub fn of_reader(reader: Box<dyn RecordBatchReader + Send>, purpose: Purpose) -> Self {
        let (schema, batches) = labels::of_reader(reader, purpose);
        Self {
            schema,
            rows: None,
            bytes: 0,
            plain_parquet: None,
            categories: Vec::new(),
            csv: Vec::new(),
            notes: Vec::new(),
            batches,
        }
    }
}

/// The result of the first pass over one file.
enum Glance {
    Done(Survey),
    /// A text file, whose column types are inferred from all the files together.
    Text(Examined),
}

pub(super) fn open(Listing { entries, mut notes }: Listing, csv: &CsvOptions, purpose: Purpose) -> Result<Inputs> {
    let (mut opener, mut bytes, mut texts, mut glances) = (Opener::default(), 0, Texts::new(csv), Vec::new());
    let mut empty = Vec::new();
    for entry in entries {
        let location = &entry.location;
        if let Some((folder, snapshot)) = entry.live.clone() {
            bytes += snapshot.files().map(|file| file.bytes).sum::<u64>();
            let survey = survey_live(folder, snapshot).at(location)?;
            glances.push((entry, Closed::Other(Input::of_bytes(Default::default())), Glance::Done(survey)));
            continue;
        }
        let closed = opener.prepare(location).at(location)?;
        let input = closed.open().at(location)?;
        if input.len() == 0 {
            empty.push(entry.location);
            continue;
        }
        bytes += input.len();
        let glance = contain(|| glance(&entry, &input, &mut texts)).at(location)?;
        glances.push((entry, closed, glance));
    }
    if let (None, Some(first)) = (glances.first(), empty.first()) {
        return Err(Error::Empty).at(first);
    }
    notes.extend(empty.iter().map(|location| format!("left out {location}, which is empty")));
    let kinds = texts.conclude(&mut notes)?;

    let mut parts = Vec::new();
    for (InputFile { location, partition, .. }, input, glance) in glances {
        let survey = match glance {
            Glance::Done(survey) => survey,
            Glance::Text(examined) => examined.survey(&kinds),
        };
        notes.extend(survey.notes.iter().map(|note| format!("{location}: {note}")));
        parts.push(Part { name: location.to_string(), partition, input, survey });
    }
    if labels::are_at_risk(parts.iter().map(|part| part.survey.schema.as_ref()), purpose) {
        parts = parts.into_iter().map(Part::with_labels).collect();
    }
    let partitions = part::partition_columns(&parts);
    let (schema, categories) = with_keys_that_fit(merge(&parts, &partitions, &mut notes)?, &parts)?;
    let rows = parts.iter().try_fold(0u64, |rows, part| Some(rows.saturating_add(part.survey.rows?)));
    let plain_parquet = parts.iter().all(|part| part.is_plain_parquet(&schema, &partitions)).then_some(partitions);
    let target = schema.clone();
    let batches = parts.into_iter().flat_map(move |part| part.read_as(target.clone()));
    Ok(Inputs {
        schema,
        rows,
        bytes,
        plain_parquet,
        categories,
        csv: texts.settings(),
        notes,
        batches: Box::new(until_error(batches)),
    })
}

/// Merges the files' schemas. A file is read an extra time if its values decide what its types can be cast to.
fn merge(parts: &[Part], partitions: &[Field], notes: &mut Vec<String>) -> Result<SchemaRef> {
    let members: Vec<Member> = parts.iter().map(|part| part.member(partitions)).collect();
    let mut merge = Merge::new(&members)?;
    while let checks @ [_, ..] = &merge.pending_checks()[..] {
        for checks in checks.chunk_by(|a, b| a.member == b.member) {
            let Member { schema, .. } = &members[checks[0].member];
            for batch in parts[checks[0].member].read_as(schema.clone()) {
                let batch = batch?;
                for check in checks {
                    if let Err(cause) = contain(|| exact::cast(batch.column(check.column), &check.to)) {
                        merge.refuse(check, &cause)?;
                    }
                }
            }
        }
    }
    merge.finish(notes)
}

/// Widens the keys of any dictionary in `schema` that cannot index the categories of all the files. Each file's
/// categories are taken from its first batch.
fn with_keys_that_fit(schema: SchemaRef, parts: &[Part]) -> Result<(SchemaRef, Vec<(usize, Recoder)>)> {
    let recoder = |(column, field)| Some((column, Recoder::new(field)?));
    let mut recoders: Vec<_> = schema.fields().iter().enumerate().filter_map(recoder).collect();
    recoders.retain(|(column, _)| Recoder::has_short_keys(schema.field(*column)));
    for part in parts.iter().take(if recoders.is_empty() || parts.len() == 1 { 0 } else { usize::MAX }) {
        let Some(batch) = part.read_as(schema.clone()).next().transpose()? else { continue };
        recoders.iter_mut().try_for_each(|(column, recoder)| recoder.keys(batch.column(*column)).map(drop))?;
    }
    let mut fields = schema.fields().to_vec();
    recoders.iter().for_each(|(column, recoder)| fields[*column] = recoder.widen(&fields[*column]));
    Ok((Arc::new(Schema::new_with_metadata(fields, schema.metadata().clone())), recoders))
}

fn glance(entry: &InputFile, input: &Input, texts: &mut Texts<'_>) -> Result<Glance> {
    let name = entry.location.to_string();
    let format = match entry.format {
        Some(format) => format,
        None => match Format::of_start(&input.read(0..input.len().min(Format::MARK_LEN))?) {
            Some(format) => format,
            None if Format::lacks_extension(name.rsplit(['/', '\\']).next().unwrap_or_default()) => Format::CSV,
            None => entry.location.format()?,
        },
    };
    Ok(Glance::Done(match format {
        Format::Parquet => parquet::survey(input)?,
        Format::ArrowFile | Format::ArrowStream => ipc::survey(input)?,
        Format::Floe => survey_floe(input)?,
        Format::Text { delimiter, .. } => return texts.examine(&name, input, delimiter).map(Glance::Text),
    }))
}

fn survey_floe(input: &Input) -> Result<Survey> {
    let floe = FloeFile::try_new(input.clone())?;
    let read = |input: Input| -> Result<Batches> {
        let floe = FloeFile::try_new(input)?;
        let reader = floe.reader().with_batch_size(batch_rows(floe.schema().fields().len())).build()?;
        Ok(Box::new(reader.map(|batch| Ok(batch?))))
    };
    let lossy = floe.schema().fields().iter().enumerate().filter(|(column, _)| floe.metadata().loss(*column).is_some());
    let notes =
        lossy.map(|(_, field)| format!("column {:?} is lossy here, and the output does not record that", field.name()));
    let Member { schema, empty, .. } = infer::member(String::new(), floe.metadata());
    Ok(Survey { rows: Some(floe.metadata().num_rows()), empty, notes: notes.collect(), ..Survey::new(schema, read) })
}

fn survey_live(folder: Folder, snapshot: Arc<Snapshot>) -> Result<Survey> {
    let head = snapshot.with_columns()?;
    let (schema, empty, rows) =
        (snapshot.schema_of_rows(), head.empty.clone(), snapshot.files().map(|file| file.rows).sum());
    let columns = TableColumns { schema: schema.clone(), stored: head.schema.fields().len() };
    let notes = Vec::from_iter(block_on(strays::quick_check(&folder, &snapshot))?);
    let read = move |_| read_entries(&folder, snapshot.files(), columns.clone());
    Ok(Survey { rows: Some(rows), empty, notes, ..Survey::new(schema, read) })
}
