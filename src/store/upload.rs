//! [`Upload`], a streaming upload of an object that appears only when it is committed.

use std::sync::Arc;

use bytes::Bytes;
use object_store::path::Path;
use object_store::{MultipartUpload, ObjectStore, ObjectStoreExt, PutPayload};
use tokio::runtime::Handle;
use tokio::task::JoinSet;

use super::cleanup::Pending;
use crate::error::{Error, Result};

const FIRST_PART_BYTES: u64 = 10 << 20;
const PARTS_IN_FLIGHT: usize = 2;
/// The most bytes that an upload buffers, until it has sent so much that its parts grow.
pub(crate) const UPLOAD_BYTES: usize = FIRST_PART_BYTES as usize * (PARTS_IN_FLIGHT + 1);

/// Returns the size of part `number`. S3 allows 10,000 parts of at most 5 GiB, and the object's size is not known in
/// advance. So after the first 1,000 parts the size doubles every 250 parts, which reaches 35 TiB. Some stores require
/// parts of equal size, which holds up to 9.7 GiB.
fn part_len(number: u64) -> u64 {
    (FIRST_PART_BYTES << (number.saturating_sub(750) / 250).min(9)).min(5 << 30)
}

/// An upload in progress. Dropping it aborts the upload in the background.
pub(crate) struct Upload {
    store: Arc<dyn ObjectStore>,
    path: Path,
    unsent: Vec<Bytes>,
    unsent_len: u64,
    /// The multipart upload. `None` until the object outgrows one part.
    parts: Option<Multipart>,
}

struct Multipart {
    upload: Box<dyn MultipartUpload>,
    count: u64,
    in_flight: JoinSet<object_store::Result<()>>,
    runtime: Handle,
    _pending: Pending,
}

impl Multipart {
    async fn wait_until(&mut self, most_in_flight: usize) -> Result<()> {
        while self.in_flight.len() > most_in_flight
            && let Some(sent) = self.in_flight.join_next().await
        {
            sent.map_err(|error| Error::External(error.into()))??;
        }
        Ok(())
    }

    /// Aborts the upload, since a store charges for its parts until then. Errors are ignored, because they would hide
    /// the error that caused the abort.
    async fn abort(mut self) {
        self.in_flight.shutdown().await;
        drop(self.upload.abort().await);
    }
}

impl Upload {
    pub fn new(store: Arc<dyn ObjectStore>, path: Path) -> Self {
        Self { store, path, unsent: Vec::new(), unsent_len: 0, parts: None }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Returns whether a multipart upload has started, which needs a runtime.
    pub fn is_in_parts(&self) -> bool {
        self.parts.is_some()
    }

    /// Appends `bytes`, waiting while too many parts are in flight.
    pub async fn put(&mut self, mut bytes: Bytes) -> Result<()> {
        while !bytes.is_empty() {
            let part_len = part_len(self.parts.as_ref().map_or(0, |parts| parts.count));
            if self.unsent_len == part_len {
                self.send_part().await?;
                continue;
            }
            let piece = bytes.split_to((part_len - self.unsent_len).min(bytes.len() as u64) as usize);
            self.unsent_len += piece.len() as u64;
            self.unsent.push(piece);
        }
        Ok(())
    }

    fn take_unsent(&mut self) -> PutPayload {
        self.unsent_len = 0;
        self.unsent.drain(..).collect()
    }

    async fn send_part(&mut self) -> Result<()> {
        let payload = self.take_unsent();
        let parts = match self.parts.take() {
            Some(parts) => parts,
            None => {
                let (_pending, upload) = (Pending::new(), self.store.put_multipart(&self.path).await?);
                Multipart { upload, count: 0, in_flight: JoinSet::new(), runtime: Handle::current(), _pending }
            }
        };
        let parts = self.parts.insert(parts);
        parts.wait_until(PARTS_IN_FLIGHT - 1).await?;
        parts.in_flight.spawn(parts.upload.put_part(payload));
        parts.count += 1;
        Ok(())
    }

    /// Sends everything that can be sent without making the object visible. No bytes may be added afterwards.
    pub async fn finish(&mut self) -> Result<()> {
        if self.parts.is_some() && self.unsent_len > 0 {
            self.send_part().await?;
        }
        match &mut self.parts {
            Some(parts) => parts.wait_until(0).await,
            None => Ok(()),
        }
    }

    pub async fn commit(&mut self) -> Result<()> {
        self.finish().await?;
        match &mut self.parts {
            Some(parts) => drop(parts.upload.complete().await?),
            None => {
                let payload = self.take_unsent();
                self.store.put(&self.path, payload).await?;
            }
        }
        self.parts = None;
        Ok(())
    }

    /// Aborts the upload, leaving nothing in the store. Does nothing after a commit.
    pub async fn abort(&mut self) {
        if let Some(parts) = self.parts.take() {
            parts.abort().await;
        }
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        if let Some(parts) = self.parts.take() {
            parts.runtime.clone().spawn(parts.abort());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_stay_within_the_limits_of_s3_and_reach_far() {
        let lens: Vec<u64> = (0..10_000).map(part_len).collect();
        assert!(lens.iter().all(|len| (5 << 20..=5 << 30).contains(len)));
        assert!(lens[..1000].iter().all(|&len| len == FIRST_PART_BYTES));
        assert_eq!(lens.iter().sum::<u64>() >> 40, 35);
    }
}
