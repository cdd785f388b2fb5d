//! What a user writes for the place of a file or table: a path, a web URL, or a store's bucket and key.
//!
//! A key is taken as it is written, as the stores' own tools take it. `s3://b/pump#1` and `s3://b/site=a%20b` are the keys
//! `pump#1` and `site=a%20b`.

use futures::TryStreamExt;
use object_store::path::Path as Key;
use object_store::{ObjectStore, ObjectStoreExt};
use url::Url;

use crate::Error;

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

/// Messages name URLs, so a URL must not hold a secret.
pub(crate) fn check_url(url: &Url) -> crate::Result<()> {
    if url.password().is_some() || !url.username().is_empty() || url.query().is_some() {
        return Err(Error::InvalidArgument("a URL cannot have a user, a password or a query".into()));
    }
    Ok(())
}
