//! Writes files. [`FloeWriter`] buffers rows, cuts them into row groups, encodes those on a worker pool, and writes
//! them out in order.

mod assemble;
mod buffer;
mod encode;
mod options;
mod order;
mod plan;
mod read_back;
pub(crate) mod settings;

use std::collections::VecDeque;
use std::io::Write;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, channel};

use arrow::array::{RecordBatch, RecordBatchWriter};
use arrow::datatypes::SchemaRef;
use arrow::error::ArrowError;
use buffer::{Buffer, GROUP_BYTES, Group};
use encode::{Encoder, StoredGroup};
use order::Order;
use rayon::ThreadPool;

use super::categories::Gatherer;
use super::table::{Table, check_limits, column_name};
use crate::column::tree::{Tree, Version};
use crate::error::{At, Error, Result};
use crate::threads::ENCODERS;

pub(super) use assemble::Assembler;
pub use options::WriterOptions;

/// Writes record batches as a `.floe` file, encoding on all cores in bounded memory.
///
/// Each row group is decoded and compared with its input before it is written. The file is complete only after
/// [`finish`](Self::finish).
///
/// ```
/// use std::sync::Arc;
///
/// use floe::arrow::array::{ArrayRef, Float64Array, RecordBatch};
/// use floe::file::{FloeWriter, WriterOptions};
///
/// let values: ArrayRef = Arc::new(Float64Array::from(vec![20.5, 21.0]));
/// let batch = RecordBatch::try_from_iter([("value", values)])?;
///
/// let mut writer = FloeWriter::try_new(Vec::new(), batch.schema(), WriterOptions::new())?;
/// writer.write(&batch)?;
/// let bytes = writer.finish()?;
/// assert!(bytes.starts_with(b"FLOE"));
/// # Ok::<(), floe::Error>(())
/// ```
pub struct FloeWriter<W: Write> {
    schema: SchemaRef,
    tree: Arc<Tree>,
    encoder: Arc<Encoder>,
    /// The writer's private worker pool, if a thread count was set.
    pool: Option<ThreadPool>,
    /// See [`FileMetadata::replaced`](super::FileMetadata::replaced).
    replaced: Vec<u8>,
    buffer: Buffer,
    /// The row groups being encoded, oldest first, each with the bytes of input that it holds.
    encoding: VecDeque<(Receiver<Result<StoredGroup>>, usize)>,
    order: Order,
    categories: Gatherer,
    assembler: Assembler<W>,
    /// Set once an error has lost rows, so that the file cannot be finished without them.
    failed: bool,
}

impl<W: Write> FloeWriter<W> {
    /// Creates a writer, and writes the header to `out`. Fails if `options` do not fit `schema`.
    pub fn try_new(out: W, schema: SchemaRef, options: WriterOptions) -> Result<Self> {
        check_limits(&schema)?;
        let tree = Arc::new(Tree::new(&schema, Version::Two));
        let mut plan = options.plan(&tree)?;
        let order = Order::new(&schema, options.expected_order(&schema)?);
        order.watched().for_each(|column| plan.leaves[column].watch_order = true);
        let table = Table::new(schema.clone(), plan::losses(&options, &tree, &plan))?;
        Ok(Self {
            buffer: Buffer::new(&tree, &plan, options.row_group_rows()?),
            assembler: Assembler::new(out, table.clone())?,
            categories: Gatherer::new(&tree),
            schema,
            tree,
            encoder: Arc::new(Encoder::new(table, plan)),
            pool: options.threads.map(|threads| ENCODERS.separate(threads)).transpose()?,
            replaced: options.replaced,
            encoding: VecDeque::new(),
            order,
            failed: false,
        })
    }

    /// Appends the rows of `batch`. Fails if its columns do not match the schema's types and nullability.
    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        self.check(batch)?;
        self.guarded(|writer| {
            writer.categories.observe(&writer.tree, batch)?;
            let mut rest = batch.clone();
            while rest.num_rows() > 0 {
                if let Some(group) = writer.buffer.fill(&mut rest)? {
                    writer.encode(group)?;
                }
            }
            Ok(())
        })
    }

    /// Ends the current row group, and writes out all buffered rows.
    pub fn flush(&mut self) -> Result<()> {
        self.guarded(|writer| {
            while let Some(group) = writer.buffer.take_group()? {
                writer.encode(group)?;
            }
            while !writer.encoding.is_empty() {
                writer.assemble_oldest()?;
            }
            Ok(writer.assembler.out.flush()?)
        })
    }

    /// Writes the remaining rows and the footer, and returns the output.
    pub fn finish(mut self) -> Result<W> {
        self.flush()?;
        self.assembler.finish(&self.order.sort_key(), &self.categories.finish()?.0, &self.replaced)
    }

    /// Returns a warning for each dictionary so far whose categories the file will not preserve.
    pub(crate) fn notes(&mut self) -> Result<Vec<String>> {
        let note = |node| {
            format!("{} has too many categories to keep their order, or those that no row has", self.tree.name(node))
        };
        Ok(self.categories.finish()?.1.into_iter().map(note).collect())
    }

    /// Returns the approximate memory, in bytes, of the rows that are buffered or being encoded.
    pub fn memory_size(&self) -> usize {
        self.buffer.bytes() + self.encoding.iter().map(|(_, bytes)| bytes).sum::<usize>()
    }

    /// Returns the underlying output. The caller may drain bytes from it, as from a buffer, but must not write to it.
    pub fn inner_mut(&mut self) -> &mut W {
        &mut self.assembler.out
    }

    fn check(&self, batch: &RecordBatch) -> Result<()> {
        let (found, expected) = (batch.num_columns(), self.schema.fields().len());
        if found != expected {
            return Err(Error::InvalidArgument(format!("a batch has {found} columns, and the schema {expected}")));
        }
        for (array, field) in batch.columns().iter().zip(self.schema.fields()) {
            let fault = if array.data_type() != field.data_type() {
                format!("a batch has {}, and the schema {}", array.data_type(), field.data_type())
            } else if !field.is_nullable() && array.null_count() > 0 {
                "a batch has nulls, and the schema allows none".to_owned()
            } else {
                continue;
            };
            return Err(Error::InvalidArgument(fault)).at(column_name(field));
        }
        Ok(())
    }

    fn guarded(&mut self, work: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        if self.failed {
            return Err(Error::InvalidArgument("the writer has already failed".into()));
        }
        work(self).inspect_err(|_| self.failed = true)
    }

    fn pool(&self) -> Result<&ThreadPool> {
        Ok(self.pool.as_ref().map_or_else(|| ENCODERS.get(), Ok)?)
    }

    fn encode(&mut self, group: Group) -> Result<()> {
        let threads = self.pool()?.current_num_threads();
        let held = |writer: &Self| writer.encoding.iter().map(|(_, bytes)| bytes).sum::<usize>() + group.bytes;
        while self.encoding.len() > 2 * threads || !self.encoding.is_empty() && held(self) > GROUP_BYTES {
            self.assemble_oldest()?;
        }
        let (sender, receiver) = channel();
        self.encoding.push_back((receiver, group.bytes));
        let encoder = self.encoder.clone();
        self.pool()?.spawn_fifo(move || drop(sender.send(encoder.encode(group))));
        Ok(())
    }

    fn assemble_oldest(&mut self) -> Result<()> {
        let Some((receiver, _)) = self.encoding.pop_front() else { return Ok(()) };
        let group =
            receiver.recv().map_err(|_| std::io::Error::other("an encoder panicked, which is a bug in Floe"))??;
        self.order.observe(group.steps);
        self.assembler.append(&group.description, [Ok(group.bytes)])
    }
}

impl<W: Write> RecordBatchWriter for FloeWriter<W> {
    fn write(&mut self, batch: &RecordBatch) -> Result<(), ArrowError> {
        Ok(Self::write(self, batch)?)
    }

    fn close(self) -> Result<(), ArrowError> {
        Ok(self.finish()?.flush()?)
    }
}

impl<W: Write> std::fmt::Debug for FloeWriter<W> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("FloeWriter").field("schema", &self.schema).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_writer_with_a_limit_has_that_many_threads() {
        let writer = FloeWriter::try_new(
            Vec::new(),
            Arc::new(arrow::datatypes::Schema::empty()),
            WriterOptions::new().with_threads(7),
        );
        assert_eq!(writer.unwrap().pool().unwrap().current_num_threads(), 7);
    }
}
