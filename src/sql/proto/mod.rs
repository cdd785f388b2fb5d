//! `datafusion-proto` extension codecs, which serialise plans over Floe tables for distributed execution.
//!
//! Each codec wraps another, and delegates to it whatever is not Floe's. Every process must wrap the same codec. A scan
//! that computes aggregates from summaries cannot be serialised, so the process that makes physical plans must not have
//! Floe's optimiser rule: it needs these codecs and nothing else. The process that makes logical plans may have the
//! rule.

mod functions;
mod logical;
mod physical;

use datafusion::common::internal_datafusion_err;
use datafusion::error::Result;
pub use logical::{CarryCopyOptions, FloeLogicalCodec};
pub use physical::FloePhysicalCodec;
use prost::Message;

/// The prefix of every Floe message. No protobuf message starts with a zero byte.
const TAG: &[u8] = b"\0floe";

fn put(message: &impl Message, buffer: &mut Vec<u8>) -> Result<()> {
    buffer.extend_from_slice(TAG);
    message.encode(buffer).map_err(|error| internal_datafusion_err!("a Floe plan cannot be encoded: {error}"))
}

/// Decodes a Floe message, or returns `None` if the bytes belong to another codec.
fn get<M: Message + Default>(bytes: &[u8]) -> Result<Option<M>> {
    let message = bytes.strip_prefix(TAG).map(M::decode).transpose();
    message.map_err(|error| internal_datafusion_err!("a Floe plan cannot be decoded: {error}"))
}
