//! Converts Arrow numbers to *words*, the `f64` and `i64` that codecs take, and back.

use std::sync::Arc;

use arrow::array::{Array, ArrayData, ArrayRef, AsArray, BooleanArray, Float32Array, Float64Array, make_array};
use arrow::buffer::{BooleanBuffer, Buffer, NullBuffer};
use arrow::datatypes::{ArrowNativeType, DataType, Decimal128Type};

use super::layout::Layout;
use crate::codec::kernels::{gather, vectorised};
use crate::codec::value::{Word, narrow, widen};
use crate::codec::{Chunk, Codec};
use crate::error::{Error, Result};

/// Flipping the top bit turns `u64` order into `i64` order.
const TOP_BIT: u64 = 1 << 63;

/// Numbers as codecs take them.
#[derive(Clone, Debug)]
pub(crate) enum Words {
    Floats(Vec<f64>),
    Integers(Vec<i64>),
}

/// What a read of a leaf gives for each row.
pub(crate) enum Values {
    Wide(Words),
    /// The bits of a 32-bit type, or positions in a dictionary.
    Narrow(Vec<u32>),
}

impl Values {
    /// The values at `positions`.
    pub fn gather(&self, positions: &[u32]) -> Self {
        match self {
            Self::Wide(words) => Self::Wide(words.gather(positions)),
            Self::Narrow(values) => Self::Narrow(gather(values, positions)),
        }
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Wide(words) => words.len(),
            Self::Narrow(values) => values.len(),
        }
    }

    /// Converts the values to 32-bit positions. A value that does not fit becomes `u32::MAX`, which is out of range for
    /// any chunk.
    pub fn into_positions(self) -> Vec<u32> {
        match self {
            Self::Wide(words) => {
                words.into_integers().iter().map(|&word| word.try_into().unwrap_or(u32::MAX)).collect()
            }
            Self::Narrow(positions) => positions,
        }
    }

    pub fn into_array(self, data_type: &DataType, nulls: Option<NullBuffer>) -> Result<ArrayRef> {
        match self {
            Self::Wide(words) => words.into_array(data_type, nulls),
            Self::Narrow(values) => primitive(data_type, values.len(), Buffer::from_vec(values), nulls),
        }
    }
}

fn primitive(data_type: &DataType, len: usize, values: Buffer, nulls: Option<NullBuffer>) -> Result<ArrayRef> {
    Ok(make_array(ArrayData::builder(data_type.clone()).len(len).add_buffer(values).nulls(nulls).build()?))
}

/// Evaluates `$body` with `$inner` bound to the vector in `$words`, whichever kind that has.
macro_rules! each_kind {
    ($words:expr, $inner:ident => $body:expr) => {
        match $words {
            $crate::column::words::Words::Floats($inner) => $body,
            $crate::column::words::Words::Integers($inner) => $body,
        }
    };
}

/// Like `each_kind!`, where `$body` makes words of the same kind.
macro_rules! map_words {
    ($words:expr, $inner:ident => $body:expr) => {
        match $words {
            $crate::column::words::Words::Floats($inner) => $crate::column::words::Words::Floats($body),
            $crate::column::words::Words::Integers($inner) => $crate::column::words::Words::Integers($body),
        }
    };
}

pub(super) use {each_kind, map_words};

/// The values of `arrays`, nulls left out.
fn collect<N: ArrowNativeType, W>(arrays: &[ArrayRef], to_word: impl Fn(N) -> W) -> Vec<W> {
    let mut words = Vec::with_capacity(arrays.iter().map(|array| array.len()).sum());
    for array in arrays {
        let data = array.to_data();
        let values = &data.buffer::<N>(0)[..array.len()];
        match array.nulls() {
            None => words.extend(values.iter().map(|&value| to_word(value))),
            Some(nulls) => words.extend(nulls.valid_indices().map(|row| to_word(values[row]))),
        }
    }
    words
}

impl Words {
    /// The values of `arrays`, whose layout is `Float` or `Integer`, nulls left out.
    pub fn from_arrays(data_type: &DataType, arrays: &[ArrayRef]) -> Result<Self> {
        Ok(Self::Integers(match data_type {
            DataType::Float64 => return Ok(Self::Floats(collect(arrays, |value: f64| value))),
            DataType::Float32 => return Ok(Self::Floats(collect(arrays, widen))),
            DataType::Boolean => arrays.iter().flat_map(|array| array.as_boolean()).flatten().map(i64::from).collect(),
            DataType::UInt8 => collect::<u8, _>(arrays, i64::from),
            DataType::UInt16 => collect::<u16, _>(arrays, i64::from),
            DataType::UInt32 => collect::<u32, _>(arrays, i64::from),
            DataType::UInt64 => collect(arrays, |value: u64| (value ^ TOP_BIT).cast_signed()),
            DataType::Decimal128(..) => {
                let values = arrays.iter().flat_map(|array| array.as_primitive::<Decimal128Type>()).flatten();
                let too_wide = |_| Error::InvalidInput(format!("a value has more digits than {data_type} allows"));
                values.map(i64::try_from).collect::<Result<_, _>>().map_err(too_wide)?
            }
            signed => match signed.primitive_width() {
                Some(1) => collect::<i8, _>(arrays, i64::from),
                Some(2) => collect::<i16, _>(arrays, i64::from),
                Some(4) => collect::<i32, _>(arrays, i64::from),
                _ => collect(arrays, |value: i64| value),
            },
        }))
    }

    /// The inverse of [`from_arrays`](Self::from_arrays), for words that have a slot for every row.
    pub fn into_array(self, data_type: &DataType, nulls: Option<NullBuffer>) -> Result<ArrayRef> {
        fn convert<N: ArrowNativeType>(words: &[i64], from_word: impl Fn(i64) -> N) -> Buffer {
            Buffer::from_vec(words.iter().map(|&word| from_word(word)).collect())
        }
        let words = match self {
            Self::Floats(words) if *data_type == DataType::Float32 => {
                let singles: Vec<f32> = vectorised(
                    #[inline(always)]
                    || words.iter().map(|&word| narrow(word)).collect(),
                );
                return Ok(Arc::new(Float32Array::try_new(singles.into(), nulls)?));
            }
            Self::Floats(words) => return Ok(Arc::new(Float64Array::try_new(words.into(), nulls)?)),
            Self::Integers(words) => words,
        };
        let len = words.len();
        let values = match (data_type, data_type.primitive_width()) {
            (DataType::Boolean, _) => {
                let pack = |words: &[i64]| {
                    words.iter().enumerate().fold(0, |bits, (i, &word)| bits | u64::from(word != 0) << i)
                };
                let mut bits = vec![0; len.div_ceil(64)];
                vectorised(
                    #[inline(always)]
                    || {
                        for (bits, words) in bits.iter_mut().zip(words.chunks(64)) {
                            *bits = pack(words).to_le();
                        }
                    },
                );
                return Ok(Arc::new(BooleanArray::new(BooleanBuffer::new(Buffer::from_vec(bits), 0, len), nulls)));
            }
            (DataType::UInt64, _) => convert(&words, |word| word.cast_unsigned() ^ TOP_BIT),
            (_, Some(1)) => convert(&words, |word| word as i8),
            (_, Some(2)) => convert(&words, |word| word as i16),
            (_, Some(4)) => convert(&words, |word| word as i32),
            (_, Some(16)) => convert(&words, i128::from),
            _ => Buffer::from_vec(words),
        };
        primitive(data_type, len, values, nulls)
    }

    pub fn zeros(layout: Layout, len: usize) -> Self {
        if layout == Layout::Float { Self::Floats(vec![0.0; len]) } else { Self::Integers(vec![0; len]) }
    }

    pub fn len(&self) -> usize {
        each_kind!(self, words => words.len())
    }

    /// The words at `positions`.
    pub fn gather(&self, positions: &[u32]) -> Self {
        map_words!(self, words => gather(words, positions))
    }

    pub fn same_bits(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Floats(own), Self::Floats(other)) => {
                own.iter().map(|own| own.to_bits()).eq(other.iter().map(|other| other.to_bits()))
            }
            (Self::Integers(own), Self::Integers(other)) => own == other,
            _ => false,
        }
    }

    /// Returns the size of these words under Strata, in bits. Meant for samples, since it encodes them.
    pub fn strata_bits(&self) -> Result<usize> {
        Ok(8 * each_kind!(self, words => Chunk::encode(words, Codec::Strata)?.size()))
    }

    /// The integers, of a chunk that is known to have them.
    pub fn into_integers(self) -> Vec<i64> {
        match self {
            Self::Floats(words) => words.into_iter().map(Word::key).collect(),
            Self::Integers(words) => words,
        }
    }

    /// The [`Word::key`] of the word at `position`.
    pub fn key(&self, position: usize) -> i64 {
        each_kind!(self, words => words[position].key())
    }
}
