//! The `floe._floe` extension module. `python/floe` holds the public Python API, and this module's type stubs.

mod batches;
mod convert;
mod encoded;
mod error;
mod host_functions;
mod import;
mod live;
mod provider;
mod pushdown;
mod query;
mod scan;
mod signals;
mod table;

use floe::codec::Codec;
use pyo3::prelude::*;
use pyo3::types::PyTuple;

/// The system allocator returns freed batches to the OS at once, so a scan spends a third of its time in page faults.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[pymodule]
fn _floe(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("CODECS", PyTuple::new(module.py(), Codec::ALL.iter().map(|codec| codec.name()))?)?;
    module.add("DamagedLogError", module.py().get_type::<error::DamagedLogError>())?;
    module.add("FloeError", module.py().get_type::<error::FloeError>())?;
    module.add("FloeWarning", module.py().get_type::<error::FloeWarning>())?;
    module.add_class::<batches::Piece>()?;
    module.add_class::<batches::Pieces>()?;
    module.add_class::<encoded::Encoded>()?;
    module.add_class::<pushdown::Pushdown>()?;
    module.add_class::<query::Query>()?;
    module.add_class::<scan::Scan>()?;
    module.add_class::<table::Table>()?;
    module.add_function(wrap_pyfunction!(live::append, module)?)?;
    module.add_function(wrap_pyfunction!(live::compact, module)?)?;
    module.add_function(wrap_pyfunction!(convert::command, module)?)?;
    module.add_function(wrap_pyfunction!(convert::convert, module)?)?;
    module.add_function(wrap_pyfunction!(convert::inspect, module)?)?;
    module.add_function(wrap_pyfunction!(convert::write, module)?)
}
