//! The client for S3 and S3-compatible stores.

use std::sync::Arc;
use std::time::Duration;

use futures::{StreamExt, TryStreamExt};
use http::Method;
use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey};
use object_store::client::HttpService;
use object_store::path::Path;
use object_store::signer::Signer;
use object_store::{ClientOptions, ObjectStore, ObjectStoreExt};

use super::client::{Client, Connector, check, request};
use super::{profile, retry};
use crate::error::Result;
use crate::store::Existing;
use crate::store::wrapper::{Paths, StoreWrapper, failure};

const CONCURRENT_REQUESTS: usize = 8;

#[derive(Clone, Debug)]
pub(super) struct Bucket {
    store: AmazonS3,
    client: Arc<Client>,
}

impl Bucket {
    /// Opens the bucket at `origin`, configured by the `AWS_*` environment variables.
    pub fn open(origin: &str, existing: Existing) -> Result<Self> {
        let mut options = ClientOptions::new().with_timeout_disabled();
        for (name, value) in std::env::vars_os() {
            let key =
                name.to_str().filter(|name| name.starts_with("AWS_")).and_then(|name| name.to_lowercase().parse().ok());
            if let (Some(AmazonS3ConfigKey::Client(key)), Some(value)) = (key, value.to_str()) {
                options = options.with_config(key, value);
            }
        }
        let builder = profile::apply(AmazonS3Builder::from_env())?;
        let is_conditional =
            builder.get_config_value(&AmazonS3ConfigKey::ConditionalPut).as_deref() != Some("disabled");
        let existing = if is_conditional { existing } else { Existing::Replace };
        let client = Arc::new(Client::new(&options, existing));
        let builder = builder.with_url(origin).with_retry(retry()).with_client_options(options);
        Ok(Self { store: builder.with_http_connector(Connector { existing }).build()?, client })
    }

    /// Deletes one object with a plain `DELETE`. `object_store` always uses a bulk request, which not every store
    /// supports, so that is only the fallback.
    async fn delete_one(self, path: Path) -> object_store::Result<Path> {
        let alone = async {
            let url = self.store.signed_url(Method::DELETE, &path, Duration::from_secs(600)).await?;
            check(self.client.call(request(Method::DELETE, &url).map_err(failure)?).await.map_err(failure)?, &path)
        };
        if alone.await.is_err() {
            self.store.delete(&path).await?;
        }
        Ok(path)
    }
}

impl StoreWrapper for Bucket {
    const NAME: &str = "Bucket";

    fn store(&self) -> &dyn ObjectStore {
        &self.store
    }

    fn delete(&self, paths: Paths) -> Paths {
        let bucket = self.clone();
        paths.map_ok(move |path| bucket.clone().delete_one(path)).try_buffered(CONCURRENT_REQUESTS).boxed()
    }
}
