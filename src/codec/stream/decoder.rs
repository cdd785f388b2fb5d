//! [`Decoder`], which reads a stream of compressed values.

use std::fmt;
use std::io::{self, Read};
use std::iter::FusedIterator;

use super::frame::{Frame, invalid, read_exact, read_preamble};
use crate::codec::support::streaming::raw::Width;
use crate::codec::support::streaming::scheme::Runs;
use crate::codec::support::streaming::{BLOCK_LEN, singles};
use crate::codec::value::narrow;

/// An iterator that decodes the values that an [`Encoder`](super::Encoder) wrote, in constant memory.
///
/// ```
/// use floe::codec::Codec;
/// use floe::codec::stream::{Decoder, Encoder};
///
/// let mut encoder = Encoder::try_new(Vec::new(), Codec::Gorilla)?;
/// encoder.push(21.5)?;
/// let bytes = encoder.finish()?;
///
/// let mut decoder = Decoder::new(bytes.as_slice());
/// assert_eq!(decoder.next().transpose()?, Some(21.5));
/// assert!(decoder.next().is_none());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// The decoder reads only once it has returned every buffered value, and never past the end of a frame, so it does not
/// block on bytes that follow a flush. Reads are small, so wrap a file or socket in a [`BufReader`](io::BufReader).
///
/// # Errors
///
/// A stream that lacks its end mark yields [`UnexpectedEof`](io::ErrorKind::UnexpectedEof), and malformed bytes yield
/// [`InvalidData`](io::ErrorKind::InvalidData). The iterator ends after an error. A stream has no checksum, so
/// corruption that leaves it well formed goes unnoticed.
pub struct Decoder<R: Read> {
    reader: R,
    state: State,
    width: Width,
    bytes: Vec<u8>,
    /// The values of the last frame, of which the first `returned` have been yielded.
    values: Vec<f64>,
    returned: usize,
}

enum State {
    BeforePreamble,
    /// In a block that has had `filled` values.
    Reading {
        scheme: Box<dyn Runs>,
        filled: usize,
    },
    Done,
}

impl<R: Read> Decoder<R> {
    /// Creates a decoder over `reader`, without reading yet. The codec is read from the stream.
    pub fn new(reader: R) -> Self {
        Self {
            reader,
            state: State::BeforePreamble,
            width: Width::Double,
            bytes: Vec::new(),
            values: Vec::new(),
            returned: 0,
        }
    }

    /// Returns an iterator over the values of an `f32` stream. The decoder itself yields them widened to `f64`.
    ///
    /// The iterator yields [`InvalidData`](io::ErrorKind::InvalidData) if the stream holds `f64` values.
    pub fn singles(mut self) -> impl Iterator<Item = io::Result<f32>> {
        std::iter::from_fn(move || {
            let value = self.next()?;
            if value.is_ok() && self.width == Width::Double {
                (self.state, self.returned) = (State::Done, self.values.len());
                return Some(Err(io::Error::new(io::ErrorKind::InvalidData, "the stream has Float64 values")));
            }
            Some(value.map(narrow))
        })
    }

    /// Returns the underlying reader. After a complete stream, the reader is at the first byte past the end mark.
    pub fn into_inner(self) -> R {
        self.reader
    }

    /// Reads the next frame into `values`, and returns the state after it.
    fn read_frame(&mut self, state: State) -> io::Result<State> {
        let (mut scheme, mut filled) = match state {
            State::BeforePreamble => {
                let codec;
                (codec, self.width) = read_preamble(&mut self.reader)?;
                (codec.scheme().map_err(invalid)?, 0)
            }
            State::Reading { scheme, filled } => (scheme, filled),
            State::Done => return Ok(State::Done),
        };
        match Frame::read(&mut self.reader, filled)? {
            Frame::Coded { len, size } => {
                self.read_payload(len, size)?;
                scheme.decode(&self.bytes, len, &mut self.values).map_err(invalid)?;
                if self.width == Width::Single {
                    singles::round(&mut self.values);
                }
                filled = (filled + len) % BLOCK_LEN;
            }
            Frame::Raw { len } => {
                self.read_payload(len, self.width.size(len))?;
                self.width.read(&self.bytes, &mut self.values);
                filled = 0;
            }
            Frame::End => return Ok(State::Done),
        }
        if filled == 0 {
            scheme.next_block();
        }
        Ok(State::Reading { scheme, filled })
    }

    fn read_payload(&mut self, len: usize, size: usize) -> io::Result<()> {
        self.values.resize(len, 0.0);
        self.returned = 0;
        self.bytes.resize(size, 0);
        read_exact(&mut self.reader, &mut self.bytes)
    }
}

impl<R: Read> Iterator for Decoder<R> {
    type Item = io::Result<f64>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if self.returned == self.values.len() {
            let state = std::mem::replace(&mut self.state, State::Done);
            match self.read_frame(state) {
                Ok(state) => self.state = state,
                Err(error) => {
                    self.returned = self.values.len();
                    return Some(Err(error));
                }
            }
        }
        let value = *self.values.get(self.returned)?;
        self.returned += 1;
        Some(Ok(value))
    }
}

impl<R: Read> FusedIterator for Decoder<R> {}

impl<R: Read> fmt::Debug for Decoder<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Decoder").finish_non_exhaustive()
    }
}
