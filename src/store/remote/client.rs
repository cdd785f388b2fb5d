//! The HTTP client beneath the stores.
//!
//! `object_store` times a whole request out after 30 seconds, even if it is making progress. This client has only an
//! idle timeout.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use futures::{Stream, StreamExt, TryStreamExt};
use http::header::{CONTENT_LENGTH, CONTENT_RANGE, IF_NONE_MATCH, RANGE};
use http::request::Parts;
use http::{HeaderValue, Method};
use http_body_util::{BodyExt, StreamBody};
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpRequestBody, HttpResponse, HttpResponseBody,
    HttpService, ReqwestConnector,
};
use object_store::{ClientConfigKey, ClientOptions};
use tokio::sync::OnceCell;
use tokio::time::timeout;

use crate::store::Existing;

const IDLE_SECONDS: f64 = 30.0;
/// A request body is sent in pieces of this size, so that progress can be observed.
const PIECE: usize = 64 << 10;
/// The operating system buffers megabytes and sends them unobserved, so an upload's idle timeout is this many times
/// longer.
const UPLOAD_TIMEOUT_FACTOR: u32 = 4;

/// Creates the HTTP clients of one store.
#[derive(Clone, Debug)]
pub(super) struct Connector {
    /// With [`Existing::Keep`], writes are conditional: the server is asked to reject a name that exists.
    pub existing: Existing,
}

impl HttpConnector for Connector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(Client::new(options, self.existing)))
    }
}

/// An HTTP client that is initialised on first use, since loading the system's certificates is slow.
#[derive(Debug)]
pub(super) struct Client {
    options: ClientOptions,
    existing: Existing,
    idle: Duration,
    usual: OnceCell<HttpClient>,
    /// A separate client for uploads, since the usual one cannot report a request body's progress.
    uploader: OnceCell<reqwest::Client>,
}

fn stalled(idle: Duration) -> HttpError {
    HttpError::new(HttpErrorKind::Timeout, std::io::Error::other(format!("nothing moved for {idle:?}")))
}

fn unusable(error: impl std::error::Error + Send + Sync + 'static) -> HttpError {
    HttpError::new(HttpErrorKind::Unknown, error)
}

fn broken(error: reqwest::Error) -> HttpError {
    HttpError::new(
        if error.is_connect() { HttpErrorKind::Connect } else { HttpErrorKind::Interrupted },
        error.without_url(),
    )
}

impl Client {
    pub fn new(options: &ClientOptions, existing: Existing) -> Self {
        let given = std::env::var("FLOE_IDLE_TIMEOUT")
            .ok()
            .and_then(|text| Duration::try_from_secs_f32(text.parse().ok()?).ok());
        let idle = given.filter(|idle| !idle.is_zero()).unwrap_or(Duration::from_secs_f64(IDLE_SECONDS));
        Self { options: options.clone(), existing, idle, usual: OnceCell::new(), uploader: OnceCell::new() }
    }

    fn new_uploader(&self) -> reqwest::Result<reqwest::Client> {
        let option = |key| self.options.get_config_value(&key);
        let is_on = |key| {
            option(key).is_some_and(|value| ["1", "true", "on", "yes", "y"].contains(&value.to_lowercase().as_str()))
        };
        let mut builder = reqwest::Client::builder()
            .http1_only()
            .https_only(!is_on(ClientConfigKey::AllowHttp))
            .danger_accept_invalid_certs(is_on(ClientConfigKey::AllowInvalidCertificates));
        if let Some(url) = option(ClientConfigKey::ProxyUrl) {
            let excluded =
                option(ClientConfigKey::ProxyExcludes).and_then(|hosts| reqwest::NoProxy::from_string(&hosts));
            builder = builder.proxy(reqwest::Proxy::all(url)?.no_proxy(excluded));
        }
        if let Some(pem) = option(ClientConfigKey::ProxyCaCertificate) {
            builder = builder.add_root_certificate(reqwest::Certificate::from_pem(pem.as_bytes())?);
        }
        builder.build()
    }

    /// Adds `If-None-Match` to a write that must not overwrite. `object_store` cannot make the completion of a
    /// multipart upload conditional. The header need not be signed.
    fn make_conditional(&self, request: &mut Parts) {
        let is_of_parts = request.uri.query().is_some_and(|query| query.contains("uploadId="));
        if self.existing == Existing::Keep && request.method == if is_of_parts { Method::POST } else { Method::PUT } {
            request.headers.insert(IF_NONE_MATCH, HeaderValue::from_static("*"));
        }
    }

    /// Sends a request whose `body` has `len` bytes.
    pub async fn upload(
        &self,
        mut request: Parts,
        len: u64,
        body: impl Stream<Item = Result<Bytes, HttpError>> + Send + 'static,
    ) -> Result<HttpResponse, HttpError> {
        self.make_conditional(&mut request);
        request.headers.insert(CONTENT_LENGTH, len.into());
        let (moved, idle_timeout) = (Arc::new(AtomicU64::new(0)), UPLOAD_TIMEOUT_FACTOR * self.idle);
        let pieces = |bytes: Bytes| {
            futures::stream::iter(0..bytes.len().div_ceil(PIECE))
                .map(move |n| Ok::<_, HttpError>(bytes.slice(n * PIECE..bytes.len().min((n + 1) * PIECE))))
        };
        let counter = moved.clone();
        let body = body.map_ok(pieces).try_flatten().inspect(move |_| _ = counter.fetch_add(1, Relaxed));
        let client = self.uploader.get_or_try_init(async || self.new_uploader()).await.map_err(unusable)?;
        let request = client.request(request.method, request.uri.to_string()).headers(request.headers);
        let mut exchange = std::pin::pin!(async {
            let response = request.body(reqwest::Body::wrap_stream(body)).send().await?;
            let (parts, body) = http::Response::from(response).into_parts();
            Ok(HttpResponse::from_parts(parts, body.collect().await?.to_bytes().into()))
        });
        loop {
            let before = moved.load(Relaxed);
            match timeout(idle_timeout, &mut exchange).await {
                Ok(response) => return response.map_err(broken),
                Err(_) if moved.load(Relaxed) == before => return Err(stalled(idle_timeout)),
                Err(_) => {}
            }
        }
    }

    async fn exchange(&self, mut request: Parts, body: HttpRequestBody) -> Result<HttpResponse, HttpError> {
        self.make_conditional(&mut request);
        let client = self
            .usual
            .get_or_try_init(async || ReqwestConnector::default().connect(&self.options))
            .await
            .map_err(unusable)?;
        let idle = self.idle;
        let response = timeout(idle, client.execute(HttpRequest::from_parts(request, body)))
            .await
            .map_err(|_| stalled(idle))??;
        let next = move |mut body: HttpResponseBody| async move {
            Ok(timeout(idle, body.frame()).await.map_err(|_| stalled(idle))?.transpose()?.map(|frame| (frame, body)))
        };
        Ok(response.map(|body| HttpResponseBody::new(StreamBody::new(futures::stream::try_unfold(body, next)))))
    }
}

/// Returns the size of the whole file from the `Content-Range` of a partial response.
fn whole_size(response: &HttpResponse) -> Option<u64> {
    response.headers().get(CONTENT_RANGE)?.to_str().ok()?.rsplit_once('/')?.1.parse().ok()
}

#[async_trait]
impl HttpService for Client {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let (mut request, body) = request.into_parts();
        if body.content_length() > PIECE && request.method == Method::PUT {
            return self.upload(request, body.content_length() as u64, body.into_data_stream()).await;
        }
        let mut response = self.exchange(request.clone(), body).await?;
        // A chunked response has no `Content-Length`, which `object_store` requires.
        if response.status().is_success() && !response.headers().contains_key(CONTENT_LENGTH) {
            let mut size = whole_size(&response);
            if request.method == Method::HEAD {
                request.method = Method::GET;
                request.headers.insert(RANGE, HeaderValue::from_static("bytes=0-0"));
                size = whole_size(&self.exchange(request, HttpRequestBody::empty()).await?);
            }
            response.headers_mut().extend(size.map(|size| (CONTENT_LENGTH, HeaderValue::from(size))));
        }
        Ok(response)
    }
}

/// Builds a request without a body.
pub(super) fn request(method: Method, url: &url::Url) -> Result<HttpRequest, HttpError> {
    http::Request::builder().method(method).uri(url.as_str()).body(HttpRequestBody::empty()).map_err(unusable)
}

/// Converts an unsuccessful response to an `object_store` error.
pub(super) fn check(response: HttpResponse, path: &object_store::path::Path) -> object_store::Result<HttpResponse> {
    let (path, source) = (path.to_string(), format!("the server answered {}", response.status()).into());
    Err(match response.status().as_u16() {
        200..300 => return Ok(response),
        401 | 403 => object_store::Error::PermissionDenied { path, source },
        404 => object_store::Error::NotFound { path, source },
        412 => object_store::Error::AlreadyExists { path, source },
        _ => object_store::Error::Generic { store: "HTTP", source },
    })
}
