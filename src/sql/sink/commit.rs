//! Commits a statement's uploaded files, and rolls them back if any commit fails.

use std::sync::Arc;

use futures::StreamExt;
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt};
use tokio::sync::oneshot;

use crate::error::{At, Error, Result};
use crate::store::cleanup::Pending;
use crate::store::upload::Upload;

/// Commits every upload, or removes those already committed. A file at `named`, the statement's own location, may have
/// replaced another, and is never removed. Every other file has a new name.
///
/// The work runs in a spawned task, which still rolls back if the statement is cancelled half way.
pub(super) async fn all_or_none(store: Arc<dyn ObjectStore>, mut uploads: Vec<Upload>, named: &Path) -> Result<()> {
    let (named, pending, (mut sender, receiver)) = (named.clone(), Pending::new(), oneshot::channel());
    tokio::spawn(async move {
        let (mut result, mut tried) = (Ok(()), 0);
        while result.is_ok()
            && let Some(upload) = uploads.get_mut(tried)
        {
            tried += 1;
            let is_new = *upload.path() != named;
            // Never cancel the commit of a new name, or its file could appear after the rollback.
            result = tokio::select! {
                committed = upload.commit() => committed,
                () = sender.closed(), if !is_new => Err(Error::Interrupted),
            }
            .and_then(|()| if sender.is_closed() { Err(Error::Interrupted) } else { Ok(()) })
            .at(upload.path());
        }
        if let Err(cause) = result {
            futures::future::join_all(uploads.iter_mut().map(Upload::abort)).await;
            // Remove the failed upload too: it may have succeeded, with only the response lost.
            let made =
                uploads[..tried].iter().map(|upload| upload.path().clone()).filter(|path| *path != named).collect();
            result = Err(match remove(&store, made).await.first() {
                Some(left) if tried > 1 => {
                    cause.at(format_args!("some files, such as {left}, could not be removed after this failure"))
                }
                _ => cause,
            });
        }
        drop((sender.send(result), pending));
    });
    receiver.await.map_err(|error| Error::External(error.into()))?
}

/// Deletes `paths`, and returns the ones that may still exist.
async fn remove(store: &Arc<dyn ObjectStore>, paths: Vec<Path>) -> Vec<Path> {
    const CONCURRENT_REQUESTS: usize = 8;
    let remove = |path: Path| async move {
        (!matches!(store.delete(&path).await, Ok(()) | Err(object_store::Error::NotFound { .. }))).then_some(path)
    };
    let left: Vec<_> = futures::stream::iter(paths).map(remove).buffered(CONCURRENT_REQUESTS).collect().await;
    left.into_iter().flatten().collect()
}
