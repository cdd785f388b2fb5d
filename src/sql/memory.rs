//! Counts buffers against DataFusion's memory pool.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use datafusion::error::Result;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryLimit, MemoryPool, MemoryReservation};

/// The memory of one scan, sort or sink. It is given back when this is dropped.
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

    /// Reserves `bytes` in all, which the work would be better for, if they are free and a small part of the pool.
    pub fn ask(&self, bytes: usize) -> bool {
        self.is_ample(bytes) && self.reservation.try_resize(bytes).is_ok()
    }

    /// Whether `bytes` are a small part of the pool.
    pub fn is_ample(&self, bytes: usize) -> bool {
        bytes <= self.share()
    }

    /// The most to keep for the sake of speed or compression.
    fn share(&self) -> usize {
        self.limit / 4
    }

    /// Reserves `bytes` in all, which the work cannot do without.
    ///
    /// A sort takes whatever is free, and spills only when it is refused. So a full pool is overdrawn, which makes the
    /// sort spill. It is an error only if the whole pool is too small.
    pub fn need(&self, bytes: usize) -> Result<()> {
        if bytes > self.limit {
            return self.reservation.try_resize(bytes);
        }
        self.reservation.resize(bytes);
        Ok(())
    }
}

/// What the writer of one file holds, or those of all a sink's files, in bytes.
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

    /// The most bytes of rows that a writer may keep, which now has `held`.
    pub fn room_for(&self, held: Held) -> usize {
        self.memory.share().saturating_sub(self.total().rows - held.rows)
    }

    /// Records that a writer which had `held` has `now`.
    pub fn update(&self, held: &mut Held, now: Held) -> Result<()> {
        let mut total = self.total();
        *total = Held { rows: total.rows - held.rows + now.rows, upload: total.upload - held.upload + now.upload };
        *held = now;
        self.memory.need(total.rows + total.upload)
    }
}
