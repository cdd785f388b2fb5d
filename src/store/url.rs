//! Parses the location of a file or table: a path, a web URL, or a store's bucket and key.
//!
//! A key is taken literally, as the stores' own tools take it. `s3://b/pump#1` and `s3://b/site=a%20b` are the keys
//! `pump#1` and `site=a%20b`.

use futures::TryStreamExt;
use object_store::path::Path as Key;
use object_store::{ObjectStore, ObjectStoreExt};
use url::Url;

use crate::Error;

/// Returns whether `location` is a URL rather than a path.
pub(crate) fn is_url(location: &str) -> bool {
    location.split_once("://").is_some_and(|(scheme, _)| scheme.chars().all(char::is_alphanumeric))
}

/// Splits an object store location into its origin and key. Returns `None` for a path, or an HTTP or `file` URL.
fn split_key(location: &str) -> Option<(&str, &str)> {
    let (scheme, rest) = location.split_once("://").filter(|_| is_url(location))?;
    let (bucket, key) = rest.split_once('/').unwrap_or((rest, ""));
    let is_web = ["http", "https", "file"].iter().any(|web_scheme| web_scheme.eq_ignore_ascii_case(scheme));
    (!is_web).then_some((&location[..scheme.len() + "://".len() + bucket.len()], key))
}

/// Parses `location` into a URL whose path percent-decodes to the literal key.
pub(crate) fn parse_url(location: &str) -> crate::Result<Url> {
    let parse = |text| Url::parse(text).map_err(|error| Error::InvalidArgument(format!("a URL is malformed: {error}")));
    // Anything that looks like a query string may hold a token, so it is rejected, as in a web URL.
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

/// Like [`parse_url`], but falls back to the decoded key if the key has an escape such as `%20` and only the decoded
/// key exists in `store`. Earlier releases decoded every key, and their output must still open under the same name.
pub(crate) async fn find_url(location: &str, store: &dyn ObjectStore) -> crate::Result<Url> {
    let literal = parse_url(location)?;
    let key = |url: &Url| Key::from_url_path(url.path()).ok();
    let decoded = split_key(location)
        .filter(|(_, key)| key.contains('%') && !key.contains(['#', '?']))
        .and_then(|_| Url::parse(location).ok());
    if let Some(decoded) = decoded
        && let Some((literal_key, decoded_key)) =
            key(&literal).zip(key(&decoded)).filter(|(literal_key, decoded_key)| literal_key != decoded_key)
        && !has_anything(store, &literal_key).await
        && has_anything(store, &decoded_key).await
    {
        return Ok(decoded);
    }
    Ok(literal)
}

async fn has_anything(store: &dyn ObjectStore, key: &Key) -> bool {
    store.head(key).await.is_ok() || store.list(Some(key)).try_next().await.is_ok_and(|first| first.is_some())
}

/// Fails if `url` has a user, a password or a query. Error messages show URLs, so a URL must not hold a secret.
pub(crate) fn check_url(url: &Url) -> crate::Result<()> {
    if url.password().is_some() || !url.username().is_empty() || url.query().is_some() {
        return Err(Error::InvalidArgument("a URL cannot have a user, a password or a query".into()));
    }
    Ok(())
}
