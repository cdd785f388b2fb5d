//! Appends a CSV stream to a live table in periodic commits.

use std::collections::HashSet;
use std::io::{ErrorKind, Read};
use std::ops::ControlFlow;
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::time::{Duration, Instant};

use crate::convert::CsvOptions;
use crate::convert::csv::Feed;
use crate::error::{At, Error, Result};
use crate::live::{AppendOptions, Appended, Table};
use crate::store::blocking::TICK;

/// A line waits at most about this long for its commit.
const PERIOD: Duration = Duration::from_secs(1);
/// Lines without a number may be a title and a header. After this long they are treated as a table of text.
const PATIENCE: Duration = Duration::from_secs(10);
/// Commit early once this many bytes are buffered.
const BATCH_BYTES: usize = 16 << 20;
const BLOCK_BYTES: usize = 64 << 10;
const MOST_NOTES: usize = 100;

/// Reads `text` in blocks on a separate thread, since a read can block for ever.
fn blocks(mut text: impl Read + Send + 'static) -> Result<Receiver<std::io::Result<Vec<u8>>>> {
    let (sender, receiver) = sync_channel(64);
    std::thread::Builder::new().name("floe-read".into()).spawn(move || {
        let mut block = vec![0; BLOCK_BYTES];
        loop {
            match text.read(&mut block) {
                Ok(0) => break,
                Ok(len) if sender.send(Ok(block[..len].to_vec())).is_err() => break,
                Err(error) if error.kind() != ErrorKind::Interrupted => break drop(sender.send(Err(error))),
                _ => {}
            }
        }
    })?;
    Ok(receiver)
}

pub(super) fn run(
    table: &Table,
    text: impl Read + Send + 'static,
    csv: &CsvOptions,
    options: &AppendOptions,
    mut committed: impl FnMut(Appended),
) -> Result<()> {
    let (blocks, mut feed, mut told) = (blocks(text)?, Feed::new(csv), HashSet::new());
    let (unwatched, began, mut since) = (table.clone().with_watch(|| ControlFlow::Continue(())), Instant::now(), None);
    loop {
        let end = match table.writer.check_cancelled().map(|()| blocks.recv_timeout(TICK)) {
            Ok(Ok(Ok(block))) => {
                feed.push(&block);
                since.get_or_insert_with(Instant::now);
                None
            }
            Ok(Err(RecvTimeoutError::Timeout)) => None,
            Ok(Err(RecvTimeoutError::Disconnected)) => Some(Ok(())),
            Ok(Ok(Err(error))) => Some(Err(Error::from(error))),
            Err(interrupted) => {
                blocks.try_iter().take(65).flatten().for_each(|block| feed.push(&block));
                Some(Err(interrupted))
            }
        };
        let is_full = feed.len() >= BATCH_BYTES;
        if end.is_some() || is_full || since.is_some_and(|since| since.elapsed() >= PERIOD) {
            let (line, is_sure) = (feed.line(), end.is_some() || is_full || began.elapsed() >= PATIENCE);
            let place = format!("the lines from {line} on were not added");
            if let Some(rows) = feed.take(matches!(end, Some(Ok(()))), is_sure).at(&place)? {
                let snapshot = unwatched.named(unwatched.writer.latest()).at(&place)?;
                let mut appended =
                    unwatched.append_table(snapshot, rows, options).at(format_args!("from line {line}"))?;
                appended.notes.retain(|note| told.len() < MOST_NOTES && told.insert(note.clone()));
                committed(appended);
            } else if is_full {
                return Err(Error::InvalidInput(format!(
                    "line {line} does not end within {BATCH_BYTES} bytes; a quote may be open"
                )));
            }
            since = (feed.len() > 0).then(Instant::now);
        }
        if let Some(end) = end {
            return end;
        }
    }
}
