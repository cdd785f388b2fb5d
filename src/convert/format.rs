//! Tells a file's format from its name.

use crate::error::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Format {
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

    pub fn of(name: &str) -> Result<Self> {
        let name = name.to_ascii_lowercase();
        let (name, gzip) = name.strip_suffix(".gz").map_or((&name[..], false), |name| (name, true));
        Ok(match (name.rsplit_once('.').map_or("", |(_, extension)| extension), gzip) {
            ("csv", _) => Self::Text { delimiter: b',', gzip },
            ("tsv", _) => Self::Text { delimiter: b'\t', gzip },
            ("floe", false) => Self::Floe,
            ("parquet" | "pq", false) => Self::Parquet,
            ("arrow" | "feather" | "ipc", false) => Self::ArrowFile,
            ("arrows", false) => Self::ArrowStream,
            _ => {
                let known = ".floe, .parquet, .arrow, .csv, .tsv, .csv.gz or .tsv.gz";
                return Err(Error::InvalidArgument(format!("the name does not tell a format; end it with {known}")));
            }
        })
    }
}
