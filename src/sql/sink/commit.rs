//! Makes a statement's files appear, and takes them away again if any cannot.

use std::sync::Arc;

use futures::StreamExt;
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt};
use tokio::sync::oneshot;

use crate::error::{At, Error, Result};
use crate::store::cleanup::Pending;
use crate::store::upload::Upload;

/// A file at `named`, the statement's own location, may have replaced another, and is never removed. Any other has a new name.
///
/// The work is done by a task of its own, which goes on to undo it if the statement is dropped half way.
pub(super) async fn all_or_none(store: Arc<dyn ObjectStore>, mut uploads: Vec<Upload>, named: &Path) -> Result<()> {
    let (named, pending, (mut sender, receiver)) = (named.clone(), Pending::new(), oneshot::channel());
    tokio::spawn(async move {
        let (mut result, mut tried) = (Ok(()), 0);
        while result.is_ok()
            && let Some(upload) = uploads.get_mut(tried)
        {
            tried += 1;
            let is_new = *upload.path() != named;
            // A request for a new name is left to end, or its file could appear after it was removed.
            result = tokio::select! {
                committed = upload.commit() => committed,
                () = sender.closed(), if !is_new => Err(Error::Interrupted),
            }
            .and_then(|()| if sender.is_closed() { Err(Error::Interrupted) } else { Ok(()) })
            .at(upload.path());
        }
        if let Err(cause) = result {
            futures::future::join_all(uploads.iter_mut().map(Upload::abort)).await;
            // The one that failed is among them, since it may only have been the reply that was lost.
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

/// Returns those that may still be there.
async fn remove(store: &Arc<dyn ObjectStore>, paths: Vec<Path>) -> Vec<Path> {
    const CONCURRENT_REQUESTS: usize = 8;
    let remove = |path: Path| async move {
        (!matches!(store.delete(&path).await, Ok(()) | Err(object_store::Error::NotFound { .. }))).then_some(path)
    };
    let left: Vec<_> = futures::stream::iter(paths).map(remove).buffered(CONCURRENT_REQUESTS).collect().await;
    left.into_iter().flatten().collect()
}
