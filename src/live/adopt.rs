//! Creates a table's first commit, which adopts the files that are already in its folder.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema};
use object_store::ObjectStoreExt;

use super::Writer;
use super::append::{schema_for_subset, with_wide_keys};
use crate::codec::Codec;
use crate::error::{Error, Result};
use crate::file::{FileMetadata, WriterOptions};
use crate::store::object::Object;
use crate::table::listing::{Listing, partition_names};
use crate::table::location::TableLocation;
use crate::table::log::format::{Contents, Head};
use crate::table::log::names::random;
use crate::table::log::owner::Search;
use crate::table::log::{Entry, Snapshot, owner};
use crate::table::open::{CONCURRENT_FOOTERS, partition_columns};
use crate::table::schema::infer;

impl Writer {
    /// Returns the newest snapshot, and creates the first commit if there is none. If `if_empty` is set, a folder
    /// without files fails with that error instead.
    pub fn adopt(&self, if_empty: Option<Error>) -> Result<Arc<Snapshot>> {
        let state = self.wait(self.survey());
        // The listing may have seen another writer's first files, so check for a log before using its result.
        if let Some(snapshot) = self.latest()? {
            return Ok(snapshot);
        }
        let (head, files) = state?;
        if let Some(error) = if_empty.filter(|_| files.is_empty()) {
            return Err(error);
        }
        if !files.is_empty() {
            self.env.notes.add([format!(
                "{} became a live table, with its {} files",
                self.folder.name(""),
                files.len()
            )]);
        }
        self.create(head, Contents { files, ..Contents::default() })
    }

    async fn survey(&self) -> Result<(Head, Vec<Entry>)> {
        let (folder, mut head) = (&self.folder, Head::new(random() as u32));
        if folder.store.head(&folder.prefix).await.is_ok_and(|file| file.size > 0) {
            return Err(Error::InvalidArgument("it is a file, and a table is a folder".into()));
        }
        owner::check_output(&folder.store, &folder.prefix).await?;
        let location = TableLocation::in_store(folder.store.clone(), &folder.prefix)?;
        let objects = Listing::all(&self.env).plain_members(&location).await?;
        if objects.is_empty() {
            return Ok((head, Vec::new()));
        }
        owner::check_inputs(
            &folder.store,
            &folder.prefix,
            &Vec::from_iter(objects.iter().map(|object| &object.location)),
            Search::Names,
        )
        .await?;
        let objects = Vec::from_iter(objects.into_iter().map(|meta| Object::listed(folder.store.clone(), meta)));
        let names = partition_names(&location, &objects)?;
        let footers = infer::footers(&self.env.files, objects, CONCURRENT_FOOTERS).await?;
        let whole = infer::schema(&self.env, &footers).await?;
        let field = |(name, data_type): (String, DataType)| Arc::new(Field::new(&name, data_type, false));
        head.partitions = partition_columns(names, &whole, &footers).into_iter().map(field).collect();
        let stored = whole
            .fields()
            .iter()
            .filter(|field| head.partitions.iter().all(|partition| partition.name() != field.name()));
        let stored = Schema::new_with_metadata(Vec::from_iter(stored.cloned()), whole.metadata().clone());
        let mut notes = Vec::new();
        head.schema = with_wide_keys(&schema_for_subset(&stored, &mut notes));
        self.env.notes.add(notes);

        let files = Vec::from_iter(footers.iter().map(|(_, footer)| footer.metadata.as_ref()));
        head.empty = infer::empty_in_all(
            &Vec::from_iter(files.iter().map(|file| infer::member(String::new(), file))),
            &head.schema,
        );
        head.sort_key = common_sort_key(&files);
        head.settings =
            files.iter().fold(WriterOptions::new(), |options, file| with_choices_of(options, file)).settings();
        let entries = footers.iter().map(|(object, footer)| {
            let path = object.meta.location.as_ref()[folder.prefix.as_ref().len()..].trim_start_matches('/');
            Entry::new(path.into(), &footer.metadata, 0, &head)
        });
        let entries = entries.collect();
        Ok((head, entries))
    }
}

fn common_sort_key(files: &[&FileMetadata]) -> Vec<String> {
    let key = |file: &&FileMetadata| {
        Vec::from_iter(file.sort_key().iter().map(|&column| file.schema().field(column).name().clone()))
    };
    let shared =
        |a: Vec<String>, b: Vec<String>| a.into_iter().zip(b).map_while(|(a, b)| (a == b).then_some(a)).collect();
    files.iter().filter(|file| file.num_rows() > 1).map(key).reduce(shared).unwrap_or_default()
}

/// Adds the file's indexes to `options`, and any codec that only an explicit option can have chosen. Losses are not
/// inherited.
fn with_choices_of(mut options: WriterOptions, file: &FileMetadata) -> WriterOptions {
    for leaf in (0..file.schema().fields().len()).flat_map(|column| file.leaves(column)) {
        if let Some(form) = leaf.chunks().find_map(|chunk| chunk.index()) {
            options = options.with_index(leaf.path(), form);
        }
        let codecs = BTreeSet::from_iter(leaf.chunks().map(|chunk| chunk.codec().name()));
        let named = codecs
            .first()
            .and_then(|name| Codec::from_name(name))
            .filter(|_| codecs.len() == 1 && leaf.loss().is_none());
        if let Some(codec) = named.filter(|codec| ![Codec::Strata, Codec::Pco, Codec::Zstd].contains(codec)) {
            options = options.with_column_codec(leaf.path(), codec);
        }
    }
    options
}
