//! Decodes each row group with the ordinary reader before it is written, and compares it with its input.
//!
//! A bug in an encoder or in the reader then fails the write, while the user still has the source data.

use std::sync::Arc;

use arrow::array::RecordBatch;
use bytes::Bytes;

use super::encode::StoredGroup;
use crate::codec::wire::Put;
use crate::column::compare::Comparison;
use crate::column::read::Hidden;
use crate::error::{At, Error, Result};
use crate::file::frame::ROW_GROUP;
use crate::file::read::group::{End, GroupScan};
use crate::file::read::projection::Projection;
use crate::file::table::Table;
use crate::file::{FileMetadata, FloeFile, descriptor, frame};

/// Rows decoded at a time.
const STRIP: usize = 8192;

/// Fails unless `stored` decodes to `batches`. `tolerances` has the maximum error of each lossy node.
pub(super) fn check(
    table: &Table,
    tolerances: &[Option<f64>],
    stored: &StoredGroup,
    batches: &[RecordBatch],
) -> Result<()> {
    compare(&as_file(table, stored)?, tolerances, batches)
        .at("the rows did not read back as they were written, which is a bug in Floe; keep their source")
}

/// Opens the row group as an in-memory file, without a header or footer.
fn as_file(table: &Table, stored: &StoredGroup) -> Result<FloeFile> {
    let mut descriptor = Vec::new();
    descriptor.put_varint(0);
    descriptor.extend_from_slice(&stored.description);
    let bytes = Bytes::from([&frame::encode(ROW_GROUP, &descriptor)?[..], &stored.bytes].concat());
    let mut metadata = FileMetadata::without_rows(table.clone(), bytes.len() as u64);
    metadata.groups.push(descriptor::decode(descriptor.into(), table, 0)?);
    Ok(FloeFile::new(Arc::new(bytes), metadata))
}

fn compare(file: &FloeFile, tolerances: &[Option<f64>], batches: &[RecordBatch]) -> Result<()> {
    let tree = file.metadata.tree();
    let projection = Projection::new(file.schema(), (0..tree.columns()).collect(), Hidden::Zeros)?;
    let (mut scan, comparison) = (GroupScan::new(file, 0, &projection.into(), [])?, Comparison { tree, tolerances });
    scan.expect_to_finish(1, STRIP);
    for written in batches {
        let mut row = 0;
        while row < written.num_rows() {
            let read = scan.next_batch(STRIP.min(written.num_rows() - row), End::Front)?;
            let read = read.ok_or(Error::corrupt("rows are missing"))?;
            for (column, (written, read)) in written.columns().iter().zip(read.columns()).enumerate() {
                if !comparison.agree(column, &written.slice(row, read.len()), read).at(tree.name(column))? {
                    return Err(Error::corrupt("a value differs")).at(tree.name(column));
                }
            }
            row += read.num_rows();
        }
    }
    scan.next_batch(1, End::Front)?.map_or(Ok(()), |_| Err(Error::corrupt("there are too many rows")))
}

#[cfg(test)]
mod tests {
    use arrow::array::{ArrayRef, Float64Array};

    use super::super::buffer::Group;
    use super::super::encode::Encoder;
    use super::*;
    use crate::file::WriterOptions;

    #[test]
    fn a_row_group_that_holds_other_rows_or_is_damaged_is_refused() {
        let batch = |values: &[f64]| {
            RecordBatch::try_from_iter([("v", Arc::new(Float64Array::from(values.to_vec())) as ArrayRef)]).unwrap()
        };
        let written = batch(&[1.5, 0.0, 7.25]);
        let table = Table::new(written.schema(), Default::default()).unwrap();
        let encoder = Encoder::new(table.clone(), WriterOptions::new().plan(&table.tree).unwrap());
        let mut stored =
            encoder.encode(Group { batches: vec![written.clone()], rows: 3, bytes: 24, section_rows: 3 }).unwrap();
        for other in [&[1.5, -0.0, 7.25][..], &[1.5, 0.0], &[1.5, 0.0, 7.25, 1.0]] {
            assert!(
                check(&table, &[None], &stored, &[batch(other)]).unwrap_err().to_string().contains("did not read back")
            );
        }
        *stored.bytes.last_mut().unwrap() ^= 1;
        assert!(check(&table, &[None], &stored, &[written]).is_err());
    }
}
