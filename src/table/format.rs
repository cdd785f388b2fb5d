//! Detects a file's format from its name, or else from its magic bytes.

use crate::error::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Format {
    Floe,
    Parquet,
    /// The IPC file format. On input, the stream format too.
    ArrowFile,
    ArrowStream,
    Text {
        delimiter: u8,
        gzip: bool,
    },
}

impl Format {
    pub const CSV: Self = Self::Text { delimiter: b',', gzip: false };
    pub const MARK_LEN: u64 = 6;

    pub fn of(name: &str) -> Result<Self> {
        let name = name.to_ascii_lowercase();
        let (name, gzip) = name.strip_suffix(".gz").map_or((&name[..], false), |name| (name, true));
        Ok(match (name.rsplit_once('.').map_or("", |(_, extension)| extension), gzip) {
            ("csv", _) => Self::Text { delimiter: b',', gzip },
            ("tsv", _) => Self::Text { delimiter: b'\t', gzip },
            ("floe", false) => Self::Floe,
            ("parquet" | "parq" | "pq", false) => Self::Parquet,
            ("arrow" | "feather" | "ipc", false) => Self::ArrowFile,
            ("arrows", false) => Self::ArrowStream,
            _ => {
                let known = ".floe, .parquet, .arrow, .csv, .tsv, .csv.gz or .tsv.gz";
                return Err(Error::InvalidArgument(format!("the name does not tell a format; end it with {known}")));
            }
        })
    }

    /// Returns whether `name` lacks an extension, as `000000_0` and `part-0.c000` do. `notes.md` has one.
    pub fn lacks_extension(name: &str) -> bool {
        name.rsplit_once('.').is_none_or(|(_, end)| {
            !end.starts_with(|c: char| c.is_ascii_alphabetic()) || end.bytes().filter(u8::is_ascii_digit).count() > 1
        })
    }

    /// Detects the format from a file's first bytes, of which [`MARK_LEN`](Self::MARK_LEN) are enough. Returns `None`
    /// for unknown bytes, including text, which has no magic bytes.
    pub fn of_start(bytes: &[u8]) -> Option<Self> {
        let marks: [(&[u8], Self); 5] = [
            (b"FLOE", Self::Floe),
            (b"PAR1", Self::Parquet),
            (b"PARE", Self::Parquet),
            (b"ARROW1", Self::ArrowFile),
            (&[0xff; 4], Self::ArrowStream),
        ];
        marks.into_iter().find(|(mark, _)| bytes.starts_with(mark)).map(|(_, format)| format)
    }
}
