//! Converts Arrow columns to streams of numbers and back. This layer sits between the codecs, which know nothing of
//! tables, and the file, which knows only chunks of bytes.
//!
//! A table's columns, and the fields inside them, are the *nodes* of a [`tree`], and a node without children is a
//! *leaf*. Each node has one *chunk* of encoded data in each row group. To [`write`](mod@write) a row group takes these
//! steps, and to [`read`] it undoes them:
//!
//! | step | example |
//! |---|---|
//! | [`nested`] columns are split into leaves | `struct<x, y>` becomes a column of `x` and one of `y` |
//! | interleaved [`series`] are regrouped | readings of sensors a, b, a, b are stored as a, a, b, b |
//! | a leaf that follows others becomes a [`reference`] to them | an opening price is the last row's close |
//! | [`text`] becomes positions in a sorted dictionary, and other values become [`words`] | a date is an `i64` |
//! | nulls are taken out, and codecs write the rest as a [`stream`] | |

pub(crate) mod categories;
pub(crate) mod compare;
pub(crate) mod head;
pub(crate) mod ipc;
pub(crate) mod key;
pub(crate) mod layout;
pub(crate) mod nested;
pub(crate) mod packed;
pub(crate) mod read;
mod reference;
pub(crate) mod selection;
pub(crate) mod series;
pub(crate) mod shape;
pub(crate) mod size;
pub(crate) mod stream;
mod text;
pub(crate) mod tree;
mod validity;
pub(crate) mod walk;
pub(crate) mod words;
pub(crate) mod write;
pub(crate) mod zones;

pub(crate) use nested::parts_of;
pub use text::TextForm;
pub(crate) use text::{STRICT, bytes_at, outgrow_keys};
