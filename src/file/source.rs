//! [`Source`], the random-access input that a file is read from.

use std::fs::File;
use std::io;
use std::ops::Range;

use bytes::Bytes;

/// Bytes that can be read by range, from several threads at once.
pub trait Source: Send + Sync + 'static {
    /// Returns the total size in bytes.
    fn size(&self) -> io::Result<u64>;

    /// Reads exactly the bytes of `range`, or fails.
    fn read(&self, range: Range<u64>) -> io::Result<Bytes>;
}

impl Source for Bytes {
    fn size(&self) -> io::Result<u64> {
        Ok(self.len() as u64)
    }

    fn read(&self, range: Range<u64>) -> io::Result<Bytes> {
        if range.start > range.end || range.end > self.len() as u64 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        Ok(self.slice(range.start as usize..range.end as usize))
    }
}

impl Source for File {
    fn size(&self) -> io::Result<u64> {
        let metadata = self.metadata()?;
        if metadata.is_dir() { Err(io::ErrorKind::IsADirectory.into()) } else { Ok(metadata.len()) }
    }

    fn read(&self, range: Range<u64>) -> io::Result<Bytes> {
        let mut bytes = vec![0; range.end.saturating_sub(range.start) as usize];
        read_exact_at(self, &mut bytes, range.start)?;
        Ok(bytes.into())
    }
}

#[cfg(unix)]
fn read_exact_at(file: &File, bytes: &mut [u8], offset: u64) -> io::Result<()> {
    std::os::unix::fs::FileExt::read_exact_at(file, bytes, offset)
}

#[cfg(not(unix))]
fn read_exact_at(mut file: &File, bytes: &mut [u8], offset: u64) -> io::Result<()> {
    use io::{Read, Seek};
    // Seeking moves a cursor that all readers of the file share.
    static SEEKING: std::sync::Mutex<()> = std::sync::Mutex::new(());
    let _guard = SEEKING.lock();
    file.seek(io::SeekFrom::Start(offset))?;
    file.read_exact(bytes)
}
