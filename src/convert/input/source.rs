//! Random access to the bytes of inputs, which a conversion reads more than once.

use std::fs::File;
use std::io;
use std::io::{BufRead, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use bytes::{Buf, Bytes};

use crate::convert::location::Location;
use crate::error::Result;
use crate::file::Source;
use crate::store::remote::BlockCache;

/// The size range of a reader's buffer. The first read is the smallest, and each later one doubles.
const BUFFER: Range<u64> = 8 << 10..256 << 10;

/// An input that holds no file descriptor, since a folder may have more files than can be open at once.
pub(in crate::convert) enum Closed {
    Path(PathBuf),
    Other(Input),
}

impl Closed {
    pub fn open(&self) -> Result<Input> {
        Ok(match self {
            Self::Path(path) => Input::new(Arc::new(File::open(path)?))?,
            Self::Other(input) => input.clone(),
        })
    }
}

/// Opens the inputs of one conversion, which share a block cache and a spool file.
#[derive(Default)]
pub(in crate::convert) struct Opener {
    blocks: BlockCache,
    copies: Copies,
}

/// One temporary spool file, with a copy of every input that can be read only once, such as a pipe.
#[derive(Default)]
struct Copies {
    file: Option<Arc<File>>,
    len: u64,
}

impl Write for Copies {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let file = self.file.take().map_or_else(|| tempfile::tempfile().map(Arc::new), Ok)?;
        let file = self.file.insert(file);
        file.seek(SeekFrom::Start(self.len))?;
        file.write(bytes).inspect(|&written| self.len += written as u64)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Opener {
    pub fn prepare(&mut self, location: &Location) -> Result<Closed> {
        let start = self.copies.len;
        match location {
            Location::Path(path) if path.is_file() => return Ok(Closed::Path(path.clone())),
            Location::Path(path) => _ = io::copy(&mut File::open(path)?, &mut self.copies)?,
            Location::Standard => _ = io::copy(&mut io::stdin().lock(), &mut self.copies)?,
            Location::Remote(remote) => {
                if let Some(buffered) = remote.buffered(&self.blocks, &mut self.copies)? {
                    return Ok(Closed::Other(Input::new(Arc::new(buffered))?));
                }
            }
        }
        let source = self.copies.file.clone().map_or(Arc::new(Bytes::new()) as Arc<dyn Source>, |file| file);
        Ok(Closed::Other(Input { source, start, len: self.copies.len - start }))
    }
}

/// The bytes of one input.
#[derive(Clone)]
pub(in crate::convert) struct Input {
    source: Arc<dyn Source>,
    /// The input's offset in `source`.
    start: u64,
    len: u64,
}

impl Input {
    fn new(source: Arc<dyn Source>) -> io::Result<Self> {
        Ok(Self { start: 0, len: source.size()?, source })
    }

    pub fn of_bytes(bytes: Bytes) -> Self {
        Self { start: 0, len: bytes.len() as u64, source: Arc::new(bytes) }
    }

    pub fn len(&self) -> u64 {
        self.len
    }

    pub fn reader_from(&self, position: u64) -> Reader {
        Reader { input: self.clone(), buffer: Bytes::new(), fetched: position, step: BUFFER.start }
    }
}

impl Source for Input {
    fn size(&self) -> io::Result<u64> {
        Ok(self.len)
    }

    fn read(&self, range: Range<u64>) -> io::Result<Bytes> {
        match range.start <= range.end && range.end <= self.len {
            true => self.source.read(self.start + range.start..self.start + range.end),
            false => Err(io::ErrorKind::UnexpectedEof.into()),
        }
    }
}

pub(in crate::convert) struct Reader {
    input: Input,
    buffer: Bytes,
    /// The input position at which `buffer` ends.
    fetched: u64,
    step: u64,
}

impl BufRead for Reader {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.buffer.is_empty() && self.fetched < self.input.len {
            let end = self.input.len.min(self.fetched + self.step);
            self.buffer = self.input.read(self.fetched..end)?;
            (self.fetched, self.step) = (end, BUFFER.end.min(2 * self.step));
        }
        Ok(&self.buffer)
    }

    fn consume(&mut self, len: usize) {
        self.buffer.advance(len);
    }
}

impl Read for Reader {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.fill_buf()?.read(out).inspect(|&len| self.consume(len))
    }
}

impl Seek for Reader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(offset) => self.input.len.checked_add_signed(offset),
            SeekFrom::Current(offset) => (self.fetched - self.buffer.len() as u64).checked_add_signed(offset),
        };
        *self = self.input.reader_from(position.ok_or(io::ErrorKind::InvalidInput)?);
        Ok(self.fetched)
    }
}
