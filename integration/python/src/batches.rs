//! Runs a table scan or a SQL plan for a *host*, a library such as pyarrow or Polars that pulls batches one at a time.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use arrow::array::{RecordBatch, RecordBatchIterator, RecordBatchReader};
use arrow::datatypes::{Schema, SchemaRef};
use arrow::error::ArrowError;
use arrow::ffi::FFI_ArrowSchema;
use arrow::ffi_stream::FFI_ArrowArrayStream;
use datafusion::common::runtime::SpawnedTask;
use datafusion::execution::TaskContext;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use floe::store::blocking::wait;
use floe::table::Scan;
use floe::{Error, Result};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;
use tokio::sync::mpsc::{Receiver, channel};

use crate::error::raise;
use crate::signals::Signals;

/// The number of batches that a partition may read ahead, which is about a whole partition of a scan.
const AHEAD: usize = 160;

pub fn cores() -> usize {
    static CORES: std::sync::LazyLock<usize> =
        std::sync::LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
    *CORES
}

pub fn schema_capsule<'py>(py: Python<'py>, schema: &Schema) -> PyResult<Bound<'py, PyCapsule>> {
    PyCapsule::new_with_value(py, FFI_ArrowSchema::try_from(schema).map_err(raise)?, c"arrow_schema")
}

pub fn stream_capsule(
    py: Python<'_>,
    reader: impl RecordBatchReader + Send + 'static,
) -> PyResult<Bound<'_, PyCapsule>> {
    PyCapsule::new_with_value(py, FFI_ArrowArrayStream::new(Box::new(reader)), c"arrow_array_stream")
}

/// The thread on which a single-partition plan runs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Thread {
    /// The consumer's thread. This is fastest, and suits a plan that never computes for long between batches.
    Consumers,
    Another,
}

type BatchStream = BoxStream<'static, Result<RecordBatch>>;

/// A scan or a physical plan, whose output comes in ordered partitions.
#[derive(Clone)]
pub enum Work {
    Scan(Arc<Scan>),
    Plan(Arc<dyn ExecutionPlan>, Arc<TaskContext>),
}

impl Work {
    fn partitions(&self) -> usize {
        match self {
            Self::Scan(scan) => scan.splits().len(),
            Self::Plan(plan, _) => plan.output_partitioning().partition_count(),
        }
    }

    fn start(&self, partition: usize) -> Result<BatchStream> {
        Ok(match self {
            Self::Scan(scan) => scan.splits()[partition].stream().boxed(),
            Self::Plan(plan, context) => plan.execute(partition, context.clone())?.err_into().boxed(),
        })
    }
}

enum Partition {
    Here(BatchStream),
    Elsewhere(Receiver<Result<RecordBatch>>, SpawnedTask<()>),
}

/// A reader of the batches of a [`Work`], in partition order. The next few partitions are prefetched on other threads.
pub struct Batches {
    work: Work,
    thread: Thread,
    unstarted: Range<usize>,
    started: VecDeque<Partition>,
    signals: Signals,
}

impl Batches {
    pub fn new(py: Python<'_>, work: Work, thread: Thread) -> Self {
        let unstarted = 0..work.partitions();
        let thread = if unstarted.len() > 1 { Thread::Another } else { thread };
        Self { work, thread, unstarted, started: VecDeque::new(), signals: Signals::new(py) }
    }

    fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        self.signals.watch().continue_value().ok_or(Error::Interrupted)?;
        let Self { work, thread, unstarted, started, signals } = self;
        let next = async {
            loop {
                for number in unstarted.take((cores() + 1).saturating_sub(started.len())) {
                    started.push_back(Partition::start(work.start(number)?, *thread));
                }
                let Some(first) = started.front_mut() else { return Ok(None) };
                match first.next().await? {
                    None => drop(started.pop_front()),
                    batch => return Ok(batch),
                }
            }
        };
        wait(next, &mut || signals.watch())?
    }

    /// Reads batches with the GIL released, until they have at least `rows` rows or the stream ends.
    pub fn take_rows(&mut self, py: Python<'_>, rows: usize) -> PyResult<Vec<RecordBatch>> {
        let mut take = || {
            let (mut batches, mut taken) = (Vec::new(), 0);
            while taken < rows
                && let Some(batch) = self.next_batch()?
            {
                taken += batch.num_rows();
                batches.push(batch);
            }
            Result::Ok(batches)
        };
        py.detach(&mut take).map_err(|error: Error| self.signals.raised.take().unwrap_or_else(|| raise(error)))
    }
}

impl Partition {
    fn start(mut stream: BatchStream, thread: Thread) -> Self {
        if thread == Thread::Consumers {
            return Self::Here(stream);
        }
        let (sender, receiver) = channel(AHEAD);
        let send = async move {
            while let Some(batch) = stream.next().await
                && sender.send(batch).await.is_ok()
            {}
        };
        Self::Elsewhere(receiver, SpawnedTask::spawn(send))
    }

    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        match self {
            Self::Here(stream) => stream.try_next().await,
            Self::Elsewhere(receiver, task) => match receiver.recv().await {
                Some(batch) => batch.map(Some),
                // A panic closes the channel too.
                None => task.await.map(|()| None).map_err(|error| Error::External(error.into())),
            },
        }
    }
}

impl Iterator for Batches {
    type Item = Result<RecordBatch, ArrowError>;

    fn next(&mut self) -> Option<Self::Item> {
        let failure = match self.next_batch() {
            Ok(batch) => return batch.map(Ok),
            Err(error) => error,
        };
        (self.unstarted, self.started) = (0..0, VecDeque::new());
        // The Arrow C stream interface carries only an error message. So re-send Ctrl-C, to be raised when the host
        // returns.
        if let Some(raised) = self.signals.raised.take() {
            let again = |py: Python<'_>| py.import("_thread")?.call_method0("interrupt_main").map(drop);
            drop(Python::attach(|py| raised.is_instance_of::<PyKeyboardInterrupt>(py).then(|| again(py))));
        }
        Some(Err(failure.into()))
    }
}

impl RecordBatchReader for Batches {
    fn schema(&self) -> SchemaRef {
        match &self.work {
            Work::Scan(scan) => scan.schema().clone(),
            Work::Plan(plan, _) => plan.schema(),
        }
    }
}

/// A Python iterator over the rows of a read, in `Piece`s of several batches.
#[pyclass(frozen, module = "floe._floe")]
pub struct Pieces(Mutex<Batches>);

impl Pieces {
    pub fn new(batches: Batches) -> Self {
        Self(Mutex::new(batches))
    }
}

#[pymethods]
impl Pieces {
    fn __iter__(this: Py<Self>) -> Py<Self> {
        this
    }

    fn __next__(&self, py: Python<'_>) -> PyResult<Option<Piece>> {
        /// Enough rows to amortise the cost of a call from Python.
        const ROWS: usize = 1 << 17;
        let mut batches = pyo3::sync::MutexExt::lock_py_attached(&self.0, py).unwrap_or_else(PoisonError::into_inner);
        let piece = Piece { schema: batches.schema(), batches: batches.take_rows(py, ROWS)? };
        Ok((!piece.batches.is_empty()).then_some(piece))
    }

    /// Exports the remaining rows as one Arrow stream. A second call gives an empty stream.
    #[pyo3(signature = (requested_schema = None))]
    fn __arrow_c_stream__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        drop(requested_schema);
        let mut batches = pyo3::sync::MutexExt::lock_py_attached(&self.0, py).unwrap_or_else(PoisonError::into_inner);
        let rest = Batches::new(py, batches.work.clone(), batches.thread);
        stream_capsule(py, std::mem::replace(&mut *batches, Batches { unstarted: 0..0, ..rest }))
    }
}

/// A group of record batches that implements the Arrow stream protocol.
#[pyclass(frozen, module = "floe._floe")]
pub struct Piece {
    pub schema: SchemaRef,
    pub batches: Vec<RecordBatch>,
}

#[pymethods]
impl Piece {
    fn __len__(&self) -> usize {
        self.batches.iter().map(RecordBatch::num_rows).sum()
    }

    #[pyo3(signature = (requested_schema = None))]
    fn __arrow_c_stream__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        drop(requested_schema);
        stream_capsule(py, RecordBatchIterator::new(self.batches.clone().into_iter().map(Ok), self.schema.clone()))
    }
}
