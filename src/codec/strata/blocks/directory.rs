//! The block directory: the header of every block, stored as the chunk's head.
//!
//! A header is a sequence of integer fields. A few headers are stored row by row. Many are stored column by column,
//! with a column for each field, and each column is itself a Strata chunk.

use std::array::from_fn;
use std::vec;

use super::block::Block;
use super::{Blocks, Nested};
use crate::codec::coder::Head;
use crate::codec::error::ensure;
use crate::codec::support::kernels::{BLOCK_LEN, MAX_PACKED_SIZE, Model, Packed};
use crate::codec::wire::{Cursor, Put};
use crate::codec::{Error, Result};

/// The maximum number of headers that are stored row by row.
const MAX_ROWS: usize = 16;

#[derive(Clone, Copy)]
enum Field {
    Form,
    Base,
    Slope,
    Step,
    FirstWidth,
    SecondWidth,
    ThirdWidth,
    Listed,
    UpperSize,
    Reach,
}

const FIELDS: usize = Field::Reach as usize + 1;
const WIDTHS: [Field; 3] = [Field::FirstWidth, Field::SecondWidth, Field::ThirdWidth];

impl Field {
    fn is_signed(self) -> bool {
        matches!(self, Self::Base | Self::Slope)
    }
}

// A form is the number of layers in two bits, the model in three, and a bit for each field that may be left out.
const MODEL_SHIFT: u8 = 2;
const HAS_STEP: u8 = 1 << 5;
const HAS_SLOPE: u8 = 1 << 6;
const HAS_LIST: u8 = 1 << 7;

pub(super) fn write(blocks: &[Block], head: &mut Vec<u8>) {
    if blocks.len() <= MAX_ROWS {
        return write_fields(blocks, |field, value| match field.is_signed() {
            true => head.put_signed(value),
            false => head.put_varint(value.cast_unsigned()),
        });
    }
    let mut columns: [Vec<i64>; FIELDS] = from_fn(|_| Vec::new());
    write_fields(blocks, |field, value| columns[field as usize].push(value));
    for column in columns {
        head.put_len(column.len());
        if !column.is_empty() {
            Nested::write(&super::encode(&column), head);
        }
    }
}

fn write_fields(blocks: &[Block], mut put: impl FnMut(Field, i64)) {
    let mut previous_base = 0;
    for block in blocks {
        let packed @ Packed { layers, .. } = block.packed;
        let optional = [
            (HAS_SLOPE, Field::Slope, block.slope, 0),
            (HAS_STEP, Field::Step, block.step, 1),
            (HAS_LIST, Field::Listed, layers.listed.into(), 0),
        ];
        let present = optional.iter().filter(|(_, _, value, default)| value != default);
        let flags = present.clone().fold(0, |flags, (flag, ..)| flags | flag);
        put(Field::Form, (layers.count | (packed.model as u8) << MODEL_SHIFT | flags).into());
        put(Field::Base, block.base.wrapping_sub(previous_base));
        present.for_each(|&(_, field, value, _)| put(field, value));
        for (field, width) in WIDTHS.into_iter().zip(layers.widths).take(layers.count.into()) {
            put(field, width.into());
        }
        if layers.count > 1 {
            put(Field::UpperSize, i64::from(packed.size) - packed.first_layer_size() as i64);
        }
        if packed.model.is_cumulative() {
            put(Field::Reach, packed.reach.into());
        }
        previous_base = block.base;
    }
}

pub(super) fn read(head: Head) -> Result<Vec<Block>> {
    let count = head.len.div_ceil(BLOCK_LEN);
    let mut cursor = Cursor::new(head.bytes);
    let blocks = if count <= MAX_ROWS {
        read_fields(head.len, |field| match field.is_signed() {
            true => cursor.signed(),
            false => cursor.varint().map(u64::cast_signed),
        })?
    } else {
        let mut columns: [vec::IntoIter<i64>; FIELDS] = Default::default();
        for column in &mut columns {
            if let len @ 1.. = cursor.len(count)? {
                *column = Nested::read(&mut cursor, len)?.decode(Blocks::open)?.into_iter();
            }
        }
        read_fields(head.len, |field| columns[field as usize].next().ok_or(Error::Corrupt("a header lacks a field")))?
    };
    cursor.finish()?;
    ensure(
        blocks.last().is_some_and(|last| last.packed.extent().end == head.body_len),
        "the blocks do not fill the body",
    )?;
    Ok(blocks)
}

fn read_fields(len: usize, mut take: impl FnMut(Field) -> Result<i64>) -> Result<Vec<Block>> {
    let mut blocks = Vec::with_capacity(len.div_ceil(BLOCK_LEN));
    let (mut base, mut start) = (0i64, 0);
    for first in (0..len).step_by(BLOCK_LEN) {
        let form = at_most(take(Field::Form)?, 255)? as u8;
        base = base.wrapping_add(take(Field::Base)?);
        let mut block = Block::line(base, 0, BLOCK_LEN.min(len - first));
        let packed = &mut block.packed;
        packed.layers.count = form % (1 << MODEL_SHIFT);
        packed.model = Model::ALL[at_most(((form % HAS_STEP) >> MODEL_SHIFT).into(), Model::ALL.len() - 1)?];
        if form & HAS_SLOPE != 0 {
            block.slope = take(Field::Slope)?;
        }
        if form & HAS_STEP != 0 {
            block.step = take(Field::Step)?;
        }
        if form & HAS_LIST != 0 {
            ensure(packed.layers.count > 1, "a block lists marks but has no second layer")?;
            packed.layers.listed = at_most(take(Field::Listed)?, BLOCK_LEN)? as u8;
        }
        let mut bits = 0;
        for (field, width) in WIDTHS.into_iter().zip(&mut packed.layers.widths).take(packed.layers.count.into()) {
            ensure(bits < 64, "a layer lies above 64 bits")?;
            *width = at_most(take(field)?, 64 - bits)? as u8;
            bits += usize::from(*width);
        }
        let mut size = packed.first_layer_size();
        if packed.layers.count > 1 {
            size += at_most(take(Field::UpperSize)?, MAX_PACKED_SIZE - size)?;
        }
        if packed.model.is_cumulative() {
            packed.reach = at_most(take(Field::Reach)?, 63)? as u8;
        }
        let lane_bits = if i32::try_from(block.step).is_ok() { packed.needed_lane_bits() } else { 64 };
        (packed.start, packed.size, packed.lane_bits) = (start, size as u16, lane_bits);
        start += size as u32;
        blocks.push(block);
    }
    Ok(blocks)
}

#[inline]
fn at_most(value: i64, limit: usize) -> Result<usize> {
    ensure(value.cast_unsigned() <= limit as u64, "a field of a block's header is out of range")?;
    Ok(value as usize)
}
