//! The native part of the Python package. `python/floe` holds the part that users see, and this module's type stubs.

mod encoded;
mod error;
mod provider;
mod table;
mod write;

use floe::codec::Codec;
use pyo3::prelude::*;
use pyo3::types::PyTuple;

#[pymodule]
fn _floe(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("CODECS", PyTuple::new(module.py(), Codec::ALL.iter().map(|codec| codec.name()))?)?;
    module.add("FloeError", module.py().get_type::<error::FloeError>())?;
    module.add_class::<encoded::Encoded>()?;
    module.add_class::<table::Scan>()?;
    module.add_class::<table::Table>()?;
    module.add_function(wrap_pyfunction!(write::write, module)?)
}
