//! [`Encoder`], which writes a stream of compressed values.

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

/// Compresses values to a writer as they arrive, in constant memory.
///
/// ```
/// use floe::codec::Codec;
/// use floe::codec::stream::Encoder;
///
/// let mut encoder = Encoder::try_new(Vec::new(), Codec::Gorilla)?;
/// for _ in 0..100 {
///     encoder.push(21.5)?;
/// }
/// assert!(encoder.get_ref().is_empty()); // The values are still buffered.
/// assert!(encoder.finish()?.len() < 100);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// Values reach the writer on [`flush`](Self::flush), on [`finish`](Self::finish), and after every 1,024 values, each
/// time in one write. Dropping the encoder writes nothing, so a [`Decoder`](super::Decoder) can tell a sender that
/// failed from one that finished. Once a write has failed, every later call fails too.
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
    /// Creates an encoder of `f64` values, without writing yet.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Unsupported`](crate::codec::Error::Unsupported) unless [`Codec::supports_streaming`] is true.
    pub fn try_new(writer: W, codec: Codec) -> Result<Self> {
        Self::start(writer, codec, Width::Double)
    }

    /// Appends a value to the stream, and writes the buffered values if it completes a block of 1,024.
    ///
    /// # Errors
    ///
    /// Fails if this write or an earlier one failed.
    #[inline]
    pub fn push(&mut self, value: f64) -> io::Result<()> {
        self.add(value)
    }
}

impl<W: Write> Encoder<W, f32> {
    /// Creates an encoder of `f32` values, without writing yet. Codecs that exploit decimals work on each value's
    /// shortest decimal as an `f32`: 21.3, not 21.299999237060547.
    ///
    /// # Errors
    ///
    /// Returns [`Error::Unsupported`](crate::codec::Error::Unsupported) unless [`Codec::supports_streaming`] is true.
    pub fn try_new_for_singles(writer: W, codec: Codec) -> Result<Self> {
        Self::start(writer, codec, Width::Single)
    }

    /// Appends a value to the stream, and writes the buffered values if it completes a block of 1,024.
    ///
    /// # Errors
    ///
    /// Fails if this write or an earlier one failed.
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

    /// Writes every value pushed so far and flushes the writer, so that a decoder can return them all.
    ///
    /// The codec keeps its state, so a flush costs about three bytes, or five with Camel.
    ///
    /// # Errors
    ///
    /// Fails if the writer fails, or an earlier write failed.
    pub fn flush(&mut self) -> io::Result<()> {
        self.frame_pending(Sequel::MoreValues);
        self.send()?;
        self.writer.flush()
    }

    /// Writes the remaining values and the end mark, then flushes the writer and returns it.
    ///
    /// # Errors
    ///
    /// Fails if the writer fails, or an earlier write failed.
    pub fn finish(mut self) -> io::Result<W> {
        self.frame_pending(Sequel::Nothing);
        Frame::End.write(&mut self.unsent);
        self.flush()?;
        Ok(self.writer)
    }

    /// Returns a reference to the underlying writer.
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
