//! The Arrow extension type that carries encoded arrays through record batches, IPC and Parquet.

use arrow::array::{Array, AsArray, LargeBinaryArray};
use arrow::buffer::Buffer;
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field};
use arrow::error::ArrowError;
use arrow_schema::extension::ExtensionType;
use bytes::Bytes;

use super::checksum;
use super::encoded::{ArrayChunk, EncodedArray, FloatType};
use crate::codec::error::ensure;
use crate::codec::wire::{Cursor, Put};
use crate::codec::{Codec, MAX_CHUNK_LEN};
use crate::column::layout::Layout;
use crate::column::shape::Shape;
use crate::column::tree::Version;
use crate::error::{At, Error, Result};

const VERSION: u8 = 1;
const VALUE_TYPES: [(&str, DataType); 2] = [("float64", DataType::Float64), ("float32", DataType::Float32)];

/// The Arrow extension type `floe.encoded`: a binary column in which each row is one encoded chunk with its checksum.
///
/// [`EncodedArray::to_chunks`] makes such a column, and [`EncodedArray::from_chunks`] reads one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct EncodedChunks {
    value_type: DataType,
}

impl ExtensionType for EncodedChunks {
    const NAME: &'static str = "floe.encoded";

    /// The type of the decoded values.
    type Metadata = DataType;

    fn metadata(&self) -> &DataType {
        &self.value_type
    }

    fn serialize_metadata(&self) -> Option<String> {
        VALUE_TYPES.into_iter().find(|(_, known)| *known == self.value_type).map(|(name, _)| name.to_owned())
    }

    fn deserialize_metadata(metadata: Option<&str>) -> Result<DataType, ArrowError> {
        let known = VALUE_TYPES.into_iter().find(|(name, _)| Some(*name) == metadata);
        known.map(|(_, data_type)| data_type).ok_or_else(|| refuse("values", metadata))
    }

    fn supports_data_type(&self, data_type: &DataType) -> Result<(), ArrowError> {
        match data_type {
            DataType::Binary | DataType::LargeBinary | DataType::BinaryView => Ok(()),
            other => Err(refuse("storage", other)),
        }
    }

    fn try_new(data_type: &DataType, value_type: DataType) -> Result<Self, ArrowError> {
        let extension = Self { value_type };
        extension.serialize_metadata().ok_or_else(|| refuse("values", &extension.value_type))?;
        extension.supports_data_type(data_type).map(|()| extension)
    }
}

fn refuse(role: &str, found: impl std::fmt::Debug) -> ArrowError {
    ArrowError::InvalidArgumentError(format!("{} cannot have {role} of type {found:?}", EncodedChunks::NAME))
}

impl<T: FloatType> EncodedArray<T> {
    /// Serialises the array as a binary column with a row for each chunk. Returns a field called `name`, of the
    /// extension type [`EncodedChunks`], and the column.
    ///
    /// A slice stores the whole of each chunk that it overlaps.
    pub fn to_chunks(&self, name: &str) -> (Field, LargeBinaryArray) {
        let field = Field::new(name, DataType::LargeBinary, false);
        let chunks = LargeBinaryArray::from_iter_values(self.pieces.iter().map(serialise::<T>));
        (field.with_extension_type(EncodedChunks { value_type: T::DATA_TYPE }), chunks)
    }

    /// Deserialises a column that [`to_chunks`](Self::to_chunks) wrote. The array shares the column's bytes.
    ///
    /// # Errors
    ///
    /// Fails if `field` is not of the extension type [`EncodedChunks`] with values of type `T`, if `chunks` is not
    /// binary, or if a chunk is malformed or fails its checksum.
    pub fn from_chunks(field: &Field, chunks: &dyn Array) -> Result<Self> {
        let extension: EncodedChunks = field.try_extension_type()?;
        extension.supports_data_type(chunks.data_type())?;
        if extension.value_type != T::DATA_TYPE {
            return Err(Error::InvalidArgument(format!(
                "the chunks hold {}, not {}",
                extension.value_type,
                T::DATA_TYPE
            )));
        }
        let chunks = cast(chunks, &DataType::LargeBinary)?;
        let chunks = chunks.as_binary::<i64>();
        let bytes = Bytes::from_owner(Shared(chunks.values().clone()));
        let open = |(number, chunk): (usize, Option<&[u8]>)| {
            deserialise::<T>(bytes.slice_ref(chunk.unwrap_or_default())).at(format_args!("chunk {number}"))
        };
        chunks.iter().enumerate().map(open).collect::<Result<_>>().map(Self::new)
    }
}

/// Lends an Arrow buffer to [`Bytes`].
struct Shared(Buffer);

impl AsRef<[u8]> for Shared {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

fn width<T: FloatType>() -> u8 {
    size_of::<T::Native>() as u8
}

fn serialise<T: FloatType>(piece: &ArrayChunk) -> Vec<u8> {
    let shape = piece.head.shape;
    let mut bytes = vec![VERSION, width::<T>(), shape.codec.id()];
    [shape.rows, shape.nulls, piece.rows.start, piece.rows.len()].into_iter().for_each(|len| bytes.put_len(len));
    bytes.put_blob(&piece.head_bytes);
    bytes.put_blob(&piece.body[0].bytes);
    checksum::seal(bytes)
}

fn deserialise<T: FloatType>(bytes: Bytes) -> Result<ArrayChunk> {
    let mut cursor = Cursor::new(bytes.slice_ref(checksum::unseal(&bytes)?));
    let [version, value_width, codec] = cursor.array()?;
    if version != VERSION {
        return Err(Error::UnknownVersion(version.into()));
    }
    ensure(value_width == width::<T>(), "the chunk holds another type of value")?;
    let rows = cursor.len(MAX_CHUNK_LEN)?;
    let shape = Shape::new(Version::One, Layout::Float, Codec::from_id(codec)?, rows, cursor.len(rows)?);
    let start = cursor.len(rows)?;
    let end = start + cursor.len(rows - start)?;
    let piece = ArrayChunk::open::<T>(shape, cursor.blob()?, cursor.blob()?)?;
    cursor.finish()?;
    Ok(ArrayChunk { rows: start..end, ..piece })
}
