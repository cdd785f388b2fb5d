//! What a user writes for a table's place, as DataFusion's URL.

use std::path::Path;

use datafusion::catalog::Session;
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::error::Result;
use futures::TryStreamExt;
use object_store::ObjectStoreExt;
use url::Url;

use super::store::find::split_pattern;
use crate::Error;

/// Whether a location is a URL, and not a path.
pub(crate) fn is_url(location: &str) -> bool {
    location.split_once("://").is_some_and(|(scheme, _)| scheme.chars().all(char::is_alphanumeric))
}

/// A location is a pattern only if no file or folder has that very name.
pub(crate) async fn table_url(state: &dyn Session, location: &str) -> Result<ListingTableUrl> {
    let literal = match is_url(location) {
        true => ListingTableUrl::parse(location)?,
        false if !location.contains(['*', '?', '[']) => return ListingTableUrl::parse(location),
        false => return local_url(location),
    };
    check_url(literal.get_url())?;
    if !literal.get_url().path().contains(['*', '[']) || exists(state, &literal).await? {
        return Ok(literal);
    }
    let Some((folder, pattern)) = split_pattern(location)? else { return Ok(literal) };
    ListingTableUrl::try_new(ListingTableUrl::parse(folder)?.get_url().clone(), Some(pattern))
}

fn local_url(location: &str) -> Result<ListingTableUrl> {
    let (path, pattern) = match Path::new(location).exists() {
        true => (location, None),
        false => split_pattern(location)?.map_or((location, None), |(folder, pattern)| (folder, Some(pattern))),
    };
    let path = std::fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let url = if path.is_file() { Url::from_file_path(path) } else { Url::from_directory_path(path) };
    ListingTableUrl::try_new(url.map_err(|()| Error::InvalidArgument(format!("{location:?} is not a path")))?, pattern)
}

async fn exists(state: &dyn Session, url: &ListingTableUrl) -> Result<bool> {
    let store = state.runtime_env().object_store(url)?;
    match url.is_collection() {
        true => Ok(store.list(Some(url.prefix())).try_next().await?.is_some()),
        false => Ok(store.head(url.prefix()).await.is_ok()),
    }
}

/// Messages name URLs, so a URL must not hold a secret.
pub(crate) fn check_url(url: &Url) -> crate::Result<()> {
    if url.password().is_some() || !url.username().is_empty() || url.query().is_some() {
        return Err(Error::InvalidArgument("a URL cannot have a user, a password or a query".into()));
    }
    Ok(())
}
