//! Shreds lists, structs and maps into chunks of their own nulls and offsets, over leaves that hold the values.
//!
//! `[[1, 2], null, [3]]` is the offsets 0, 2, 2, 3 with one null, over the leaf 1, 2, 3. Beneath a null struct or
//! fixed-size list the leaves have nulls, so that a field can be read, and tested, without its parents.

mod join;
mod split;

pub(crate) use join::Hidden;
pub(super) use join::{Items, join, keep_fields};
pub(super) use split::{Piece, offsets_and_items, split};
pub(crate) use split::{hide_fields, parts_of};
