//! Encodes and parses commits and checkpoints.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::datatypes::{FieldRef, Schema, SchemaRef};
use bytes::Bytes;

use super::entry::{Entry, Stats};
use crate::array::checksum;
use crate::codec::error::ensure;
use crate::codec::wire::{Cursor, Put};
use crate::column::ipc;
use crate::column::key::Key;
use crate::error::{Error, Result};
use crate::file::limits::MAX_SCHEMA_BYTES;

/// The log version that this release writes. Version 1 has at most one checkpoint, no CSV options, and no checksums of
/// removed files.
const VERSION: u16 = 2;
/// An upper bound on a commit's checkpoints. It is never reached, as each is several times as long as the next.
const MOST_CHECKPOINTS: usize = 64;
const COMMIT: &[u8; 4] = b"FLCM";
const CHECKPOINT: &[u8; 4] = b"FLCP";
/// An upper bound on a file's rows and bytes, so that sums over the files cannot overflow.
const MOST_IN_A_FILE: u64 = 1 << 46;

/// A table's metadata, apart from its list of files.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Head {
    /// The table's random id, which prefixes the names of its data files.
    pub id: u32,
    /// The merged schema of the files. It has no columns until the first append.
    pub schema: SchemaRef,
    /// The indexes of the columns that have had only nulls.
    pub empty: BTreeSet<usize>,
    /// The partition columns, outermost first. Their values are stored only in folder names.
    pub partitions: Vec<FieldRef>,
    pub sort_key: Vec<String>,
    /// Writer options, as [`WriterOptions::set`](crate::file::WriterOptions::set) takes them.
    pub settings: Vec<(String, String)>,
    /// The options for reading CSV input, as pairs of an option and its setting.
    pub csv: Vec<(String, String)>,
    /// No commit may add a file that was created before this time, since it may have been deleted as an orphan.
    pub horizon: u64,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Contents {
    /// The data files, in row order.
    pub files: Vec<Entry>,
    /// The names of batches, oldest first.
    pub batches: Vec<String>,
    pub removed: Vec<Removed>,
}

/// A tombstone: a file that was removed from the table, but may not have been deleted yet.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Removed {
    pub path: String,
    /// When the file was removed, in milliseconds since 1970.
    pub time: u64,
    /// The checksum of the file's footer. `None` if version 1 of the log recorded the removal.
    pub checksum: Option<u32>,
}

/// The number of the commit that first used a checkpoint, and that commit's token.
pub(crate) type CheckpointId = (u64, u64);

/// A complete state of the table: the contents of its checkpoints, followed by everything added since.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Commit {
    pub number: u64,
    /// A random number that distinguishes otherwise identical commits from different writers.
    pub token: u64,
    pub head: Head,
    /// The commit's checkpoints, oldest first.
    pub base: Vec<CheckpointId>,
    pub recent: Contents,
}

impl Head {
    pub fn new(id: u32) -> Self {
        let (empty, partitions, sort_key, settings, csv) = Default::default();
        Self { id, schema: Arc::new(Schema::empty()), empty, partitions, sort_key, settings, csv, horizon: 0 }
    }

    pub fn has_columns(&self) -> bool {
        !self.schema.fields().is_empty()
    }

    /// Returns the schema of the stored columns, followed by the partition columns.
    pub fn whole_schema(&self) -> SchemaRef {
        let fields = Vec::from_iter(self.schema.fields().iter().chain(&self.partitions).cloned());
        Arc::new(Schema::new_with_metadata(fields, self.schema.metadata().clone()))
    }
}

fn start(tag: &[u8; 4]) -> Vec<u8> {
    [&tag[..], &VERSION.to_le_bytes()].concat()
}

/// Checks the checksum and tag of a log file. Returns its version, and a cursor over the rest.
fn open(tag: &[u8; 4], bytes: &Bytes) -> Result<(u16, Cursor)> {
    let mut cursor = Cursor::new(bytes.slice_ref(checksum::unseal(bytes)?));
    ensure(cursor.array()? == *tag, "it has the wrong tag")?;
    match u16::from_le_bytes(cursor.array()?) {
        version @ 1..=VERSION => Ok((version, cursor)),
        other => Err(Error::UnknownFeature { what: "log version", number: other.into() }),
    }
}

fn put_list<T>(out: &mut Vec<u8>, items: impl ExactSizeIterator<Item = T>, mut put: impl FnMut(&mut Vec<u8>, T)) {
    out.put_len(items.len());
    items.for_each(|item| put(out, item));
}

fn list<T, C: FromIterator<T>>(cursor: &mut Cursor, mut item: impl FnMut(&mut Cursor) -> Result<T>) -> Result<C> {
    (0..cursor.len(cursor.remaining())?).map(|_| item(cursor)).collect()
}

fn text(cursor: &mut Cursor) -> Result<String> {
    String::from_utf8(cursor.blob()?.to_vec()).map_err(|_| Error::corrupt("a name is not UTF-8"))
}

fn path(cursor: &mut Cursor) -> Result<String> {
    let path = text(cursor)?;
    let is_plain = |name: &str| !matches!(name, "" | "." | "..") && (cfg!(unix) || !name.contains(['\\', ':']));
    ensure(path.split('/').all(is_plain), "a path leads out of the table")?;
    Ok(path)
}

impl Commit {
    pub fn encode(&self) -> Result<Bytes> {
        let (mut out, head) = (start(COMMIT), &self.head);
        out.put_varint(self.number);
        out.put_word(self.token);
        out.extend(head.id.to_le_bytes());
        out.put_varint(head.horizon);
        out.put_blob(&ipc::encode_schema(&head.whole_schema())?);
        out.put_len(head.partitions.len());
        put_list(&mut out, head.empty.iter(), |out, &column| out.put_len(column));
        put_list(&mut out, head.sort_key.iter(), |out, name| out.put_blob(name.as_bytes()));
        for settings in [&head.settings, &head.csv] {
            put_list(&mut out, settings.iter(), |out, (option, setting)| {
                out.put_blob(option.as_bytes());
                out.put_blob(setting.as_bytes());
            });
        }
        put_list(&mut out, self.base.iter(), |out, &(number, token)| {
            out.put_varint(number);
            out.put_word(token);
        });
        self.recent.put(&mut out);
        Ok(checksum::seal(out).into())
    }

    pub fn decode(bytes: &Bytes) -> Result<Self> {
        let (version, mut cursor) = open(COMMIT, bytes)?;
        let setting = |cursor: &mut Cursor| Ok((text(cursor)?, text(cursor)?));
        let (number, token) = (cursor.varint()?, cursor.word()?);
        let (id, horizon) = (u32::from_le_bytes(cursor.array()?), cursor.varint()?);
        let whole = ipc::decode_schema(cursor.blob()?, MAX_SCHEMA_BYTES)?;
        let (columns, partitions) = whole.fields().split_at(whole.fields().len() - cursor.len(whole.fields().len())?);
        let head = Head {
            id,
            horizon,
            schema: Arc::new(Schema::new_with_metadata(columns, whole.metadata().clone())),
            partitions: partitions.to_vec(),
            empty: list(&mut cursor, |cursor| Ok(cursor.len(columns.len())?))?,
            sort_key: list(&mut cursor, text)?,
            settings: list(&mut cursor, setting)?,
            csv: if version > 1 { list(&mut cursor, setting)? } else { Vec::new() },
        };
        let base = (0..cursor.len(MOST_CHECKPOINTS)?)
            .map(|_| Ok((cursor.varint()?, cursor.word()?)))
            .collect::<Result<_>>()?;
        Ok(Self { number, token, head, base, recent: Contents::rest_of(cursor, version)? })
    }
}

impl Contents {
    pub fn len(&self) -> usize {
        self.files.len().max(self.batches.len()) + self.removed.len()
    }

    pub fn extend(&mut self, later: &Self) {
        self.files.extend_from_slice(&later.files);
        self.batches.extend_from_slice(&later.batches);
        self.removed.extend_from_slice(&later.removed);
    }

    pub fn encode_checkpoint(&self, token: u64) -> Bytes {
        let mut out = start(CHECKPOINT);
        out.put_word(token);
        self.put(&mut out);
        checksum::seal(out).into()
    }

    pub fn decode_checkpoint(bytes: &Bytes, token: u64) -> Result<Self> {
        let (version, mut cursor) = open(CHECKPOINT, bytes)?;
        ensure(cursor.word()? == token, "it is another commit's checkpoint")?;
        Self::rest_of(cursor, version)
    }

    fn put(&self, out: &mut Vec<u8>) {
        put_list(out, self.files.iter(), put_entry);
        put_list(out, self.batches.iter(), |out, name| out.put_blob(name.as_bytes()));
        put_list(out, self.removed.iter(), |out, Removed { path, time, checksum }| {
            out.put_blob(path.as_bytes());
            out.put_varint(*time);
            put_list(out, checksum.iter(), |out, checksum| out.extend(checksum.to_le_bytes()));
        });
    }

    fn rest_of(mut cursor: Cursor, version: u16) -> Result<Self> {
        let (files, batches) = (list(&mut cursor, entry)?, list(&mut cursor, text)?);
        let removed = list(&mut cursor, |cursor| {
            let (path, time) = (path(cursor)?, cursor.varint()?);
            let checksum =
                (version > 1 && cursor.len(1)? == 1).then(|| cursor.array().map(u32::from_le_bytes)).transpose()?;
            Ok(Removed { path, time, checksum })
        })?;
        cursor.finish()?;
        Ok(Self { files, batches, removed })
    }
}

const NO_BOUNDS: u8 = 0;
const NUMBERS: u8 = 1;
const TEXTS: u8 = 2;

fn put_entry(out: &mut Vec<u8>, entry: &Entry) {
    out.put_blob(entry.path.as_bytes());
    out.put_varint(entry.bytes);
    out.put_varint(entry.rows);
    out.extend(entry.checksum.to_le_bytes());
    out.push(entry.rewrites);
    put_list(out, entry.stats.iter(), |out, Stats { column, nulls, bounds }| {
        out.put_len(*column);
        out.put_varint(*nulls);
        match bounds.as_ref().map(|bounds| (bounds.start(), bounds.end())) {
            Some((Key::Number(least), Key::Number(greatest))) => {
                out.push(NUMBERS);
                out.put_signed(*least);
                out.put_signed(greatest.wrapping_sub(*least));
            }
            Some((Key::Text(least), Key::Text(greatest))) => {
                out.push(TEXTS);
                out.put_blob(least);
                out.put_blob(greatest);
            }
            _ => out.push(NO_BOUNDS),
        }
    });
}

fn entry(cursor: &mut Cursor) -> Result<Entry> {
    let (path, bytes, rows) = (path(cursor)?, cursor.varint()?, cursor.varint()?);
    ensure(bytes.max(rows) <= MOST_IN_A_FILE, "a file is too large")?;
    let (checksum, rewrites) = (u32::from_le_bytes(cursor.array()?), cursor.byte()?);
    let stats = list(cursor, |cursor| {
        let (column, nulls) = (cursor.len(usize::MAX)?, cursor.varint()?);
        let bounds = match cursor.byte()? {
            NO_BOUNDS => None,
            NUMBERS => {
                let least = cursor.signed()?;
                Some(Key::Number(least)..=Key::Number(least.wrapping_add(cursor.signed()?)))
            }
            TEXTS => Some(Key::Text(cursor.blob()?)..=Key::Text(cursor.blob()?)),
            _ => return Err(Error::corrupt("a file has an unknown kind of bounds")),
        };
        Ok(Stats { column, nulls, bounds })
    })?;
    Ok(Entry { path, bytes, rows, checksum, rewrites, stats })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn commit(path: &str) -> Commit {
        let stats = |column, bounds| Stats { column, nulls: 3, bounds };
        let stats = vec![
            stats(0, Some(Key::Number(i64::MIN)..=Key::Number(i64::MAX))),
            stats(1, Some(Key::Text("a".into())..=Key::Text("é".into()))),
            stats(7, None),
        ];
        let files = vec![Entry { path: path.into(), bytes: 900, rows: 10, checksum: 7, rewrites: 2, stats }];
        let recent = Contents {
            files,
            batches: vec!["monday".into()],
            removed: vec![Removed { path: "old.floe".into(), time: 5, checksum: Some(8) }],
        };
        let head = Head { sort_key: vec!["ts".into()], settings: vec![("codec".into(), "elf".into())], ..Head::new(9) };
        Commit { number: 70, token: 1, head, base: vec![(9, 3), (65, 2)], recent }
    }

    #[test]
    fn a_commit_comes_back_and_no_change_to_it_panics() {
        let bytes = commit("data/a.floe").encode().unwrap();
        assert_eq!(Commit::decode(&bytes).unwrap(), commit("data/a.floe"));
        for at in 0..bytes.len() - 4 {
            for byte in [0, 1, 0x7f, 0xff] {
                let mut changed = bytes.to_vec();
                changed[at] = byte;
                assert_eq!(Commit::decode(&changed.clone().into()).is_ok(), changed == bytes);
                changed.truncate(bytes.len() - 4);
                drop(Commit::decode(&checksum::seal(changed).into()));
            }
        }
    }

    #[test]
    fn paths_stay_in_the_table_and_a_newer_version_is_named() {
        for path in ["../a.floe", "/a.floe", "data/../../a.floe"] {
            let error = Commit::decode(&commit(path).encode().unwrap()).unwrap_err();
            assert!(error.to_string().contains("out of the table"), "{error}");
        }
        let newer = checksum::seal(b"FLCM\x03\0".to_vec()).into();
        assert!(Commit::decode(&newer).unwrap_err().to_string().contains("log version number 3"));
    }
}
