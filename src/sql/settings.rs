//! The `OPTIONS` of a statement.

use std::collections::{BTreeMap, HashMap};

use arrow::datatypes::Schema;

use crate::error::{At, Error, Result};
use crate::file::WriterOptions;

/// Options as they were written. A key cannot repeat, so its value is a list.
pub(crate) type Settings = HashMap<String, String>;

pub(super) fn writer_options(settings: &Settings) -> Result<WriterOptions> {
    let mut options = WriterOptions::new();
    // In order, so that a statement has the same outcome each time.
    for (key, list) in BTreeMap::from_iter(settings.iter().filter(|(key, _)| !key.starts_with("execution."))) {
        let option = key.strip_prefix("format.").unwrap_or(key);
        for setting in split_list(list) {
            options = options.set(option, &setting).at(format_args!("option {option}"))?;
        }
    }
    Ok(options)
}

/// The columns of `schema` that `items` name. An item that is no column's name is a list of names.
pub(crate) fn column_names(items: &[String], schema: &Schema) -> Result<Vec<String>> {
    let mut names = Vec::new();
    for name in
        items.iter().flat_map(|item| if schema.index_of(item).is_ok() { vec![item.clone()] } else { split_list(item) })
    {
        schema.index_of(&name).map_err(|_| Error::NoSuchColumn(name.clone()))?;
        names.extend((!names.contains(&name)).then_some(name));
    }
    Ok(names)
}

/// Splits at commas and trims, except within double quotes, where `""` stands for a quote.
fn split_list(list: &str) -> Vec<String> {
    let mut quoted = false;
    let items = list.split(|c| {
        quoted ^= c == '"';
        c == ',' && !quoted
    });
    let unquote = |item: &str| match item.strip_prefix('"').and_then(|rest| rest.rsplit_once('"')) {
        Some((name, rest)) => name.replace("\"\"", "\"") + rest,
        None => item.to_owned(),
    };
    items.map(str::trim).map(unquote).collect()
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
