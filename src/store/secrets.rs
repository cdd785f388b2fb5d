//! Redacts credentials from error messages.

use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError};

/// Environment variables whose values a server may quote in its reply.
const SECRETS: [&str; 3] = ["AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN", "AWS_ACCESS_KEY_ID"];
/// A value shorter than this is no real secret, and may be an ordinary word.
const SHORTEST_SECRET: usize = 8;

/// Credentials from other sources, such as an AWS profile.
static OTHERS: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());

pub(crate) fn register_secret(secret: &str) {
    OTHERS.lock().unwrap_or_else(PoisonError::into_inner).insert(secret.into());
}

/// Returns a store's error message with every known credential replaced by `[secret]`.
pub(crate) fn redact(message: &str) -> String {
    let others = OTHERS.lock().unwrap_or_else(PoisonError::into_inner).clone();
    let secrets =
        SECRETS.iter().filter_map(|name| std::env::var(name).ok()).chain(others).filter(|s| s.len() >= SHORTEST_SECRET);
    secrets.fold(message.to_owned(), |message, secret| message.replace(&secret, "[secret]"))
}
