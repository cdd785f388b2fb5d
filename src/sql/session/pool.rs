//! The session's default memory limit, under which a large sort or grouping spills rather than exhausts the machine.

use std::fmt;
use std::sync::Arc;

use datafusion::execution::SessionStateBuilder;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryLimit, MemoryPool, MemoryReservation};
use datafusion::execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};
use datafusion::prelude::SessionContext;
use sysinfo::{MemoryRefreshKind, RefreshKind, System};

use crate::error::Result;

/// The pool's share of the machine's memory. The rest is for caches, the application, and untracked batches.
const SHARE: f64 = 0.5;

/// Returns the machine's memory, or the cgroup's limit if that is less. `None` if the system reports no size.
fn available() -> Option<usize> {
    let system =
        System::new_with_specifics(RefreshKind::nothing().with_memory(MemoryRefreshKind::nothing().with_ram()));
    let total = Some(system.total_memory()).filter(|&total| total > 0)?;
    system.cgroup_limits().map_or(total, |limits| limits.total_memory.min(total)).try_into().ok()
}

/// Returns `environment` with the default memory limit, and with no limit on the size of spill files.
pub(super) fn limit(environment: &RuntimeEnv) -> Result<Arc<RuntimeEnv>> {
    let builder = RuntimeEnvBuilder::from_runtime_env(environment).with_max_temp_directory_size(u64::MAX);
    with_allowance(
        &available().into_iter().fold(builder, |builder, bytes| builder.with_memory_limit(bytes, SHARE)).build()?,
    )
}

fn with_allowance(environment: &RuntimeEnv) -> Result<Arc<RuntimeEnv>> {
    let pool = Arc::new(AllowancePool(environment.memory_pool.clone()));
    Ok(RuntimeEnvBuilder::from_runtime_env(environment).with_memory_pool(pool).build_arc()?)
}

/// Wraps the plain pool that `SET datafusion.runtime.memory_limit` has given `session`.
pub(in crate::sql) fn wrap_new_pool(session: &SessionContext) -> Result<()> {
    let shared = session.state_ref();
    let mut state = shared.write();
    let environment = with_allowance(state.runtime_env())?;
    *state = SessionStateBuilder::from(state.clone()).with_runtime_env(environment).build();
    Ok(())
}

/// Wraps a memory pool, and lets an operator that can spill exceed the limit by a small allowance.
///
/// A grouping that merges its spilled runs takes all the free memory. It then needs a little more for the merged
/// groups, and would fail without this.
#[derive(Debug)]
struct AllowancePool(Arc<dyn MemoryPool>);

impl AllowancePool {
    fn allowance(&self) -> usize {
        match self.0.memory_limit() {
            MemoryLimit::Finite(limit) => (limit / 64).clamp(4 << 20, 64 << 20),
            _ => 0,
        }
    }
}

impl fmt::Display for AllowancePool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl MemoryPool for AllowancePool {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn register(&self, consumer: &MemoryConsumer) {
        self.0.register(consumer);
    }

    fn unregister(&self, consumer: &MemoryConsumer) {
        self.0.unregister(consumer);
    }

    fn grow(&self, reservation: &MemoryReservation, additional: usize) {
        self.0.grow(reservation, additional);
    }

    fn shrink(&self, reservation: &MemoryReservation, shrink: usize) {
        self.0.shrink(reservation, shrink);
    }

    fn try_grow(&self, reservation: &MemoryReservation, additional: usize) -> datafusion::error::Result<()> {
        if reservation.consumer().can_spill() && reservation.size().saturating_add(additional) <= self.allowance() {
            self.0.grow(reservation, additional);
            return Ok(());
        }
        self.0.try_grow(reservation, additional)
    }

    fn reserved(&self) -> usize {
        self.0.reserved()
    }

    fn memory_limit(&self) -> MemoryLimit {
        self.0.memory_limit()
    }
}
