//! Clients for S3 and plain HTTP servers, configured from the environment.

mod bucket;
mod buffered;
mod client;
mod handle;
mod profile;
mod web;

use std::sync::Arc;

use bucket::Bucket;
use object_store::{ObjectStore, RetryConfig};
use url::{Position, Url};
use web::Web;

use super::Existing;
use super::url::check_url;
use super::wrapper::StoreWrapper;
use crate::error::{Error, Result};

pub(crate) use buffered::BlockCache;
pub(crate) use handle::Remote;

/// Returns the retry policy. A user is waiting, so it gives up in seconds rather than minutes.
fn retry() -> RetryConfig {
    RetryConfig { max_retries: 5, ..RetryConfig::default() }
}

/// Opens the store for an `s3://`, `https://` or `http://` URL. For the last two, also returns the HTTP client.
pub(super) fn open(url: &Url, existing: Existing) -> Result<(Arc<dyn ObjectStore>, Option<Web>)> {
    check_url(url)?;
    match url.scheme() {
        "s3" => Ok((Bucket::open(&url[..Position::BeforePath], existing)?.into_store(), None)),
        "https" | "http" => {
            let mut origin = url.clone();
            origin.set_path("");
            origin.set_fragment(None);
            Web::open(origin, existing).map(|web| (web.clone().into_store(), Some(web)))
        }
        other => Err(Error::InvalidArgument(format!("{other}:// is not supported; s3://, https:// and http:// are"))),
    }
}
