//! The native side of `floe.EncodedArray`.

use arrow::array::{Int64Array, LargeBinaryArray, PrimitiveArray};
use arrow::datatypes::{Float32Type, Float64Type};
use floe::array::{EncodedArray, FloatType};
use floe::codec::{Codec, Goal};
use floe::{Error, Result};
use numpy::{Element, IntoPyArray, PyReadonlyArray1};
use pyo3::exceptions::PyIndexError;
use pyo3::prelude::*;

use crate::error::raise;

enum Floats {
    Double(EncodedArray<Float64Type>),
    Single(EncodedArray<Float32Type>),
}

/// Evaluates `$body` with `$array` as whichever array `$floats` holds.
macro_rules! either {
    ($floats:expr, $array:ident => $body:expr) => {
        match $floats {
            Floats::Double($array) => $body,
            Floats::Single($array) => $body,
        }
    };
}

#[pyclass(frozen, module = "floe._floe")]
pub struct Encoded(Floats);

fn encode<T>(values: &PyReadonlyArray1<'_, T::Native>, codec: &str, max_error: Option<f64>) -> PyResult<EncodedArray<T>>
where
    T: FloatType<Native: Element>,
{
    // Copy the values, because another thread may change the array once the GIL is released.
    let plain = PrimitiveArray::<T>::new(values.as_slice()?.to_vec().into(), None);
    let encode = || match (Codec::from_name(codec), max_error) {
        (None, _) if codec != "auto" => {
            Err(Error::InvalidArgument(format!("unknown codec {codec:?}; see floe.CODECS")))
        }
        (None | Some(Codec::Neats), Some(max_error)) => EncodedArray::encode_within(&plain, max_error),
        (Some(_), Some(_)) => {
            Err(Error::InvalidArgument(format!("a maximum error needs the neats codec, not {codec}")))
        }
        (Some(codec), None) => EncodedArray::encode(&plain, codec),
        (None, None) => EncodedArray::encode_for(&plain, Goal::Balanced),
    };
    values.py().detach(encode).map_err(raise)
}

fn to_numpy<T>(py: Python<'_>, read: impl FnOnce() -> Result<PrimitiveArray<T>> + Send) -> PyResult<Bound<'_, PyAny>>
where
    T: FloatType<Native: Element>,
{
    let values = py.detach(|| read().map(|array| Vec::from(array.into_parts().1))).map_err(raise)?;
    Ok(values.into_pyarray(py).into_any())
}

/// Serialises `array` as one byte for the width of a value, and then each chunk of the extension type, prefixed by its
/// length as a `u32`.
fn serialise<T: FloatType>(array: &EncodedArray<T>) -> Vec<u8> {
    let mut bytes = vec![size_of::<T::Native>() as u8];
    for chunk in array.to_chunks("").1.iter().flatten().chain([&[][..]]) {
        bytes.extend((chunk.len() as u32).to_le_bytes());
        bytes.extend(chunk);
    }
    bytes
}

fn malformed() -> Error {
    Error::InvalidInput("the bytes are not those of an encoded array, or not all of them".into())
}

/// Parses the chunks that `serialise` wrote. An empty chunk marks the end, so that truncation is detected.
fn deserialise<T: FloatType>(mut bytes: &[u8]) -> Result<EncodedArray<T>> {
    let mut chunks = Vec::new();
    while bytes != [0; 4] {
        let (len, rest) = bytes.split_first_chunk().ok_or_else(malformed)?;
        let chunk;
        (chunk, bytes) = rest.split_at_checked(u32::from_le_bytes(*len) as usize).ok_or_else(malformed)?;
        chunks.push(chunk);
    }
    let (field, _) = EncodedArray::<T>::encode(&PrimitiveArray::new_null(0), Codec::Strata)?.to_chunks("");
    EncodedArray::from_chunks(&field, &LargeBinaryArray::from_vec(chunks))
}

#[pymethods]
impl Encoded {
    #[new]
    fn new(values: &Bound<'_, PyAny>, codec: &str, max_error: Option<f64>) -> PyResult<Self> {
        Ok(Self(match values.extract::<PyReadonlyArray1<'_, f32>>() {
            Ok(singles) => Floats::Single(encode(&singles, codec, max_error)?),
            Err(_) => Floats::Double(encode(&values.extract()?, codec, max_error)?),
        }))
    }

    #[staticmethod]
    fn from_bytes(py: Python<'_>, data: &[u8]) -> PyResult<Self> {
        let read = || match data {
            [8, rest @ ..] => deserialise(rest).map(Floats::Double),
            [4, rest @ ..] => deserialise(rest).map(Floats::Single),
            _ => Err(malformed()),
        };
        py.detach(read).map(Self).map_err(raise)
    }

    fn to_bytes(&self, py: Python<'_>) -> Vec<u8> {
        py.detach(|| either!(&self.0, array => serialise(array)))
    }

    #[getter]
    fn dtype(&self) -> &'static str {
        if matches!(self.0, Floats::Double(_)) { "float64" } else { "float32" }
    }

    #[getter]
    fn nbytes(&self) -> usize {
        either!(&self.0, array => array.size())
    }

    fn __len__(&self) -> usize {
        either!(&self.0, array => array.len())
    }

    fn decode<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        either!(&self.0, array => to_numpy(py, || array.decode()))
    }

    fn slice(&self, offset: usize, len: usize) -> PyResult<Self> {
        match &self.0 {
            _ if offset.saturating_add(len) > self.__len__() => {
                Err(PyIndexError::new_err("the slice is out of bounds"))
            }
            Floats::Double(array) => Ok(Self(Floats::Double(array.slice(offset, len)))),
            Floats::Single(array) => Ok(Self(Floats::Single(array.slice(offset, len)))),
        }
    }

    fn take<'py>(&self, positions: PyReadonlyArray1<'py, i64>) -> PyResult<Bound<'py, PyAny>> {
        let indices = Int64Array::from(positions.as_slice()?.to_vec());
        either!(&self.0, array => to_numpy(positions.py(), || array.take(&indices)))
    }
}
