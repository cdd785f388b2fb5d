//! What a user writes for the place of a file or table: a path, a web URL, or a store's bucket and key.
//!
//! A key is taken as it is written, as the stores' own tools take it. `s3://b/pump#1` and `s3://b/site=a%20b` are the keys
//! `pump#1` and `site=a%20b`.

use std::path::Path;

use datafusion::catalog::Session;
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::error::Result;
use futures::TryStreamExt;
use object_store::path::Path as Key;
use object_store::{ObjectStore, ObjectStoreExt};
use url::Url;

use super::store::find::split_pattern;
use super::store::local::resolve;
use crate::Error;

const WILDCARDS: [char; 3] = ['*', '?', '['];

/// Whether a location is a URL, and not a path.
pub(crate) fn is_url(location: &str) -> bool {
    location.split_once("://").is_some_and(|(scheme, _)| scheme.chars().all(char::is_alphanumeric))
}

/// The origin and the key of a location in an object store. `None` for a path, or for a URL of the web or of a file.
fn split_key(location: &str) -> Option<(&str, &str)> {
    let (scheme, rest) = location.split_once("://").filter(|_| is_url(location))?;
    let (bucket, key) = rest.split_once('/').unwrap_or((rest, ""));
    let is_web = ["http", "https", "file"].iter().any(|own| own.eq_ignore_ascii_case(scheme));
    (!is_web).then_some((&location[..scheme.len() + "://".len() + bucket.len()], key))
}

/// `location` as a URL whose path decodes to its key.
pub(crate) fn parse_url(location: &str) -> crate::Result<Url> {
    let parse = |text| Url::parse(text).map_err(|error| Error::InvalidArgument(format!("a URL is malformed: {error}")));
    // What looks like a query may hold a token, and is refused as a web URL's is.
    let has_query = |key: &str| {
        key.split_once('?').is_some_and(|(_, query)| query.split('/').next().unwrap_or(query).contains('='))
    };
    let Some((origin, key)) = split_key(location).filter(|(_, key)| !has_query(key)) else {
        return parse(location).and_then(|url| check_url(&url).map(|()| url));
    };
    let mut url = parse(origin)?;
    check_url(&url)?;
    if url.fragment().is_some() || key.split('/').any(|part| matches!(part, "." | "..")) {
        return Err(Error::InvalidArgument(format!("{location:?} is not a bucket and a key")));
    }
    url.set_path("/");
    url.path_segments_mut().into_iter().for_each(|mut path| _ = path.pop_if_empty().extend(key.split('/')));
    Ok(url)
}

/// [`parse_url`], unless the key has an escape such as `%20` and `store` has something only under the decoded key. Earlier
/// releases decoded every key, and what they wrote must open under the name that it was given.
pub(crate) async fn find_url(location: &str, store: &dyn ObjectStore) -> crate::Result<Url> {
    let literal = parse_url(location)?;
    let key = |url: &Url| Key::from_url_path(url.path()).ok();
    let decoded = split_key(location)
        .filter(|(_, key)| key.contains('%') && !key.contains(['#', '?']))
        .and_then(|_| Url::parse(location).ok());
    if let Some(decoded) = decoded
        && let Some((own, other)) = key(&literal).zip(key(&decoded)).filter(|(own, other)| own != other)
        && !has_anything(store, &own).await
        && has_anything(store, &other).await
    {
        return Ok(decoded);
    }
    Ok(literal)
}

async fn has_anything(store: &dyn ObjectStore, key: &Key) -> bool {
    store.head(key).await.is_ok() || store.list(Some(key)).try_next().await.is_ok_and(|first| first.is_some())
}

/// The URL of a table. A location is a pattern only if no file or folder has that very name.
pub(crate) async fn table_url(state: &dyn Session, location: &str) -> Result<ListingTableUrl> {
    if !is_url(location) {
        return local_url(location);
    }
    let store = state.runtime_env().object_store(ListingTableUrl::try_new(parse_url(location)?, None)?)?;
    let literal = ListingTableUrl::try_new(find_url(location, store.as_ref()).await?, None)?;
    if !literal.prefix().as_ref().contains(WILDCARDS) || exists(store.as_ref(), &literal).await? {
        return Ok(literal);
    }
    let Some((folder, pattern)) = split_pattern(location)? else { return Ok(literal) };
    ListingTableUrl::try_new(find_url(folder, store.as_ref()).await?, Some(pattern))
}

fn local_url(location: &str) -> Result<ListingTableUrl> {
    let (path, pattern) = match Path::new(location).exists() {
        true => (location, None),
        false => split_pattern(location)?.map_or((location, None), |(folder, pattern)| (folder, Some(pattern))),
    };
    let (is_folder, path) = (path.ends_with(std::path::is_separator), resolve(path.as_ref())?);
    let url = if path.is_dir() || is_folder && !path.is_file() {
        Url::from_directory_path(path)
    } else {
        Url::from_file_path(path)
    };
    ListingTableUrl::try_new(url.map_err(|()| Error::InvalidArgument(format!("{location:?} is not a path")))?, pattern)
}

/// Whether a name in a query can stand for files. A bare word does so only if the working directory has it.
pub(crate) fn may_name_files(name: &str) -> bool {
    name.contains(['/', '\\', '.']) || name.contains(WILDCARDS) || Path::new(name).exists()
}

async fn exists(store: &dyn ObjectStore, url: &ListingTableUrl) -> Result<bool> {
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
