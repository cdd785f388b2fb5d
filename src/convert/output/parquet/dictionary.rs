//! Writes a Parquet column chunk whose dictionary page is the Arrow column's own dictionary.
//!
//! pyarrow and pandas read the categories from that page. The `parquet` crate would build its own dictionary, of the
//! values that occur in order of first appearance, and cannot be given one.

use std::io::Write;

use arrow::array::Array;
use arrow::datatypes::DataType;
use bytes::Bytes;
use parquet::basic::{Compression, Encoding, ZstdLevel};
use parquet::column::page::{CompressedPage, Page, PageWriter};
use parquet::column::writer::ColumnCloseResult;
use parquet::file::metadata::{ColumnChunkMetaData, OffsetIndexBuilder};
use parquet::file::statistics::Statistics;
use parquet::file::writer::{SerializedPageWriter, SerializedRowGroupWriter, TrackedWrite};
use parquet::schema::types::ColumnDescPtr;

use super::ZSTD_LEVEL;
use super::levels::Way;
use crate::codec::wire::Put;
use crate::column::bytes_at;
use crate::column::categories::Categories;
use crate::error::Result;

const PAGE_ROWS: usize = 20_000;
/// A longer value is left out of the statistics.
const LONGEST_BOUND: usize = 256;

pub(super) struct DictionaryChunk {
    column: ColumnDescPtr,
    categories: Categories,
    /// Whether a row has each category.
    used: Vec<bool>,
    /// The data pages, each with its number of rows.
    pages: Vec<(CompressedPage, usize)>,
    nulls: u64,
    /// The approximate size in bytes of the pages and the categories.
    pub memory: usize,
}

/// Appends `numbers` as one bit-packed run of Parquet's hybrid encoding. zstd finds the repeats.
fn pack(numbers: &[u32], width: u32, out: &mut Vec<u8>) {
    if numbers.is_empty() {
        return;
    }
    out.put_len(numbers.len().div_ceil(8) << 1 | 1);
    let (mut bits, mut len) = (0u64, 0);
    for &number in numbers.iter().chain(std::iter::repeat(&0)).take(numbers.len().next_multiple_of(8)) {
        (bits, len) = (bits | u64::from(number) << len, len + width);
        while len >= 8 {
            out.push(bits as u8);
            (bits, len) = (bits >> 8, len - 8);
        }
    }
}

fn width(most: usize) -> u32 {
    (usize::BITS - most.leading_zeros()).max(1)
}

fn compress(plain: &[u8], page: impl FnOnce(Bytes) -> Page) -> Result<CompressedPage> {
    Ok(CompressedPage::new(page(zstd::bulk::compress(plain, ZSTD_LEVEL)?.into()), plain.len()))
}

impl DictionaryChunk {
    pub fn new(column: ColumnDescPtr, values: &DataType) -> Result<Self> {
        Ok(Self {
            column,
            categories: Categories::new(values)?,
            used: Vec::new(),
            pages: Vec::new(),
            nulls: 0,
            memory: 0,
        })
    }

    pub fn write(&mut self, way: &Way, rows: usize) -> Result<()> {
        /// An estimate of the memory that one category uses.
        const CATEGORY_BYTES: usize = 100;
        let keys = self.categories.keys(way.leaf())?;
        self.memory += (self.categories.len() - self.used.len()) * CATEGORY_BYTES;
        self.used.resize(self.categories.len(), false);
        for start in (0..rows).step_by(PAGE_ROWS) {
            let (page_rows, mut plain) = (PAGE_ROWS.min(rows - start), Vec::new());
            let levels = way.levels(start..start + page_rows);
            for (levels, most) in
                [(&levels.repetitions, self.column.max_rep_level()), (&levels.definitions, self.column.max_def_level())]
            {
                if most > 0 {
                    let mut packed = Vec::new();
                    pack(levels, width(most as usize), &mut packed);
                    plain.extend((packed.len() as u32).to_le_bytes().into_iter().chain(packed));
                }
            }
            let keys: Vec<u32> = levels.rows.iter().map(|&row| keys.value(row)).collect();
            keys.iter().for_each(|&key| self.used.get_mut(key as usize).into_iter().for_each(|used| *used = true));
            let key_width = width(self.categories.len().saturating_sub(1));
            plain.push(key_width as u8);
            pack(&keys, key_width, &mut plain);
            let page = compress(&plain, |buf| Page::DataPage {
                buf,
                num_values: levels.definitions.len() as u32,
                encoding: Encoding::RLE_DICTIONARY,
                def_level_encoding: Encoding::RLE,
                rep_level_encoding: Encoding::RLE,
                statistics: None,
            })?;
            self.nulls += (levels.definitions.len() - keys.len()) as u64;
            self.memory += page.compressed_size();
            self.pages.push((page, page_rows));
        }
        Ok(())
    }

    pub fn append_to<W: Write + Send>(mut self, group: &mut SerializedRowGroupWriter<'_, W>) -> Result<()> {
        let entries = self.categories.entries()?;
        let entries: Vec<&[u8]> =
            (0..entries.len()).map(|entry| bytes_at(&entries, entry).unwrap_or_default()).collect();
        let plain: Vec<u8> = entries
            .iter()
            .flat_map(|entry| (entry.len() as u32).to_le_bytes().into_iter().chain(entry.iter().copied()))
            .collect();
        let num_values = entries.len() as u32;
        let dictionary = compress(&plain, |buf| Page::DictionaryPage {
            buf,
            num_values,
            encoding: Encoding::PLAIN,
            is_sorted: false,
        })?;

        let (mut bytes, mut index) = (TrackedWrite::new(Vec::new()), OffsetIndexBuilder::new());
        let mut writer = SerializedPageWriter::new(&mut bytes);
        let first = writer.write_page(dictionary)?;
        let (mut uncompressed, mut values, mut rows) = (first.uncompressed_size, 0, 0);
        for (page, page_rows) in self.pages {
            let written = writer.write_page(page)?;
            index.append_offset_and_size(written.offset as i64, written.compressed_size as i32);
            index.append_row_count(page_rows as i64);
            (uncompressed, values, rows) =
                (uncompressed + written.uncompressed_size, values + i64::from(written.num_values), rows + page_rows);
        }
        let bytes = Bytes::from(bytes.into_inner()?);

        let used = || entries.iter().zip(&self.used).filter(|(_, used)| **used).map(|(entry, _)| *entry);
        let bounds = used().min().zip(used().max()).filter(|(min, max)| min.len().max(max.len()) <= LONGEST_BOUND);
        let (min, max) = bounds.map(|(min, max)| (min.to_vec().into(), max.to_vec().into())).unzip();
        let metadata = ColumnChunkMetaData::builder(self.column)
            .set_compression(Compression::ZSTD(ZstdLevel::try_new(ZSTD_LEVEL)?))
            .set_encodings(vec![Encoding::PLAIN, Encoding::RLE, Encoding::RLE_DICTIONARY])
            .set_dictionary_page_offset(Some(0))
            .set_data_page_offset(first.bytes_written as i64)
            .set_total_compressed_size(bytes.len() as i64)
            .set_total_uncompressed_size(uncompressed as i64)
            .set_num_values(values)
            .set_statistics(Statistics::byte_array(min, max, None, Some(self.nulls), false))
            .build()?;
        let (bytes_written, rows_written, offset_index) = (bytes.len() as u64, rows as u64, Some(index.build()));
        let closed = ColumnCloseResult {
            bytes_written,
            rows_written,
            metadata,
            bloom_filter: None,
            column_index: None,
            offset_index,
        };
        Ok(group.append_column(&bytes, closed)?)
    }
}
