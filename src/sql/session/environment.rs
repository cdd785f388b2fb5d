//! The runtime environment of Floe's own sessions, which opens stores on demand.

use std::sync::Arc;

use datafusion::execution::cache::cache_manager::CacheManagerConfig;
use datafusion::execution::object_store::{DefaultObjectStoreRegistry, ObjectStoreRegistry, ObjectStoreUrl};
use datafusion::execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};
use object_store::ObjectStore;
use url::Url;

use crate::error::Result;
use crate::store;

/// Returns the DataFusion runtime environment that `floe sql` uses.
///
/// The environment creates an object store for each `s3://`, `https://` or `http://` URL on first use, and configures
/// S3 from the `AWS_*` environment variables. It caches no listings, so a query sees files newly added to a folder.
/// Local files are fsynced when they are written.
pub fn runtime_env() -> Result<Arc<RuntimeEnv>> {
    let stores = StoresFromEnv::default();
    stores.register_store(ObjectStoreUrl::local_filesystem().as_ref(), store::local::file_system());
    let environment = RuntimeEnvBuilder::new()
        .with_object_store_registry(Arc::new(stores))
        .with_cache_manager(CacheManagerConfig::default().with_list_files_cache_limit(0));
    Ok(environment.build_arc()?)
}

#[derive(Debug, Default)]
struct StoresFromEnv(DefaultObjectStoreRegistry);

impl ObjectStoreRegistry for StoresFromEnv {
    fn register_store(&self, url: &Url, store: Arc<dyn ObjectStore>) -> Option<Arc<dyn ObjectStore>> {
        self.0.register_store(url, store)
    }

    fn get_store(&self, url: &Url) -> datafusion::error::Result<Arc<dyn ObjectStore>> {
        self.0.get_store(url).or_else(|_| {
            let store = store::open(url)?;
            self.0.register_store(url, store.clone());
            Ok(store)
        })
    }
}
