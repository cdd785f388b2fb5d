//! Atomic output: a file appears under its name only when it is complete and fsynced.

use std::io;
use std::io::Write;
use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, PoisonError};

use crate::convert::location::Location;
use crate::error::{At, Error, Result};
use crate::store::Existing;
use crate::store::blocking::wait;
use crate::store::local::Partial;
use crate::store::remote::Remote;
use crate::store::upload::Upload;

/// Fails now, before any work is done, if `output` may not be written.
pub(in crate::convert) fn check<'a>(
    output: &Location,
    inputs: impl IntoIterator<Item = &'a Location>,
    existing: Existing,
) -> Result<()> {
    let fault = match output {
        _ if inputs.into_iter().any(|input| input.is_same_file(output)) => {
            Error::InvalidArgument("it is both an input and the output".into())
        }
        Location::Path(path) if path.exists() && !path.is_file() => {
            Error::InvalidArgument("it is not a regular file".into())
        }
        Location::Path(path) if existing == Existing::Keep && path.symlink_metadata().is_ok() => Error::exists(),
        Location::Remote(remote) if existing == Existing::Keep && is_taken(remote).at(output)? => Error::exists(),
        _ => return output.check_outside_tables().at(output),
    };
    Err(fault).at(output)
}

fn is_taken(remote: &Remote) -> Result<bool> {
    Ok(remote.clone().look_up()?.is_some())
}

/// A cancellation callback, which is polled several times a second while an upload waits.
type Watch<'a> = &'a mut dyn FnMut() -> ControlFlow<()>;

/// An uncommitted output. Dropping it removes what was written.
pub(in crate::convert) enum Staged {
    Local(Partial),
    Remote(Box<Sending>),
    Standard,
}

pub(in crate::convert) struct Sending {
    remote: Remote,
    upload: Upload,
    outbox: Outbox,
    sent: u64,
}

impl Drop for Sending {
    fn drop(&mut self) {
        drop(wait(self.upload.abort(), &mut || ControlFlow::Continue(())));
    }
}

/// A buffer of bytes that await upload. The writer never blocks on the network, so its caller can cancel at any time.
#[derive(Clone, Default)]
struct Outbox(Arc<Mutex<Vec<u8>>>);

impl Write for Outbox {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Staged {
    pub fn create(output: &Location) -> Result<Self> {
        Ok(match output {
            Location::Path(path) => Self::Local(Partial::create(path)?),
            Location::Remote(remote) => Self::Remote(Box::new(Sending {
                remote: remote.clone(),
                upload: remote.upload()?,
                outbox: Outbox::default(),
                sent: 0,
            })),
            Location::Standard => Self::Standard,
        })
    }

    pub fn writer(&self) -> Result<Box<dyn Write + Send>> {
        Ok(match self {
            Self::Local(partial) => Box::new(partial.file().try_clone()?),
            Self::Remote(sending) => Box::new(sending.outbox.clone()),
            Self::Standard => Box::new(io::stdout()),
        })
    }

    /// Uploads the bytes written so far. Does nothing unless the output is remote.
    pub fn send(&mut self, watch: Watch<'_>) -> Result<()> {
        let Self::Remote(sending) = self else { return Ok(()) };
        let bytes = std::mem::take(&mut *sending.outbox.0.lock().unwrap_or_else(PoisonError::into_inner));
        sending.sent += bytes.len() as u64;
        wait(sending.upload.put(bytes.into()), watch)?
    }

    /// Publishes the output under its final name. Returns its size, or zero for standard output.
    pub fn commit(mut self, existing: Existing, watch: Watch<'_>) -> Result<u64> {
        self.send(watch)?;
        if let Self::Remote(sending) = &mut self {
            wait(sending.upload.finish(), watch)??;
        }
        watch().continue_value().ok_or(Error::Interrupted)?;
        match self {
            Self::Local(partial) => match partial.commit(existing == Existing::Replace) {
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Err(Error::exists()),
                file => Ok(file?.metadata()?.len()),
            },
            // The PUT is conditional too, but some stores ignore the condition.
            Self::Remote(sending) if existing == Existing::Keep && is_taken(&sending.remote)? => Err(Error::exists()),
            Self::Remote(mut sending) => wait(sending.upload.commit(), watch)?.map(|()| sending.sent),
            Self::Standard => Ok(0),
        }
    }
}

/// A writer to a staged output that uploads as it goes, with no cancellation callback.
pub(in crate::convert) struct Unwatched<'a>(pub &'a mut Staged, pub Box<dyn Write + Send>);

impl Write for Unwatched<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.send(&mut || ControlFlow::Continue(())).map_err(io::Error::other)?;
        self.1.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.1.flush()
    }
}
