//! The session's default memory limit, under which a large sort or grouping spills rather than exhausts the machine.

use std::sync::Arc;

use datafusion::execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};
use sysinfo::{MemoryRefreshKind, RefreshKind, System};

use crate::error::Result;

/// The pool's share of the machine's memory. The rest is for caches, the host, and the batches that no operator reports.
const SHARE: f64 = 0.5;

/// The machine's memory, or the container's if that is less. `None` where the system does not tell.
fn available() -> Option<usize> {
    let system =
        System::new_with_specifics(RefreshKind::nothing().with_memory(MemoryRefreshKind::nothing().with_ram()));
    let total = Some(system.total_memory()).filter(|&total| total > 0)?;
    system.cgroup_limits().map_or(total, |limits| limits.total_memory.min(total)).try_into().ok()
}

/// `environment` with the default limit, and none on the size of what spills.
pub(super) fn limit(environment: &RuntimeEnv) -> Result<Arc<RuntimeEnv>> {
    let builder = RuntimeEnvBuilder::from_runtime_env(environment).with_max_temp_directory_size(u64::MAX);
    Ok(available().into_iter().fold(builder, |builder, bytes| builder.with_memory_limit(bytes, SHARE)).build_arc()?)
}
