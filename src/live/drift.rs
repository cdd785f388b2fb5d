//! Detects schema drift between a batch and its table. A column that is added by mistake can never be removed.

use std::collections::HashSet;

use arrow::datatypes::{Field, Fields, Schema};

use crate::error::{Error, Result};
use crate::table::log::format::Head;

const NAMES_SHOWN: usize = 10;

fn refusal(reason: &str) -> Error {
    Error::InvalidInput(format!("nothing was added: {reason}"))
}

fn list(names: &[&String]) -> String {
    let shown = Vec::from_iter(names.iter().take(NAMES_SHOWN).map(|name| format!("{name:?}"))).join(", ");
    if names.len() > NAMES_SHOWN { format!("{shown} and {} more", names.len() - NAMES_SHOWN) } else { shown }
}

/// Returns a warning if `batch` adds or lacks columns. Fails instead if `is_strict` is set, or if the batch shares no
/// column with the table.
pub(super) fn check_columns(table: &Head, batch: &Schema, is_strict: bool) -> Result<Option<String>> {
    fn only_in<'a>(fields: &'a Fields, other: &Fields) -> Vec<&'a String> {
        let names = HashSet::<&String>::from_iter(other.iter().map(|field| field.name()));
        fields.iter().map(|field| field.name()).filter(|name| !names.contains(name)).collect()
    }
    let (added, lacking) =
        (only_in(batch.fields(), table.whole_schema().fields()), only_in(table.schema.fields(), batch.fields()));
    let change = match (&added[..], &lacking[..]) {
        _ if !table.has_columns() => return Ok(None),
        ([], []) => return Ok(None),
        _ if lacking.len() == table.schema.fields().len() => {
            return Err(refusal(&format!(
                "the batch has {}, and none of the table's columns, {}",
                list(&added),
                list(&lacking)
            )));
        }
        (_, []) => format!("the batch adds the columns {}", list(&added)),
        ([], _) => format!("the batch lacks the columns {}", list(&lacking)),
        _ => format!("the batch adds the columns {} and lacks {}", list(&added), list(&lacking)),
    };
    match is_strict {
        true => Err(refusal(&format!("{change}, and the schema is strict"))),
        false => Ok(Some(format!("{change}, so those are null in some rows; --strict-schema refuses such a batch"))),
    }
}

/// Fails if a column of `before` has another type in `after`, or allows nulls only there.
pub(super) fn check_types(before: &Head, after: &Head) -> Result<()> {
    let describe =
        |field: &Field| format!("{}{}", field.data_type(), if field.is_nullable() { "" } else { " without nulls" });
    let mut pairs = before.schema.fields().iter().zip(after.schema.fields());
    match pairs.find(|(a, b)| (a.data_type(), a.is_nullable()) != (b.data_type(), b.is_nullable())) {
        Some((a, b)) => Err(refusal(&format!(
            "column {:?} would change from {} to {}, and the schema is strict",
            a.name(),
            describe(a),
            describe(b)
        ))),
        None => Ok(()),
    }
}
