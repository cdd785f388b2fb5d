//! Parses lists of column names, such as a sort key.

use arrow::datatypes::Schema;

use crate::error::{Error, Result};

/// Resolves `items` to column names of `schema`, without duplicates. An item that is not a column's name is split as a
/// comma-separated list. Fails on an unknown name.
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
pub(crate) fn split_list(list: &str) -> Vec<String> {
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
