//! Compaction: merges a table's small files into larger ones.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use super::append::options_for;
use super::commit::Change;
use super::stage::Staged;
use super::{Table, no_table, plan};
use crate::error::Result;
use crate::file::Loss;
use crate::table::columns::column_names;
use crate::table::log::entry::partition_of;
use crate::table::log::folder::is_missing;
use crate::table::log::format::Removed;
use crate::table::log::names::{digest, now};
use crate::table::log::{Entry, Snapshot};
use crate::table::open::TableColumns;
use crate::table::scan::read_entries;
use crate::table::schema::partitions;
use crate::thresholds::Threshold;

/// Compaction commits after merging this many bytes, so that an interruption loses little work.
const COMMIT_BYTES: Threshold<u64> = Threshold { normal: 256 << 20, tiny: 4 << 10 };

/// Options for [`Table::compact`].
///
/// ```no_run
/// use std::time::Duration;
///
/// use floe::live::{CompactOptions, Table};
///
/// let options = CompactOptions::new().with_grace(Duration::from_secs(600));
/// let compacted = Table::at("readings")?.compact(&options)?;
/// println!("merged {} files into {}", compacted.files_joined, compacted.files_written);
/// # Ok::<(), floe::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct CompactOptions {
    grace: Duration,
    sort_by: Vec<String>,
}

impl Default for CompactOptions {
    fn default() -> Self {
        Self { grace: Duration::from_secs(3600), sort_by: Vec::new() }
    }
}

impl CompactOptions {
    /// Returns the default options.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the grace period: how long a replaced file is kept before it is deleted, and how long an append may take.
    /// The default is an hour.
    ///
    /// A read or an append that takes longer can fail, but never returns or commits wrong rows.
    pub fn with_grace(self, grace: Duration) -> Self {
        Self { grace, ..self }
    }

    /// Sets a new sort key for the table. It applies to the files that are written from now on.
    pub fn with_sort_by(self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { sort_by: columns.into_iter().map(Into::into).collect(), ..self }
    }
}

/// The report of a compaction.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Compacted {
    /// The number of files that were merged, and so removed from the table.
    pub files_joined: usize,
    /// The number of files written to replace them.
    pub files_written: usize,
    /// The total size of the files written, in bytes.
    pub bytes_written: u64,
    /// The number of files deleted from the folder because their grace period was over.
    pub files_removed: usize,
    /// Warnings, such as about files in the folder that were left alone.
    pub notes: Vec<String>,
}

impl Table {
    /// Merges small files, and deletes replaced and orphaned files whose grace period is over.
    ///
    /// Compaction changes no value, and can run concurrently with readers, writers and other compactions. A plain
    /// folder becomes a live table first.
    pub fn compact(&self, options: &CompactOptions) -> Result<Compacted> {
        let mut report = Compacted::default();
        let done = self.start(options).and_then(|snapshot| self.merge_files(snapshot, &mut report));
        report.files_removed = self.named(done.and_then(|()| self.clean(options.grace)))?;
        Ok(Compacted { notes: self.writer.env.notes.take(), ..report })
    }

    fn start(&self, options: &CompactOptions) -> Result<Arc<Snapshot>> {
        let snapshot = match self.writer.latest()? {
            Some(snapshot) => snapshot,
            None => self.writer.adopt(Some(no_table()))?,
        };
        let mut nothing = Staged::new(&self.writer, snapshot.head(), true);
        let edit = |snapshot: &Snapshot, _: &mut Staged| {
            let mut head = snapshot.head().clone();
            if !options.sort_by.is_empty() {
                head.sort_key = column_names(&options.sort_by, &head.whole_schema())?;
            }
            Ok((head != *snapshot.head()).then(|| Change { head, contents: Default::default(), replaces: false }))
        };
        Ok(self.writer.commit(snapshot, &mut nothing, edit)?.0)
    }

    fn merge_files(&self, planned: Arc<Snapshot>, report: &mut Compacted) -> Result<()> {
        let places: HashMap<&str, usize> =
            planned.files().zip(0..).map(|(entry, place)| (entry.path.as_str(), place)).collect();
        let mut runs = plan::runs(planned.head(), planned.files()).into_iter().peekable();
        while runs.peek().is_some() {
            let (mut staged, mut merged, mut bytes) = (Staged::new(&self.writer, planned.head(), true), Vec::new(), 0);
            while bytes < COMMIT_BYTES.get()
                && let Some(mut run) = runs.next()
            {
                // Rows with equal keys stay in the order of their arrival.
                run.sort_by_key(|entry| places[entry.path.as_str()]);
                bytes += run.iter().map(|entry| entry.bytes).sum::<u64>();
                let before = staged.files.len();
                match self.write(&planned, &run, &mut staged) {
                    // Another compaction has already merged these files and deleted them.
                    Err(error) if is_missing(&error) && !has_all(&*self.snapshot()?, &run) => {}
                    written => written.map(|()| merged.push((run, before..staged.files.len())))?,
                }
            }
            let edit = |snapshot: &Snapshot, staged: &mut Staged| {
                let (head, mut contents, time) = (snapshot.head().clone(), snapshot.contents(), now());
                let mut replaced = HashMap::new();
                for (run, files) in &merged {
                    let rewrites = run.iter().map(|entry| entry.rewrites).max().unwrap_or(0).saturating_add(1);
                    let mut new =
                        Vec::from_iter(staged.files[files.clone()].iter().map(|file| file.entry(rewrites, &head)));
                    replaced.extend(run.iter().map(|entry| (entry.path.as_str(), std::mem::take(&mut new))));
                    contents.removed.extend(run.iter().map(|entry| Removed {
                        path: entry.path.clone(),
                        time,
                        checksum: Some(entry.checksum),
                    }));
                }
                let replace = |entry: Entry| replaced.remove(entry.path.as_str()).unwrap_or_else(|| vec![entry]);
                contents.files = contents.files.into_iter().flat_map(replace).collect();
                // If a source file is no longer in the table, another compaction committed first.
                Ok((replaced.is_empty() && !merged.is_empty()).then_some(Change { head, contents, replaces: true }))
            };
            if self.writer.commit(self.snapshot()?, &mut staged, edit)?.1 {
                report.files_joined += merged.iter().map(|(run, _)| run.len()).sum::<usize>();
                report.files_written += staged.files.len();
                report.bytes_written += staged.files.iter().map(|file| file.object.meta.size).sum::<u64>();
            }
        }
        Ok(())
    }

    /// Merges the files of `run` into `staged`. A lossy column is rewritten without further loss, and the new file
    /// still records its error bound.
    fn write(&self, snapshot: &Snapshot, run: &[&Entry], staged: &mut Staged) -> Result<()> {
        let (folder, head, mut losses) = (&self.writer.folder, snapshot.head(), BTreeMap::new());
        for entry in run {
            self.writer.check_cancelled()?;
            let file = self.writer.open(entry)?;
            for leaf in (0..file.schema().fields().len()).flat_map(|column| file.metadata().leaves(column)) {
                let Some(loss) = leaf.loss() else { continue };
                losses.entry(leaf.path()).and_modify(|known| *known = worse(*known, loss)).or_insert(loss);
            }
        }
        let partition = partition_of(&run[0].path);
        let partition =
            String::from_iter(partition.iter().map(|(column, value)| partitions::folder(column, value.as_deref())));
        let batches = read_entries(
            folder,
            run.iter().copied(),
            TableColumns { schema: head.schema.clone(), stored: head.schema.fields().len() },
        )?;
        let lossless = head.settings.iter().filter(|(option, _)| !["max_error", "decimals"].contains(&option.as_str()));
        staged.write(&self.writer, (head.schema.clone(), batches), head, Some(&partition), |schema| {
            let mut options = options_for(lossless, schema)?.with_earlier_losses(losses);
            options.replaced = run.iter().flat_map(|entry| digest(&entry.path)).collect();
            Ok(options)
        })
    }
}

fn has_all(snapshot: &Snapshot, run: &[&Entry]) -> bool {
    let paths: HashSet<&String> = snapshot.files().map(|entry| &entry.path).collect();
    run.iter().all(|entry| paths.contains(&entry.path))
}

/// Returns a loss that bounds both `a` and `b`.
fn worse(a: Loss, b: Loss) -> Loss {
    if a == b { a } else { Loss::MaxError(a.max_error().max(b.max_error())) }
}
