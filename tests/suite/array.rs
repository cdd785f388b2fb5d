//! Encoded arrays, against Arrow's kernels on the plain ones.

use std::sync::Arc;

use arrow::array::*;
use arrow::compute::kernels::cmp;
use arrow::compute::{filter, take};
use arrow::datatypes::{Float32Type, Float64Type, Schema};
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use floe::array::{Comparison, EncodedArray, EncodedChunks, FloatType};
use floe::codec::Codec;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::ParquetRecordBatchReader;

use crate::support::tables::{Numbers, awkward, awkward32};
use crate::support::{assert_fails, collect};

fn check<T: FloatType>(encoded: &EncodedArray<T>, plain: &PrimitiveArray<T>) {
    let (len, mut numbers) = (plain.len(), Numbers(plain.len() as u64));
    assert_eq!((encoded.len(), encoded.null_count()), (len, plain.null_count()));
    assert_eq!(&encoded.decode().unwrap(), plain);
    assert_eq!(&encoded.iter().collect::<Result<PrimitiveArray<T>, _>>().unwrap(), plain);
    assert_fails(encoded.get(len), "out of bounds");
    assert_fails(encoded.take(&Int32Array::from(vec![-1])), "out of bounds");
    assert_fails(encoded.filter(&BooleanArray::from(vec![true; len + 1])), "cannot filter");
    if len == 0 {
        return;
    }

    let indices: UInt32Array = (0..200).map(|i| (i % 9 != 0).then(|| numbers.below(len as u64) as u32)).collect();
    let expected = take(plain, &indices, None).unwrap();
    assert_eq!(&encoded.take(&indices).unwrap(), expected.as_primitive());
    let points: PrimitiveArray<T> = indices.iter().map(|index| encoded.get(index? as usize).unwrap()).collect();
    assert_eq!(&points, expected.as_primitive());
    for rarity in [2, 500] {
        let mask: BooleanArray = (0..len).map(|i| (i % 7 != 0).then(|| numbers.below(rarity) == 0)).collect();
        assert_eq!(&encoded.filter(&mask).unwrap(), filter(plain, &mask).unwrap().as_primitive());
    }

    type Kernel = fn(&dyn Datum, &dyn Datum) -> Result<BooleanArray, arrow::error::ArrowError>;
    use Comparison::*;
    let kernels: [(_, Kernel); 6] =
        [(Eq, cmp::eq), (NotEq, cmp::neq), (Lt, cmp::lt), (LtEq, cmp::lt_eq), (Gt, cmp::gt), (GtEq, cmp::gt_eq)];
    for value in points.iter().flatten().take(2).chain([T::Native::default()]) {
        for (comparison, kernel) in kernels {
            let expected = kernel(plain, &PrimitiveArray::<T>::new_scalar(value)).unwrap();
            assert_eq!(encoded.compare(comparison, value).unwrap(), expected, "{comparison:?} {value:?}");
        }
    }
}

fn check_with_slices<T: FloatType>(plain: &PrimitiveArray<T>, codec: Codec) {
    let encoded = EncodedArray::encode(plain, codec).unwrap();
    check(&encoded, plain);
    let (offset, len) = (plain.len() / 3, plain.len() - plain.len() / 3);
    check(
        &encoded.slice(offset, len).slice(len / 9, len - len / 9),
        &plain.slice(offset, len).slice(len / 9, len - len / 9),
    );
    check(&encoded.slice(offset, 0), &plain.slice(offset, 0));
}

#[test]
fn every_codec_reads_as_the_plain_array_does() {
    for &codec in Codec::ALL {
        for len in [0, 1, 3000] {
            check_with_slices(&awkward(1, len + 5).slice(5, len), codec);
            check_with_slices(&awkward32(2, len), codec);
        }
        check_with_slices(&Float64Array::new_null(70), codec);
    }
}

#[test]
fn an_array_of_several_chunks_reads_across_their_edges() {
    check_with_slices(&awkward(3, 300_000), Codec::Strata);
}

#[test]
fn a_lossy_array_stays_within_its_bound_and_keeps_the_rest() {
    let plain = awkward32(4, 5000);
    let decoded = EncodedArray::encode_within(&plain, 0.25).unwrap().decode().unwrap();
    assert_eq!(decoded.nulls(), plain.nulls());
    assert_ne!(decoded, plain);
    for (a, b) in plain.iter().flatten().zip(decoded.iter().flatten()) {
        assert!(a.to_bits() == b.to_bits() || (f64::from(a) - f64::from(b)).abs() <= 0.25, "{a} became {b}");
    }
    assert_fails(EncodedArray::encode_within(&plain.slice(0, 0), 0.0), "positive and finite");
}

fn through_ipc(batch: &RecordBatch) -> RecordBatch {
    let mut writer = StreamWriter::try_new(Vec::new(), &batch.schema()).unwrap();
    writer.write(batch).unwrap();
    collect(StreamReader::try_new(&writer.into_inner().unwrap()[..], None).unwrap())
}

fn through_parquet(batch: &RecordBatch) -> RecordBatch {
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap();
    writer.write(batch).unwrap();
    collect(ParquetRecordBatchReader::try_new(bytes::Bytes::from(writer.into_inner().unwrap()), 1024).unwrap())
}

#[test]
fn chunks_come_back_from_ipc_and_parquet() {
    fn round_trip<T: FloatType>(plain: &PrimitiveArray<T>, codec: Codec) {
        let (field, chunks) = EncodedArray::encode(plain, codec).unwrap().slice(9, plain.len() - 9).to_chunks("v");
        let batch = RecordBatch::try_new(Arc::new(Schema::new(vec![field])), vec![Arc::new(chunks)]).unwrap();
        for batch in [through_ipc(&batch), through_parquet(&batch)] {
            let field = batch.schema_ref().field(0);
            assert!(field.try_extension_type::<EncodedChunks>().is_ok());
            let back = EncodedArray::<T>::from_chunks(field, batch.column(0)).unwrap();
            assert_eq!(back.decode().unwrap(), plain.slice(9, plain.len() - 9), "{codec}");
        }
    }
    for &codec in Codec::ALL {
        round_trip(&awkward(5, 2500), codec);
        round_trip(&awkward32(6, 2500), codec);
    }
    round_trip(&awkward(7, 140_000), Codec::Strata);
}

#[test]
fn damaged_or_mistyped_chunks_are_refused() {
    let (field, chunks) = EncodedArray::encode(&awkward(8, 100), Codec::Strata).unwrap().to_chunks("v");
    assert_fails(EncodedArray::<Float32Type>::from_chunks(&field, &chunks), "hold Float64");
    for at in 0..chunks.value(0).len() {
        let mut bytes = chunks.value(0).to_vec();
        bytes[at] ^= 4;
        let damaged = BinaryArray::from_vec(vec![&bytes]);
        assert_fails(EncodedArray::<Float64Type>::from_chunks(&field, &damaged), "chunk 0: damaged");
    }
}
