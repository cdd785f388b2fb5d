//! Reads a live table's files, for code that blocks.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;

use crate::convert::remote::Direct;
use crate::error::{At, Result};
use crate::file::FloeFile;
use crate::sql::batches::{Batches, batch_rows, conform, or_error};
use crate::sql::blocking::block_on;
use crate::sql::live::entry::partition_of;
use crate::sql::live::{Entry, Folder};
use crate::sql::store::Files;

/// The file of `entry`, if it is still what was committed. It has caches of its own, which go when it does.
pub(super) fn open(folder: &Folder, entry: &Entry) -> Result<FloeFile> {
    let (files, object) = (Files::default(), folder.object(entry)?);
    let footer = folder.block_on(files.read_footer(&object))?;
    let file = files.open(&object, &footer)?;
    Ok(if footer.is_local() { file } else { FloeFile { source: Arc::new(Direct(object)), ..file } })
}

/// The rows of `entries`, one file after another, with the columns and types of `schema`.
pub(in crate::convert) fn read(folder: &Folder, entries: Vec<Entry>, schema: &SchemaRef) -> Batches {
    let (folder, schema) = (folder.clone(), schema.clone());
    Box::new(entries.into_iter().flat_map(move |entry| or_error(read_file(&folder, &entry, schema.clone()))))
}

fn read_file(folder: &Folder, entry: &Entry, schema: SchemaRef) -> Result<Batches> {
    let (file, object, is_local) = (open(folder, entry)?, folder.object(entry)?, folder.local.is_some());
    let (name, partition, rows) =
        (folder.name(&entry.path), partition_of(&entry.path), batch_rows(schema.fields().len()));
    let groups = 0..file.metadata().row_groups().len();
    let read_group = move |number: usize| -> Result<Batches> {
        let (group, mut file) = (&file.metadata().row_groups()[number], file.clone());
        if !is_local {
            file.source = Arc::new(block_on(object.fetch(vec![group.byte_range()]))?);
        }
        Ok(Box::new(
            file.reader().with_batch_size(rows).with_row_selection([group.rows()]).build()?.map(|batch| Ok(batch?)),
        ))
    };
    let batches = groups.flat_map(move |number| or_error(read_group(number)));
    Ok(Box::new(batches.map(move |batch| conform(&batch?, &partition, &schema).at(&name))))
}
