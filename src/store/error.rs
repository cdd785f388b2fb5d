//! Converts `object_store` errors to Floe's [`Error`].

use super::secrets::redact;
use crate::Error;

impl From<object_store::Error> for Error {
    fn from(error: object_store::Error) -> Self {
        match error {
            object_store::Error::NotFound { .. } => {
                Self::Io(std::io::Error::new(std::io::ErrorKind::NotFound, "no such file or object"))
            }
            object_store::Error::PermissionDenied { .. } | object_store::Error::Unauthenticated { .. } => Self::Io(
                std::io::Error::new(std::io::ErrorKind::PermissionDenied, "access denied; check the credentials"),
            ),
            object_store::Error::AlreadyExists { .. } | object_store::Error::Precondition { .. } => Self::exists(),
            other => {
                let message = redact(&other.to_string());
                let advice = ADVICE.iter().find(|(sign, _)| message.contains(sign));
                Self::External(advice.map_or(message.clone(), |(_, advice)| format!("{advice} ({message})")).into())
            }
        }
    }
}

const NO_RANGES: &str = "the server does not give parts of a file; `floe convert` can make a local copy";

/// Pairs of a substring of a store's error message, and the advice to put before that message.
const ADVICE: [(&str, &str); 4] = [
    (
        "latest/api/token",
        "no credentials were found; set AWS_ACCESS_KEY_ID or AWS_PROFILE, or AWS_SKIP_SIGNATURE=true for a public bucket",
    ),
    ("PROPFIND", "the server cannot list a folder; name each file"),
    ("Content-Length Header missing", NO_RANGES),
    ("Range request not supported", NO_RANGES),
];

impl Error {
    pub(crate) fn exists() -> Self {
        std::io::Error::new(std::io::ErrorKind::AlreadyExists, "it exists; --force replaces it").into()
    }
}
