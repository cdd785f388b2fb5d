//! A stable external sort, whose memory is bounded in bytes however large the rows are.
//!
//! Rows are buffered until they fill the budget, and are then sorted and spilled to a temporary file as a *run*. The
//! runs are merged a chunk at a time, in several passes if their chunks would not fit the budget together.

mod merge;
mod run;
mod sizes;
mod spill;

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::compute::SortOptions;
use arrow::datatypes::{FieldRef, Schema, SchemaRef};
use arrow::row::{RowConverter, Rows, SortField};
use merge::Merge;
use run::Run;
use spill::{Spill, SpilledRun};

use crate::column::categories::Recoder;
use crate::column::layout::value_type;
use crate::column::walk::rewrite;
use crate::error::{At, Result};
use crate::table::batches::{Batches, batch_rows};
use crate::table::schema::{exact, metadata};
use crate::thresholds::Threshold;

const ASCENDING: SortOptions = SortOptions { descending: false, nulls_first: false };
const BUDGET: Threshold<usize> = Threshold { normal: 128 << 20, tiny: 32 << 10 };
/// A chunk takes this fraction of the budget, so about half as many runs are merged at once.
const CHUNKS_IN_BUDGET: Threshold<usize> = Threshold { normal: 256, tiny: 8 };

/// Sorts `batches` by `columns`, ascending with nulls last. Consumes the whole input, and then returns the sorted
/// batches with their schema.
pub(crate) fn sort(schema: SchemaRef, batches: Batches, columns: &[usize]) -> Result<(SchemaRef, Batches)> {
    if columns.is_empty() {
        return Ok((schema, batches));
    }
    let mut sorter =
        Sorter::new(&schema, &Vec::from_iter(columns.iter().map(|&column| (column, ASCENDING))), BUDGET.get())?;
    for batch in batches {
        sorter.push(&batch?)?;
    }
    let sorted = Arc::new(Schema::new_with_metadata(sorter.fields(), metadata::of_sorted(&schema)));
    Ok((sorted.clone(), sorter.finish(sorted)?))
}

/// The configuration that the stages of one sort share.
struct Plan {
    /// The columns as they are sorted and spilled.
    schema: SchemaRef,
    key: Vec<usize>,
    converter: RowConverter,
    budget: usize,
    /// A chunk ends at `chunk_rows` or `chunk_bytes`, whichever comes first. A larger row is a chunk by itself.
    chunk_rows: usize,
    chunk_bytes: usize,
}

impl Plan {
    fn keys(&self, batch: &RecordBatch) -> Result<Rows> {
        Ok(self
            .converter
            .convert_columns(&Vec::from_iter(self.key.iter().map(|&column| batch.column(column).clone())))?)
    }
}

/// An external sort that is accepting input.
///
/// Dictionary columns are sorted as plain integer keys, since Arrow's merge would reorder their entries, or overflow. A
/// dictionary in the sort key also gets an extra column of its decoded values.
pub(crate) struct Sorter {
    input: SchemaRef,
    recoders: Vec<Option<Recoder>>,
    /// The dictionary columns whose decoded values are appended after the input's columns.
    decoded: Vec<usize>,
    plan: Arc<Plan>,
    run: Run,
    spill: Spill,
    spilled: Vec<SpilledRun>,
}

impl Sorter {
    /// Creates a sorter that holds about `budget` bytes. `key` lists the sort columns, each with its direction.
    pub fn new(input: &SchemaRef, key: &[(usize, SortOptions)], budget: usize) -> Result<Self> {
        let recoders = Vec::from_iter(input.fields().iter().map(Recoder::new));
        let keyed =
            recoders.iter().zip(input.fields()).map(|(recoder, field)| recoder.as_ref().map_or(field, Recoder::keyed));
        let (mut fields, mut decoded, mut columns) = (Vec::from_iter(keyed.cloned()), Vec::new(), Vec::new());
        for &(column, _) in key {
            columns.push(if recoders[column].is_some() { fields.len() } else { column });
            if recoders[column].is_some() {
                fields.extend(rewrite(&input.fields()[column..=column], &mut |field, _| {
                    field.clone().with_data_type(value_type(field.data_type()).clone())
                }));
                decoded.push(column);
            }
        }
        let part = |(&column, &(_, options)): (&usize, &(usize, SortOptions))| {
            SortField::new_with_options(fields[column].data_type().clone(), options)
        };
        let plan = Arc::new(Plan {
            converter: RowConverter::new(columns.iter().zip(key).map(part).collect()).at("the sort key")?,
            key: columns,
            budget,
            chunk_rows: batch_rows(fields.len()),
            // Each spilled chunk repeats the schema, so a wide table needs larger ones.
            chunk_bytes: (budget / CHUNKS_IN_BUDGET.get()).max(fields.len() << 10).min(budget / 4),
            schema: Arc::new(Schema::new(fields)),
        });
        Ok(Self {
            input: input.clone(),
            recoders,
            decoded,
            run: Run::new(&plan),
            plan,
            spill: Spill::default(),
            spilled: Vec::new(),
        })
    }

    pub fn push(&mut self, batch: &RecordBatch) -> Result<()> {
        for start in (0..batch.num_rows()).step_by(run::MOST_PIECE_ROWS) {
            let batch = self.encode(&batch.slice(start, run::MOST_PIECE_ROWS.min(batch.num_rows() - start)))?;
            let (sizes, mut first) = (sizes::of_rows(&batch), 0);
            while first < sizes.len() {
                let len = sizes::rows_within(sizes[first..].iter().copied(), self.plan.budget / 8);
                self.run.push(batch.slice(first, len), &sizes[first..first + len])?;
                first += len;
                if self.run.is_full() {
                    self.spill_run()?;
                }
            }
        }
        Ok(())
    }

    /// Returns the approximate peak memory so far, in bytes.
    pub fn memory(&self) -> usize {
        if self.spilled.is_empty() { self.run.bytes } else { self.plan.budget }
    }

    fn encode(&mut self, batch: &RecordBatch) -> Result<RecordBatch> {
        let mut arrays = Vec::with_capacity(self.plan.schema.fields().len());
        for (recoder, array) in self.recoders.iter_mut().zip(batch.columns()) {
            arrays.push(recoder.as_mut().map_or(Ok(array.clone()), |recoder| recoder.keys(array))?);
        }
        for &column in &self.decoded {
            arrays.push(exact::cast(batch.column(column), self.plan.schema.field(arrays.len()).data_type())?);
        }
        Ok(RecordBatch::try_new(self.plan.schema.clone(), arrays)?)
    }

    fn spill_run(&mut self) -> Result<()> {
        let run = std::mem::replace(&mut self.run, Run::new(&self.plan));
        self.spilled.push(self.spill.write(run.into_sorted())?);
        Ok(())
    }

    /// Returns the input's fields, with wider keys for any dictionary whose categories so far overflow its key type.
    pub fn fields(&self) -> Vec<FieldRef> {
        let fields = self.recoders.iter().zip(self.input.fields());
        fields.map(|(recoder, field)| recoder.as_ref().map_or(field.clone(), |recoder| recoder.widen(field))).collect()
    }

    /// Returns the sorted rows as batches of `schema`, which may omit trailing columns.
    pub fn finish(mut self, schema: SchemaRef) -> Result<Batches> {
        let sorted: Batches = if self.spilled.is_empty() {
            Box::new(self.run.into_sorted())
        } else {
            self.spill_run()?;
            drop(self.spill);
            Box::new(Merge::of_any_number(&self.plan, self.spilled)?)
        };
        let mut recoders = self.recoders;
        Ok(Box::new(sorted.map(move |batch| {
            let (_, mut arrays, _) = batch?.into_parts();
            arrays.truncate(schema.fields().len());
            for ((recoder, array), field) in recoders.iter_mut().zip(&mut arrays).zip(schema.fields()) {
                *array =
                    recoder.as_mut().map_or(Ok(array.clone()), |recoder| recoder.restore(array, field.data_type()))?;
            }
            Ok(RecordBatch::try_new(schema.clone(), arrays)?)
        })))
    }
}
