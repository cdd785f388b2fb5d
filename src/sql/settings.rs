//! Converts a statement's `OPTIONS` to writer options.

use std::collections::{BTreeMap, HashMap};

use crate::error::{At, Result};
use crate::file::WriterOptions;
use crate::table::columns::split_list;

/// Unparsed options. A key cannot repeat, so each value is a list.
pub(crate) type Settings = HashMap<String, String>;

pub(super) fn writer_options(settings: &Settings) -> Result<WriterOptions> {
    let mut options = WriterOptions::new();
    // Sort by key, so that a statement has the same outcome each time.
    for (key, list) in BTreeMap::from_iter(settings.iter().filter(|(key, _)| !key.starts_with("execution."))) {
        let option = key.strip_prefix("format.").unwrap_or(key);
        for setting in split_list(list) {
            options = options.set(option, &setting).at(format_args!("option {option}"))?;
        }
    }
    Ok(options)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn of_many_wrong_options_the_first_by_name_is_reported() {
        let settings = Settings::from_iter((100..200).map(|number| (format!("format.o{number}"), "1".into())));
        let error = writer_options(&settings).expect_err("no option is known").to_string();
        assert!(error.contains("\"o100\""), "{error}");
    }
}
