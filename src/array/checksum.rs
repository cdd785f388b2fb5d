//! The CRC-32 checksum, which covers every stored byte.

use crate::error::{Error, Result};

pub(crate) type Checksum = [u8; 4];

pub(crate) fn of(bytes: &[u8]) -> Checksum {
    crc32fast::hash(bytes).to_le_bytes()
}

/// Verifies `checksum`. A fuzzer cannot guess checksums, so under `cfg(fuzzing)` every check passes, and the fuzzer's
/// input reaches the code behind it.
pub(crate) fn check(bytes: &[u8], checksum: &[u8]) -> Result<()> {
    if cfg!(fuzzing) || of(bytes) == checksum { Ok(()) } else { Err(Error::Checksum) }
}

/// Appends the checksum of `bytes` to them.
pub(crate) fn seal(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.extend(of(&bytes));
    bytes
}

/// Verifies and strips the checksum that [`seal`] appended.
pub(crate) fn unseal(sealed: &[u8]) -> Result<&[u8]> {
    let (bytes, checksum): (_, &Checksum) = sealed.split_last_chunk().ok_or(Error::Checksum)?;
    check(bytes, checksum).map(|()| bytes)
}
