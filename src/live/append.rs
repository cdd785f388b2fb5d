//! Adds a batch of rows to a table, as one commit.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};

use super::commit::Change;
use super::stage::Staged;
use super::{Writer, drift};
use crate::column::layout::value_type;
use crate::column::walk::rewrite;
use crate::error::{At, Error, Result};
use crate::file::WriterOptions;
use crate::table::batches::Batches;
use crate::table::columns::column_names;
use crate::table::log::Snapshot;
use crate::table::log::format::{Contents, Head};
use crate::table::schema::metadata::Rows;
use crate::table::schema::{CastCheck, Member, Merge, always_fits, infer, metadata};

/// The maximum length of a batch's name, in bytes.
const LONGEST_NAME: usize = 256;

/// Options for [`Table::append`](super::Table::append).
///
/// The table stores these options, so later appends need not repeat them. It does not store the batch name, the
/// strict-schema flag, or the writer's thread count and expected order.
///
/// ```no_run
/// use floe::file::FloeFile;
/// use floe::live::{AppendOptions, Table};
///
/// let options = AppendOptions::new().with_partition_by(["site"]).with_sort_by(["ts"]).with_batch("monday");
/// let rows = FloeFile::open("monday.floe")?.reader().build()?;
/// let appended = Table::at("readings")?.append(rows, &options)?;
/// println!("added {} rows in commit {}", appended.rows, appended.commit);
/// # Ok::<(), floe::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct AppendOptions {
    pub(crate) writer: WriterOptions,
    pub(crate) sort_by: Vec<String>,
    pub(crate) partition_by: Vec<String>,
    pub(crate) batch: Option<String>,
    pub(crate) is_strict: bool,
    /// How the batch's CSV was read.
    pub(crate) csv: Vec<(String, String)>,
}

impl AppendOptions {
    /// Returns options that use the table's stored settings.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the codecs, indexes and losses. Each overrides the table's stored setting for the same column.
    pub fn with_writer(self, writer: WriterOptions) -> Self {
        Self { writer, ..self }
    }

    /// Sets the columns by which each batch and each compacted file is sorted. A table without a sort key keeps its
    /// rows in arrival order.
    pub fn with_sort_by(self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { sort_by: columns.into_iter().map(Into::into).collect(), ..self }
    }

    /// Sets the partition columns, whose values each get a folder. They become the table's last columns, and cannot be
    /// changed later.
    pub fn with_partition_by(self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { partition_by: columns.into_iter().map(Into::into).collect(), ..self }
    }

    /// Names the batch, which makes the append idempotent: if one of the table's last 100,000 named batches has this
    /// name, nothing is added.
    pub fn with_batch(self, name: impl Into<String>) -> Self {
        Self { batch: Some(name.into()), ..self }
    }

    /// Sets whether to reject a batch whose columns differ from the table's, or that would change a column's type or
    /// make it nullable.
    pub fn with_strict_schema(self, is_strict: bool) -> Self {
        Self { is_strict, ..self }
    }

    /// Returns `head` with these options applied, for rows that have `schema`.
    pub(crate) fn apply(&self, head: &Head, schema: &Schema) -> Result<Head> {
        let mut head = head.clone();
        let partition_by = column_names(&self.partition_by, schema)?;
        if !head.has_columns() {
            let field = |name: &String| match value_type(schema.field_with_name(name)?.data_type()) {
                data_type if data_type.is_floating() || data_type.is_nested() || data_type.is_null() => Err(
                    Error::InvalidArgument(format!("column {name:?} is {data_type}, which cannot name a partition")),
                ),
                data_type => Ok(Arc::new(Field::new(name, data_type.clone(), false))),
            };
            head.partitions = partition_by.iter().map(field).collect::<Result<_>>()?;
        }
        let partitions = Vec::from_iter(head.partitions.iter().map(|field| field.name().clone()));
        if !partition_by.is_empty() && partition_by != partitions {
            return Err(Error::InvalidArgument(format!(
                "the table is partitioned by {partitions:?}, which cannot change"
            )));
        }
        if schema.fields().iter().all(|field| partitions.contains(field.name())) {
            return Err(Error::InvalidArgument("a table needs a column that is not a partition".into()));
        }
        if !self.sort_by.is_empty() {
            head.sort_key = column_names(&self.sort_by, schema)?;
        }
        if self.writer != WriterOptions::new() {
            let stored =
                Vec::from_iter(schema.fields().iter().filter(|field| !partitions.contains(field.name())).cloned());
            self.writer.check(&Schema::new(stored))?;
            let mut settings = head.settings.iter().cloned().chain(self.writer.settings());
            head.settings = settings
                .try_fold(WriterOptions::new(), |all, (option, setting)| all.set(&option, &setting))?
                .settings();
        }
        if !self.csv.is_empty() {
            head.csv = self.csv.clone();
        }
        Ok(head)
    }
}

/// The report of an append.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Appended {
    /// The number of a commit that contains the batch.
    pub commit: u64,
    /// The number of rows added.
    pub rows: u64,
    /// The total size of the files added, in bytes.
    pub bytes: u64,
    /// Whether the table already had a batch of this name, so that nothing was added.
    pub was_there: bool,
    /// Warnings about what was guessed from the inputs, and what was left out.
    pub notes: Vec<String>,
}

/// Builds writer options from the table's `settings`, skipping any that do not fit `schema`. A batch may lack a column,
/// or have integers where the table has floats.
pub(crate) fn options_for<'a>(
    settings: impl Iterator<Item = &'a (String, String)>,
    schema: &Schema,
) -> Result<WriterOptions> {
    let mut options = WriterOptions::new();
    for (option, setting) in settings {
        let with_it = options.clone().set(option, setting)?;
        options = if with_it.check(schema).is_ok() { with_it } else { options };
    }
    Ok(options)
}

/// Returns the schema for a subset of a table's rows, without the metadata that is valid only for all of them.
pub(crate) fn schema_for_subset(schema: &Schema, notes: &mut Vec<String>) -> SchemaRef {
    Arc::new(Schema::new_with_metadata(schema.fields().clone(), metadata::of_result(schema, Rows::Changed, notes)))
}

/// Returns `schema` with at least 32-bit dictionary keys, since any later batch may bring more categories.
pub(super) fn with_wide_keys(schema: &Schema) -> SchemaRef {
    let fields = rewrite(schema.fields(), &mut |field, _| match field.data_type().clone() {
        DataType::Dictionary(keys, values) if keys.primitive_width() < Some(4) => {
            field.with_data_type(DataType::Dictionary(DataType::Int32.into(), values))
        }
        _ => field,
    });
    Arc::new(Schema::new_with_metadata(fields, schema.metadata().clone()))
}

impl Writer {
    /// Appends the batches as one commit. Creates the table if it is new, and adopts the folder if it is a plain one.
    /// `snapshot` is a recent snapshot, or `None` if the folder had no log.
    pub fn append(
        &self,
        snapshot: Option<Arc<Snapshot>>,
        (schema, batches): (SchemaRef, Batches),
        options: &AppendOptions,
    ) -> Result<Appended> {
        if options.batch.as_ref().is_some_and(|name| !(1..=LONGEST_NAME).contains(&name.len())) {
            return Err(Error::InvalidArgument(format!("a batch's name takes 1 to {LONGEST_NAME} bytes")));
        }
        let mut seen = BTreeSet::new();
        if let Some(twice) = schema.fields().iter().find(|field| !seen.insert(field.name())) {
            return Err(Error::InvalidInput(format!("the batch has column {:?} twice", twice.name())));
        }
        let snapshot = match snapshot {
            Some(snapshot) => snapshot,
            None => options.apply(&Head::new(0), &schema).and_then(|_| self.adopt(None))?,
        };
        let has_batch = |snapshot: &Snapshot| {
            options.batch.as_ref().is_some_and(|name| snapshot.batches().any(|known| known == name))
        };
        let (planned, mut notes) = (options.apply(snapshot.head(), &schema)?, Vec::new());
        let (schema, mut staged) = (schema_for_subset(&schema, &mut notes), Staged::new(self, &planned, false));
        if !has_batch(&snapshot) {
            notes.extend(drift::check_columns(&planned, &schema, options.is_strict)?);
            staged.write(self, (schema.clone(), batches), &planned, None, |file_schema| {
                options_for(planned.settings.iter(), file_schema)
                    .map(|all| options.writer.threads.into_iter().fold(all, WriterOptions::with_threads))
            })?;
        }

        let edit = |snapshot: &Snapshot, staged: &mut Staged| {
            if has_batch(snapshot) {
                return Ok(None);
            }
            let mut head = options.apply(snapshot.head(), &schema)?;
            if head.partitions != planned.partitions {
                return Err(Error::InvalidInput(
                    "another writer has just made the table, with other partitions".into(),
                ));
            }
            drift::check_columns(&head, &schema, options.is_strict)?;
            self.merge(snapshot, staged, &schema, &mut head).at("nothing was added")?;
            if options.is_strict {
                drift::check_types(snapshot.head(), &head)?;
            }
            let (before, after) = (&snapshot.head().schema, &head.schema);
            let replaces = before.fields().iter().zip(after.fields()).any(|(a, b)| a.data_type() != b.data_type());
            let mut contents = if replaces { snapshot.contents() } else { Contents::default() };
            contents.files.iter_mut().for_each(|entry| entry.retype(before, after));
            contents.files.extend(staged.files.iter().map(|file| file.entry(0, &head)));
            contents.batches.extend(options.batch.clone());
            let changes = !staged.files.is_empty() || options.batch.is_some() || head != *snapshot.head();
            Ok(changes.then_some(Change { head, contents, replaces }))
        };
        let (snapshot, is_new) = self.commit(snapshot, &mut staged, edit)?;
        let added = || staged.files.iter().filter(|_| is_new).map(|file| &file.footer.metadata);
        self.env.notes.add(notes);
        Ok(Appended {
            commit: snapshot.commit.number,
            rows: added().map(|file| file.num_rows()).sum(),
            bytes: added().map(|file| file.size()).sum(),
            was_there: !is_new && has_batch(&snapshot),
            notes: Vec::new(),
        })
    }

    /// Gives `head` a schema that holds every value of the table and of `staged`, which was written from rows of
    /// `batch`.
    pub fn merge(&self, snapshot: &Snapshot, staged: &Staged, batch: &Schema, head: &mut Head) -> Result<()> {
        let name = || "the batch".to_owned();
        let mut members = Vec::from_iter(staged.files.iter().map(|file| infer::member(name(), &file.footer.metadata)));
        if members.is_empty() {
            let is_stored = |&column: &usize| {
                head.partitions.iter().all(|partition| partition.name() != batch.field(column).name())
            };
            let schema = Arc::new(batch.project(&Vec::from_iter((0..batch.fields().len()).filter(is_stored)))?);
            members.push(Member { name: name(), empty: (0..schema.fields().len()).collect(), schema });
        }
        let first_new = usize::from(head.has_columns());
        if head.has_columns() {
            members
                .insert(0, Member { name: "the table".into(), schema: head.schema.clone(), empty: head.empty.clone() });
        }
        let (mut merge, mut notes) = (Merge::new(&members)?, Vec::new());
        while let checks @ [_, ..] = &merge.pending_checks()[..] {
            for check in checks {
                let cast_error = match check.member.checked_sub(first_new).map(|new| &staged.files[new]) {
                    Some(file) => self.wait(infer::find_cast_error(
                        &self.env.files,
                        &file.object,
                        &file.footer,
                        check.column,
                        &check.to,
                    )),
                    None => self.wait(self.find_cast_error_in_table(snapshot, check)),
                };
                cast_error?.map_or(Ok(()), |cause| merge.refuse(check, &cause))?;
            }
        }
        let schema = with_wide_keys(&*merge.finish(&mut notes)?);
        self.env.notes.add(notes);
        (head.empty, head.schema) = (infer::empty_in_all(&members, &schema), schema);
        Ok(())
    }

    async fn find_cast_error_in_table(&self, snapshot: &Snapshot, check: &CastCheck) -> Result<Option<Error>> {
        let name = snapshot.head().schema.field(check.column).name();
        for entry in snapshot.files() {
            let object = self.folder.object(entry)?;
            let footer = self.env.files.read_footer(&object).await?;
            if let Some((column, field)) = footer.metadata.schema().fields().find(name)
                && !always_fits(&check.to, field.data_type())
                && let Some(cause) =
                    infer::find_cast_error(&self.env.files, &object, &footer, column, &check.to).await?
            {
                return Ok(Some(cause));
            }
        }
        Ok(None)
    }
}
