//! What stands between an image file and its host in tests: it records, and refuses on demand.

use std::fs::File;
use std::io::ErrorKind;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use parking_lot::Mutex;

use super::error::{Error, Result};

#[derive(Clone)]
pub(super) enum Event {
    Write { offset: usize, bytes: Vec<u8> },
    Flush,
}

pub(super) struct Overwrite {
    pub(super) offset: u64,
    pub(super) before: Vec<u8>,
    pub(super) after: Vec<u8>,
}

/// What is `None` is turned off.
#[derive(Default)]
pub(super) struct Tape {
    pub(super) events: Option<Vec<Event>>,
    pub(super) unflushed: Option<Vec<Overwrite>>,
    pub(super) writes_until_full: Option<usize>,
    pub(super) events_until_cut: Option<usize>,
}

impl Tape {
    fn draw_power(&mut self, action: &'static str) -> Result<()> {
        count_down(&mut self.events_until_cut, action, ErrorKind::BrokenPipe)
    }
}

fn count_down(left: &mut Option<usize>, action: &'static str, kind: ErrorKind) -> Result<()> {
    if let Some(left) = left {
        *left = left.checked_sub(1).ok_or_else(|| Error::host(action)(kind.into()))?;
    }
    Ok(())
}

#[derive(Clone, Default)]
pub(super) struct Recorder(pub(super) Arc<Mutex<Tape>>);

impl Recorder {
    pub(super) fn write(&self, file: &File, offset: u64, bytes: &[u8]) -> Result<()> {
        let mut tape = self.0.lock();
        count_down(&mut tape.writes_until_full, "write", ErrorKind::StorageFull)?;
        tape.draw_power("write")?;
        if let Some(events) = &mut tape.events {
            events.push(Event::Write { offset: offset as usize, bytes: bytes.to_vec() });
        }
        if let Some(unflushed) = &mut tape.unflushed {
            let mut before = vec![0; bytes.len()];
            // What lies past the end of the file stays zeros.
            let _ = file.read_exact_at(&mut before, offset);
            unflushed.push(Overwrite { offset, before, after: bytes.to_vec() });
        }
        Ok(())
    }

    pub(super) fn flush(&self) -> Result<()> {
        let mut tape = self.0.lock();
        tape.draw_power("flush")?;
        tape.events.iter_mut().for_each(|events| events.push(Event::Flush));
        tape.unflushed.iter_mut().for_each(Vec::clear);
        Ok(())
    }
}
