//! Counts buffers against DataFusion's memory pool.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use datafusion::error::Result;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryLimit, MemoryPool, MemoryReservation};

/// The memory reservation of one scan, sort or sink, which is released on drop.
pub(crate) struct Memory {
    reservation: MemoryReservation,
    /// The size of the whole pool.
    limit: usize,
}

impl Memory {
    pub fn new(name: &str, pool: &Arc<dyn MemoryPool>) -> Self {
        let limit = if let MemoryLimit::Finite(limit) = pool.memory_limit() { limit } else { usize::MAX };
        Self { reservation: MemoryConsumer::new(name).register(pool), limit }
    }

    /// Tries to resize the reservation to `bytes`, for optional buffers. Returns `false` unless the bytes are free and
    /// a small part of the pool.
    pub fn ask(&self, bytes: usize) -> bool {
        self.is_ample(bytes) && self.reservation.try_resize(bytes).is_ok()
    }

    /// Whether `bytes` are a small part of the pool.
    pub fn is_ample(&self, bytes: usize) -> bool {
        bytes <= self.share()
    }

    /// Returns the most bytes to reserve for buffers that only improve speed or compression.
    fn share(&self) -> usize {
        self.limit / 4
    }

    /// Resizes the reservation to `bytes`, for buffers that are required.
    ///
    /// A sort takes all free memory, and spills only when a reservation is refused. So this overcommits a full pool,
    /// which makes the sort spill. Fails only if the whole pool is too small.
    pub fn need(&self, bytes: usize) -> Result<()> {
        if bytes > self.limit {
            return self.reservation.try_resize(bytes);
        }
        self.reservation.resize(bytes);
        Ok(())
    }
}

/// The bytes buffered by one file's writer, or by all the writers of a sink.
#[derive(Clone, Copy, Default)]
pub(super) struct Held {
    /// Rows that are not yet encoded. Ending the row group frees them.
    pub rows: usize,
    /// Encoded bytes that the store may not have yet.
    pub upload: usize,
}

/// The memory of a sink, which writes a file for each partition at once.
pub(super) struct Buffers {
    memory: Memory,
    total: Mutex<Held>,
}

impl Buffers {
    pub fn new(pool: &Arc<dyn MemoryPool>) -> Self {
        Self { memory: Memory::new("FloeSink", pool), total: Mutex::default() }
    }

    fn total(&self) -> MutexGuard<'_, Held> {
        self.total.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns how many bytes of rows a writer may buffer, given that it now buffers `held`.
    pub fn room_for(&self, held: Held) -> usize {
        self.memory.share().saturating_sub(self.total().rows - held.rows)
    }

    /// Records that a writer's buffers have changed from `held` to `now`, and resizes the reservation.
    pub fn update(&self, held: &mut Held, now: Held) -> Result<()> {
        let mut total = self.total();
        *total = Held { rows: total.rows - held.rows + now.rows, upload: total.upload - held.upload + now.upload };
        *held = now;
        self.memory.need(total.rows + total.upload)
    }
}
