//! The client for plain HTTP servers, which may not support range requests, `Content-Length` or multipart uploads.

use std::fs::File;
use std::io::Write;
use std::sync::Arc;

use async_trait::async_trait;
use futures::{StreamExt, TryStreamExt};
use http::{Method, StatusCode};
use object_store::client::{HttpError, HttpErrorKind, HttpResponse, HttpService};
use object_store::http::{HttpBuilder, HttpStore};
use object_store::path::Path;
use object_store::{
    ClientOptions, MultipartUpload, ObjectStore, ObjectStoreExt, PutMultipartOptions, PutPayload, PutResult, UploadPart,
};
use url::Url;

use super::client::{Client, Connector, check, request};
use super::retry;
use crate::error::{Error, Result};
use crate::file::Source;
use crate::store::Existing;
use crate::store::local::write_payload;
use crate::store::wrapper::{StoreWrapper, failure};

const READ_STEP: u64 = 1 << 20;

#[derive(Clone, Debug)]
pub(in crate::store) struct Web {
    origin: Url,
    store: Arc<HttpStore>,
    client: Arc<Client>,
}

impl Web {
    pub fn open(origin: Url, existing: Existing) -> Result<Self> {
        let options = ClientOptions::new().with_timeout_disabled().with_allow_http(origin.scheme() == "http");
        let client = Arc::new(Client::new(&options, existing));
        let builder = HttpBuilder::new().with_url(origin.as_str()).with_client_options(options).with_retry(retry());
        Ok(Self { store: Arc::new(builder.with_http_connector(Connector { existing }).build()?), origin, client })
    }

    fn url(&self, path: &Path) -> Url {
        let mut url = self.origin.clone();
        url.path_segments_mut().into_iter().for_each(|mut segments| _ = segments.clear().extend(path.parts()));
        url
    }

    async fn send(&self, method: Method, path: &Path) -> object_store::Result<HttpResponse> {
        let mut request = request(method, &self.url(path)).map_err(failure)?;
        if request.method() == Method::PUT {
            request.headers_mut().insert(http::header::CONTENT_LENGTH, 0.into());
        }
        self.client.call(request).await.map_err(failure)
    }

    /// Downloads a whole file to `out`, whatever transfer encoding the server uses.
    pub async fn download(&self, path: &Path, out: &mut impl Write) -> Result<()> {
        let mut body = check(self.send(Method::GET, path).await?, path)?.into_body().bytes_stream();
        while let Some(bytes) = body.try_next().await.map_err(failure)? {
            out.write_all(&bytes)?;
        }
        Ok(())
    }

    /// Fails if the server does not accept uploads. Only an attempt shows that, so this puts an empty hidden file
    /// beside `path`, and deletes it.
    pub async fn check_writable(&self, path: &Path) -> Result<()> {
        let probe = path.parent().unwrap_or_default().join(format!(".floe-{}.partial", std::process::id()));
        match self.send(Method::PUT, &probe).await?.status() {
            StatusCode::METHOD_NOT_ALLOWED | StatusCode::NOT_IMPLEMENTED => {
                return Err(Error::InvalidInput("the server takes no uploads".into()));
            }
            status if status.is_success() => drop(self.send(Method::DELETE, &probe).await),
            _ => {}
        }
        Ok(())
    }
}

#[async_trait]
impl StoreWrapper for Web {
    const NAME: &str = "Web";

    fn store(&self) -> &dyn ObjectStore {
        self.store.as_ref()
    }

    async fn put_in_parts(
        &self,
        path: &Path,
        _: PutMultipartOptions,
    ) -> object_store::Result<Box<dyn MultipartUpload>> {
        self.check_writable(path).await.map_err(failure)?;
        Ok(Box::new(SpooledUpload {
            web: self.clone(),
            path: path.clone(),
            file: tempfile::tempfile().map_err(failure)?.into(),
        }))
    }
}

/// A multipart upload that spools its parts to a temporary file, since one request must carry the whole file and
/// declare its length first.
#[derive(Debug)]
struct SpooledUpload {
    web: Web,
    path: Path,
    file: Arc<File>,
}

impl SpooledUpload {
    async fn send(&self) -> object_store::Result<HttpResponse> {
        let (file, len) = (self.file.clone(), self.file.size().map_err(failure)?);
        let read = move |start: u64| {
            file.read(start..len.min(start + READ_STEP)).map_err(|error| HttpError::new(HttpErrorKind::Unknown, error))
        };
        let (request, _) = request(Method::PUT, &self.web.url(&self.path)).map_err(failure)?.into_parts();
        let body = futures::stream::iter((0..len).step_by(READ_STEP as usize)).map(read);
        self.web.client.upload(request, len, body).await.map_err(failure)
    }
}

#[async_trait]
impl MultipartUpload for SpooledUpload {
    fn put_part(&mut self, payload: PutPayload) -> UploadPart {
        Box::pin(std::future::ready(write_payload(&self.file, &payload)))
    }

    async fn complete(&mut self) -> object_store::Result<PutResult> {
        let mut response = self.send().await?;
        // WebDAV needs the folder to exist. The store's `put` creates missing folders, so put a probe file first.
        if [StatusCode::NOT_FOUND, StatusCode::CONFLICT].contains(&response.status()) {
            let probe = self.path.parent().unwrap_or_default().join(".floe.partial");
            self.web.store.put(&probe, PutPayload::new()).await?;
            drop(self.web.store.delete(&probe).await);
            response = self.send().await?;
        }
        check(response, &self.path).map(|_| PutResult { e_tag: None, version: None })
    }

    async fn abort(&mut self) -> object_store::Result<()> {
        Ok(())
    }
}
