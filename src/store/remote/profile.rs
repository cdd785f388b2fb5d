//! Supports `AWS_PROFILE`, which `object_store` ignores.

use std::collections::HashMap;
use std::path::PathBuf;

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};

use crate::error::{Error, Result};
use crate::store::secrets::register_secret;

/// Applies the settings of the profile in `AWS_PROFILE`, if any, to `builder`. Environment variables take precedence.
pub(super) fn apply(mut builder: AmazonS3Builder) -> Result<AmazonS3Builder> {
    use AmazonS3ConfigKey::*;
    let is_set = |key| builder.get_config_value(&key).is_some();
    let is_anonymous = builder.get_config_value(&SkipSignature).is_some_and(|value| value != "false");
    let name =
        std::env::var("AWS_PROFILE").ok().filter(|name| !name.is_empty() && !is_set(AccessKeyId) && !is_anonymous);
    let Some(name) = name else { return Ok(builder) };

    let mut settings =
        section("AWS_CONFIG_FILE", "config", &if name == "default" { name.clone() } else { format!("profile {name}") });
    settings.extend(section("AWS_SHARED_CREDENTIALS_FILE", "credentials", &name));
    if !settings.contains_key("aws_access_key_id") || settings.contains_key("role_arn") {
        let fault = if settings.is_empty() {
            "is not in AWS's files"
        } else {
            "has no keys of its own, and Floe cannot sign in or assume a role"
        };
        let advice = "`aws configure export-credentials --format env` prints the variables to set";
        return Err(Error::InvalidInput(format!("the AWS_PROFILE {name:?} {fault}; {advice}")));
    }
    let secrets =
        [("aws_access_key_id", AccessKeyId), ("aws_secret_access_key", SecretAccessKey), ("aws_session_token", Token)];
    secrets.iter().filter_map(|(name, _)| settings.get(*name)).for_each(|secret| register_secret(secret));
    let places = [("region", Region), ("endpoint_url", Endpoint)].into_iter().filter(|(_, key)| !is_set(*key));
    for (name, key) in places.chain(secrets).collect::<Vec<_>>() {
        builder = settings.get(name).into_iter().fold(builder, |builder, value| builder.with_config(key, value));
    }
    Ok(builder)
}

/// Returns the settings under `[title]` in the file that the environment `variable` names, or else in `~/.aws/{name}`.
fn section(variable: &str, name: &str, title: &str) -> HashMap<String, String> {
    let path =
        std::env::var_os(variable).map(PathBuf::from).or_else(|| Some(std::env::home_dir()?.join(".aws").join(name)));
    let text = path.and_then(|path| std::fs::read_to_string(path).ok()).unwrap_or_default();
    let is_title = |line: &&str| {
        line.strip_prefix('[').and_then(|rest| rest.split_once(']')).is_some_and(|(heading, _)| heading.trim() == title)
    };
    let lines = text
        .lines()
        .map(str::trim)
        .skip_while(|line| !is_title(line))
        .skip(1)
        .take_while(|line| !line.starts_with('['));
    lines
        .filter_map(|line| line.split_once('='))
        .map(|(key, value)| (key.trim().to_lowercase(), value.trim().into()))
        .collect()
}
