//! The sending end of a stream.

use std::fmt;
use std::io::{self, Write};
use std::marker::PhantomData;

use super::frame::{Frame, write_preamble};
use crate::codec::support::streaming::bits::BitWriter;
use crate::codec::support::streaming::raw::Width;
use crate::codec::support::streaming::scheme::Runs;
use crate::codec::support::streaming::{BLOCK_LEN, singles};
use crate::codec::value::widen;
use crate::codec::{Codec, Result};

/// Compresses values to a writer as they come, in constant memory.
///
/// Values reach the writer on [`flush`](Self::flush), on [`finish`](Self::finish), and after every 1,024, each time
/// in one write. Dropping the encoder writes nothing, so a [`Decoder`](super::Decoder) can tell a sender that failed
/// from one that finished. Once a write has failed, so does every later call.
pub struct Encoder<W: Write, T = f64> {
    writer: W,
    width: Width,
    value_type: PhantomData<fn(T)>,
    codec: Codec,
    scheme: Box<dyn Runs>,
    /// Values that are not yet in a frame.
    pending: Vec<f64>,
    /// How many more values the block takes, the pending ones included.
    room: usize,
    bits: BitWriter,
    /// Bytes that the writer has not been given.
    unsent: Vec<u8>,
    failed: bool,
}

/// What follows a frame in its block.
#[derive(Clone, Copy, PartialEq)]
enum Sequel {
    MoreValues,
    Nothing,
}

impl<W: Write> Encoder<W> {
    /// Starts a stream. It writes nothing yet, and fails unless [`Codec::supports_streaming`].
    pub fn try_new(writer: W, codec: Codec) -> Result<Self> {
        Self::start(writer, codec, Width::Double)
    }

    /// Adds a value.
    #[inline]
    pub fn push(&mut self, value: f64) -> io::Result<()> {
        self.add(value)
    }
}

impl<W: Write> Encoder<W, f32> {
    /// Starts a stream of `f32`, in which the codecs work on each value's own shortest decimal.
    pub fn try_new_for_singles(writer: W, codec: Codec) -> Result<Self> {
        Self::start(writer, codec, Width::Single)
    }

    /// Adds a value.
    #[inline]
    pub fn push(&mut self, value: f32) -> io::Result<()> {
        self.add(widen(value))
    }
}

impl<W: Write, T> Encoder<W, T> {
    fn start(writer: W, codec: Codec, width: Width) -> Result<Self> {
        let (scheme, mut unsent) = (codec.scheme()?, Vec::new());
        write_preamble(codec, width, &mut unsent);
        let (pending, bits) = (Vec::with_capacity(BLOCK_LEN), BitWriter::new());
        Ok(Self {
            writer,
            width,
            value_type: PhantomData,
            codec,
            scheme,
            pending,
            room: BLOCK_LEN,
            bits,
            unsent,
            failed: false,
        })
    }

    #[inline]
    fn add(&mut self, value: f64) -> io::Result<()> {
        self.check_intact()?;
        self.pending.push(value);
        if self.pending.len() < self.room {
            return Ok(());
        }
        self.frame_pending(Sequel::Nothing);
        self.scheme.next_block();
        self.room = BLOCK_LEN;
        self.send()
    }

    /// Writes every value pushed so far and flushes the writer. A decoder returns them all from the bytes so far.
    ///
    /// The codec keeps its state, so a flush costs about three bytes, or five with Camel.
    pub fn flush(&mut self) -> io::Result<()> {
        self.frame_pending(Sequel::MoreValues);
        self.send()?;
        self.writer.flush()
    }

    /// Writes the remaining values and the end mark, and returns the writer, flushed.
    pub fn finish(mut self) -> io::Result<W> {
        self.frame_pending(Sequel::Nothing);
        Frame::End.write(&mut self.unsent);
        self.flush()?;
        Ok(self.writer)
    }

    /// The writer.
    pub fn get_ref(&self) -> &W {
        &self.writer
    }

    fn frame_pending(&mut self, sequel: Sequel) {
        let len = self.pending.len();
        if len == 0 {
            return;
        }
        if self.width == Width::Single && self.scheme.uses_decimals() {
            singles::to_decimals(&mut self.pending);
        }
        self.scheme.encode(&self.pending, &mut self.bits);
        let coded = self.bits.take();
        if sequel == Sequel::Nothing && coded.len() + 2 > self.width.size(len) {
            Frame::Raw { len }.write(&mut self.unsent);
            self.width.write(&self.pending, &mut self.unsent);
        } else {
            Frame::Coded { len, size: coded.len() }.write(&mut self.unsent);
            self.unsent.extend_from_slice(coded);
        }
        self.room -= len;
        self.pending.clear();
    }

    fn send(&mut self) -> io::Result<()> {
        let sent = self.check_intact().and_then(|()| self.writer.write_all(&self.unsent));
        self.failed = sent.is_err();
        self.unsent.clear();
        sent
    }

    /// A failed write may have left half a frame, after which more bytes would decode to wrong values.
    #[inline]
    fn check_intact(&self) -> io::Result<()> {
        if self.failed { Err(io::Error::other("an earlier write to this stream failed")) } else { Ok(()) }
    }
}

impl<W: Write, T> fmt::Debug for Encoder<W, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Encoder").field("codec", &self.codec).finish_non_exhaustive()
    }
}
