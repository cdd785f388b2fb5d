//! Stages rows as new data files that no commit refers to yet.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch};
use arrow::compute::{cast_with_options, partition};
use arrow::datatypes::{DataType, FieldRef, SchemaRef};

use super::Writer;
use crate::column::STRICT;
use crate::column::layout::value_type;
use crate::error::{At, Error, Result};
use crate::file::{FloeWriter, WriterOptions};
use crate::sort::sort;
use crate::store::blocking::block_on;
use crate::store::object::{Identity, Object};
use crate::store::upload::Upload;
use crate::table::batches::Batches;
use crate::table::files::Footer;
use crate::table::log::format::Head;
use crate::table::log::names::{DataName, now};
use crate::table::log::{Entry, Folder};
use crate::table::schema::{exact, partitions};

/// A set of uncommitted data files. Dropping it deletes them, unless a commit may refer to them.
pub(crate) struct Staged {
    folder: Folder,
    name: DataName,
    pub files: Vec<NewFile>,
    pub may_be_committed: bool,
}

pub(crate) struct NewFile {
    pub path: String,
    pub object: Object,
    pub footer: Arc<Footer>,
}

impl NewFile {
    pub fn entry(&self, rewrites: u8, head: &Head) -> Entry {
        Entry::new(self.path.clone(), &self.footer.metadata, rewrites, head)
    }
}

impl Drop for Staged {
    fn drop(&mut self) {
        if !self.may_be_committed && !self.files.is_empty() {
            // If this fails, compaction deletes the orphaned files.
            drop(block_on(self.folder.remove(self.paths().map(str::to_owned).collect())));
        }
    }
}

/// A file that is being written.
struct Open {
    partition: String,
    path: String,
    encoder: FloeWriter<Vec<u8>>,
    upload: Upload,
    bytes: u64,
}

impl Staged {
    pub fn new(writer: &Writer, head: &Head, is_compacted: bool) -> Self {
        // A writer that starts after the horizon was set must not be fenced off, even if its clock is behind.
        let name = DataName { table: head.id, made: now().max(head.horizon), is_compacted };
        Self { folder: writer.folder.clone(), name, files: Vec::new(), may_be_committed: false }
    }

    pub fn paths(&self) -> impl Iterator<Item = &str> {
        self.files.iter().map(|file| file.path.as_str())
    }

    /// Sorts `batches` by the table's sort key, and writes one file for each partition. If all the rows are in one
    /// partition, and so lack its columns, `within` is that partition's folder path.
    pub fn write(
        &mut self,
        writer: &Writer,
        (schema, batches): (SchemaRef, Batches),
        head: &Head,
        within: Option<&str>,
        options: impl FnOnce(&SchemaRef) -> Result<WriterOptions>,
    ) -> Result<()> {
        let fields = if within.is_some() { &[] } else { &head.partitions[..] };
        let find =
            |field: &FieldRef| schema.index_of(field.name()).map_err(|_| Error::NoSuchColumn(field.name().clone()));
        let by: Vec<usize> = fields.iter().map(find).collect::<Result<_>>().at("the table's partitions")?;
        let key = Vec::from_iter(
            head.sort_key.iter().filter_map(|name| schema.index_of(name).ok()).filter(|column| !by.contains(column)),
        );
        let cancellable = writer.clone();
        let batches = Box::new(batches.map(move |batch| cancellable.check_cancelled().and(batch)));
        let (schema, batches) = sort(schema, batches, &[&by[..], &key].concat())?;

        let stored = Vec::from_iter((0..schema.fields().len()).filter(|column| !by.contains(column)));
        let file_schema = Arc::new(schema.project(&stored)?);
        let options = options(&file_schema)?.with_expected_order(key.iter().map(|&column| schema.field(column).name()));
        let mut open: Option<Open> = None;
        for batch in batches {
            let batch = batch?;
            writer.check_cancelled()?;
            for (partition, rows) in runs(&batch, &by, fields)? {
                let partition = within.map_or(partition, str::to_owned);
                if let Some(full) = open.take_if(|open| open.partition != partition) {
                    self.finish(writer, full)?;
                }
                let file = match &mut open {
                    Some(file) => file,
                    None => open.insert(self.start(partition, &file_schema, &options)?),
                };
                file.encoder.write(&rows.project(&stored)?)?;
                let bytes = std::mem::take(file.encoder.inner_mut());
                file.bytes += bytes.len() as u64;
                writer.wait(file.upload.put(bytes.into())).at(self.folder.name(&file.path))?;
            }
        }
        open.map_or(Ok(()), |last| self.finish(writer, last))
    }

    fn start(&self, partition: String, schema: &SchemaRef, options: &WriterOptions) -> Result<Open> {
        let (path, upload) = self.upload(&partition)?;
        Ok(Open {
            encoder: FloeWriter::try_new(Vec::new(), schema.clone(), options.clone())?,
            upload,
            partition,
            path,
            bytes: 0,
        })
    }

    /// Returns the path of a new data file, and an upload to that path.
    pub fn upload(&self, partition: &str) -> Result<(String, Upload)> {
        let path = self.name.path(partition);
        Ok((path.clone(), Upload::new(self.folder.store.clone(), self.folder.location(&path)?)))
    }

    fn finish(&mut self, writer: &Writer, Open { path, mut encoder, mut upload, bytes, .. }: Open) -> Result<()> {
        encoder.flush()?;
        writer.env.notes.add(encoder.notes()?);
        let rest = encoder.finish()?;
        let bytes = bytes + rest.len() as u64;
        writer.wait(upload.put(rest.into())).at(self.folder.name(&path))?;
        self.add(writer, path, upload, bytes)
    }

    /// Completes an [`upload`](Self::upload) of this many bytes, and reads its footer back.
    pub fn add(&mut self, writer: &Writer, path: String, mut upload: Upload, bytes: u64) -> Result<()> {
        let object = self.folder.object_at(&path, bytes, Identity::Unchecked)?;
        let is_in_parts = upload.is_in_parts();
        let complete = async {
            upload.commit().await?;
            writer.env.files.read_footer(&object).await
        };
        match if is_in_parts { block_on(complete) } else { self.folder.block_on(complete) } {
            Ok(footer) => {
                self.files.push(NewFile { path, object, footer: Arc::new(footer) });
                Ok(())
            }
            Err(error) => {
                drop(block_on(async {
                    upload.abort().await;
                    self.folder.remove(vec![path.clone()]).await
                }));
                Err(error.at(self.folder.name(&path)))
            }
        }
    }
}

/// Splits `batch` where the columns `by` change, and returns each piece with its partition's folder path.
fn runs(batch: &RecordBatch, by: &[usize], fields: &[FieldRef]) -> Result<Vec<(String, RecordBatch)>> {
    if by.is_empty() || batch.num_rows() == 0 {
        return Ok(Vec::from_iter((batch.num_rows() > 0).then(|| (String::new(), batch.clone()))));
    }
    let plain = |(&column, field): (&usize, &FieldRef)| {
        exact::cast(batch.column(column), value_type(field.data_type())).at(format_args!("column {:?}", field.name()))
    };
    let columns = by.iter().zip(fields).map(plain).collect::<Result<Vec<_>>>()?;
    let run = |rows: std::ops::Range<usize>| {
        let folders =
            columns.iter().zip(fields).map(|(values, field)| folder(field.name(), &values.slice(rows.start, 1)));
        Ok((folders.collect::<Result<_>>()?, batch.slice(rows.start, rows.len())))
    };
    partition(&columns)?.ranges().into_iter().map(run).collect()
}

fn folder(column: &str, value: &ArrayRef) -> Result<String> {
    let text = cast_with_options(value, &DataType::Utf8, &STRICT)?;
    let fault = match text.as_string::<i32>().iter().next().flatten() {
        None => "has a null".to_owned(),
        Some(formatted)
            if cast_with_options(&text, value.data_type(), &STRICT).is_ok_and(|back| back == value.clone()) =>
        {
            return Ok(partitions::folder(column, Some(formatted)));
        }
        Some(formatted) => format!("has {formatted}, which a folder's name cannot hold exactly"),
    };
    Err(Error::InvalidInput(format!("partition column {column:?} {fault}")))
}
