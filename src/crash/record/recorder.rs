//! Decides which calls matter, and records each once it has returned.

use std::io;
use std::path::PathBuf;

use super::calls::{Request, Submitted, Write};
use super::loops::{self, Attach, Loops};
use super::mappings::Mappings;
use super::mirror::{Known, Mirror, WHOLE_FILE};
use super::output::Output;
use super::process::{Place, Process};
use super::ptrace::CAN_SKIP_CALLS;
use crate::crash::trace::Call;
use crate::crash::tree::ROOT;

/// How a call runs beside the others that are recorded.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Turn {
    /// None starts until it has returned, so their order is known and the folder shows its work.
    Alone,
    /// Others go on meanwhile: it changes nothing, or it may wait for one of them.
    Shared,
}

pub(super) struct Recorder<'a> {
    pub(super) mirror: Mirror,
    mappings: Mappings,
    loops: Loops,
    output: &'a Output,
    /// The set-up is traced too, so that a server which it starts is, but nothing is recorded yet.
    is_recording: bool,
}

impl<'a> Recorder<'a> {
    pub(super) fn new(root: PathBuf, room: u64, output: &'a Output) -> Self {
        Self {
            mirror: Mirror::new(root, room),
            mappings: Mappings::default(),
            loops: Loops::default(),
            output,
            is_recording: false,
        }
    }

    pub(super) fn start<'b>(
        &mut self,
        mut processes: impl Iterator<Item = Process<'b>>,
    ) -> io::Result<()> {
        self.is_recording = true;
        // What the set-up wrote through a loop device is durable too, wherever it is cached.
        self.loops.flush();
        let mut passed = self.loops.log.lock();
        passed.clear();
        self.mirror.start()?;
        processes.try_for_each(|process| self.mappings.add_all(&self.mirror, process))
    }

    /// `None` for a call that can run unwatched.
    pub(super) fn turn(&mut self, process: Process, request: &Request) -> Option<Turn> {
        let mirror = &mut self.mirror;
        let alone_if = |matters: bool| matters.then_some(Turn::Alone);
        match request {
            Request::Mount => Some(Turn::Shared),
            Request::Unrecorded(place, _) => mirror.is_inside(place).then_some(Turn::Shared),
            _ if !self.is_recording => None,
            Request::Write(write) if write.place.path == self.output.name => {
                Some(if write.may_block { Turn::Shared } else { Turn::Alone })
            }
            Request::Write(write) if !mirror.is_inside(&write.place) => {
                let mode = process.position_and_flags(write.descriptor).map_or(0, |it| it.1);
                if mode & libc::O_DSYNC == 0
                    && write.flags & (libc::RWF_SYNC | libc::RWF_DSYNC) == 0
                {
                    mirror.note_outside(&write.place, false);
                }
                None
            }
            Request::Sync(place, Call::Fsync | Call::Fdatasync) if !mirror.is_inside(place) => {
                mirror.note_outside(place, true);
                None
            }
            // A named pipe waits for its other end.
            Request::Write(Write { place, may_block, .. }) => {
                mirror.trace.content(mirror.find(place)?.node)?;
                Some(if *may_block { Turn::Shared } else { Turn::Alone })
            }
            Request::Open { place, .. } => alone_if(
                mirror.is_inside(place)
                    && place.metadata().ok().is_none_or(|it| it.is_file() || it.is_dir()),
            ),
            Request::Make(place, _)
            | Request::Remove(place, _)
            | Request::Truncate(place)
            | Request::Allocate { place, .. }
            | Request::Rewrite(place)
            | Request::SetAttributes(place)
            | Request::Map { place, .. } => alone_if(mirror.is_inside(place)),
            Request::Rename { from, to, .. } => {
                alone_if([from, to].into_iter().flatten().any(|place| mirror.is_inside(place)))
            }
            Request::Submit(all) => alone_if(all.iter().flatten().any(|it| match it {
                Submitted::Write(Write { place, .. }, _) | Submitted::Sync(place, _) => {
                    mirror.is_inside(place)
                }
            })),
            Request::Protect => alone_if(self.mappings.has_read_only()),
            Request::Sync(place, Call::Syncfs) if mirror.shares_filesystem(place) => {
                Some(Turn::Shared)
            }
            Request::Sync(place, _) => mirror.is_inside(place).then_some(Turn::Shared),
            Request::SyncEverything => Some(Turn::Shared),
            Request::SyncMapped(_) => (!self.mappings.is_empty()).then_some(Turn::Shared),
            Request::IoUring | Request::AttachLoop(_) => None,
        }
    }

    /// Records what has happened without a call that was watched. None may be running alone.
    pub(super) fn catch_up<'b>(
        &mut self,
        processes: impl Iterator<Item = Process<'b>>,
    ) -> io::Result<()> {
        self.record_loops();
        self.mappings.find_stores(&mut self.mirror, processes)?;
        self.claim_output();
        Ok(())
    }

    /// Makes the call, if it concerns the folder and can be made, and gives its outcome.
    pub(super) fn attach_loop(&mut self, call: &Attach) -> Option<nix::Result<()>> {
        self.mirror.is_inside(&call.file).then_some(())?;
        let outcome =
            CAN_SKIP_CALLS.then(|| self.loops.attach(call, self.mirror.scratch()).ok()).flatten();
        let note = "a loop device is recorded only with /dev/fuse, as root on x86-64";
        self.mirror.unrecorded.extend(outcome.is_none().then_some(note));
        outcome
    }

    fn record_loops(&mut self) {
        if self.is_recording {
            loops::record(&mut self.loops.log.lock(), &mut self.mirror);
        }
    }

    /// A path at which the folder is not what the trace makes of it.
    pub(super) fn difference(&mut self) -> io::Result<Option<PathBuf>> {
        let mut passed = self.loops.log.lock();
        loops::record(&mut passed, &mut self.mirror);
        self.mirror.difference()
    }

    fn claim_output(&mut self) {
        let text = self.output.claim();
        if !text.is_empty() {
            self.mirror.trace.print(&text);
        }
    }

    /// Records a call that has succeeded with this result.
    pub(super) fn returned(
        &mut self,
        process: Process,
        request: &Request,
        result: u64,
    ) -> io::Result<()> {
        let mirror = &mut self.mirror;
        match request {
            Request::Write(write) if write.place.path == self.output.name => self.claim_output(),
            Request::Write(write) => self.wrote(process, write, result, None)?,
            Request::Open { flags, .. } => {
                self.opened(&process.descriptor(result).ok_or(io::ErrorKind::NotFound)?, *flags)?;
            }
            Request::Make(place, call) => mirror.made(place, *call)?,
            Request::Remove(place, call) => mirror.removed(place, *call),
            Request::Rename { from, to, exchanges } => {
                let nowhere = Place::at(PathBuf::new());
                let [from, to] = [from, to].map(|place| place.as_ref().unwrap_or(&nowhere));
                mirror.renamed(from, to, *exchanges)?;
            }
            Request::Sync(place, Call::Syncfs) if !mirror.is_inside(place) => {
                mirror.synced(&Known { node: ROOT, path: ".".into() }, Call::Syncfs, WHOLE_FILE);
            }
            Request::Truncate(place)
            | Request::Allocate { place, .. }
            | Request::Rewrite(place)
            | Request::SetAttributes(place)
            | Request::Sync(place, _) => {
                if let Some(known) = mirror.find(place) {
                    self.changed(request, &known, place)?;
                }
            }
            Request::SyncEverything => {
                loops::record(&mut self.loops.log.lock(), mirror);
                mirror.synced(&Known { node: ROOT, path: ".".into() }, Call::Sync, WHOLE_FILE);
            }
            Request::SyncMapped(addresses) => self.mappings.synced(mirror, process, addresses),
            Request::Map { place, is_writable } => {
                self.mappings.add(mirror, place, *is_writable)?
            }
            Request::Protect => self.mappings.add_all(mirror, process)?,
            Request::Submit(all) => {
                for submitted in all.iter().take(result as usize).flatten() {
                    self.submitted(process, submitted)?;
                }
            }
            Request::Unrecorded(_, note) => _ = mirror.unrecorded.insert(note),
            Request::Mount | Request::IoUring | Request::AttachLoop(_) => {}
        }
        Ok(())
    }

    /// Records what a call did before its thread was killed, as far as the folder shows it.
    pub(super) fn abandoned(&mut self, process: Process, request: &Request) -> io::Result<()> {
        let exists = |place: &Place| place.path.symlink_metadata().is_ok();
        let is_done = match request {
            Request::Make(place, _) => exists(place) && self.mirror.named(place).is_none(),
            Request::Remove(place, _) | Request::Rename { from: Some(place), .. } => !exists(place),
            Request::Open { place, .. }
            | Request::Write(Write { place, .. })
            | Request::Truncate(place)
            | Request::Allocate { place, .. }
            | Request::Rewrite(place) => {
                let place = Place::at(place.path.clone());
                if self.mirror.is_inside(&place) && place.metadata().is_ok_and(|it| it.is_file()) {
                    self.opened(&place, libc::O_CREAT)?;
                    let known = self.mirror.find(&place).ok_or(io::ErrorKind::NotFound)?;
                    self.mirror.reread(&known, &place, Call::Write)?;
                }
                false
            }
            _ => false,
        };
        if is_done { self.returned(process, request, 0) } else { Ok(()) }
    }

    fn opened(&mut self, place: &Place, flags: i32) -> io::Result<()> {
        let mirror = &mut self.mirror;
        let is_unnamed = flags & libc::O_TMPFILE == libc::O_TMPFILE;
        let is_linked = std::os::unix::fs::MetadataExt::nlink(&place.metadata()?) > 0;
        if is_unnamed {
            mirror.forget_inode(place);
            mirror.add_node(place)?;
        } else if is_linked && mirror.named(place).is_none() {
            mirror.forget_inode(place);
            mirror.made(place, Call::Create)?;
        } else if let Some(known) = mirror.find(place).filter(|_| flags & libc::O_TRUNC != 0) {
            mirror.begin(Call::Truncate, &known);
            mirror.trace.truncate(known.node, place.metadata()?.len());
        }
        Ok(())
    }

    /// Without `data`, the file has it.
    fn wrote(
        &mut self,
        process: Process,
        write: &Write,
        length: u64,
        data: Option<&[u8]>,
    ) -> io::Result<()> {
        if length == 0 || !self.mirror.is_inside(&write.place) {
            return Ok(());
        }
        let (position, mode) =
            process.position_and_flags(write.descriptor).ok_or(io::ErrorKind::NotFound)?;
        let Some(known) = self.mirror.find(&write.place) else { return Ok(()) };
        let appends = (mode & libc::O_APPEND != 0 && write.flags & libc::RWF_NOAPPEND == 0)
            || write.flags & libc::RWF_APPEND != 0;
        let start = match write.offset {
            _ if appends && data.is_some() => self.mirror.trace.size(known.node),
            _ if appends => write.place.metadata()?.len().saturating_sub(length),
            Some(offset) => offset,
            None => position.saturating_sub(length),
        };
        if let Some(data) = data {
            self.mirror.begin(Call::Write, &known);
            self.mirror.trace.write(known.node, start, data);
        } else {
            self.mirror.wrote(&known, &write.place, start..start + length)?;
        }
        if mode & libc::O_SYNC == libc::O_SYNC || write.flags & libc::RWF_SYNC != 0 {
            self.mirror.synced(&known, Call::Fsync, start..start + length);
        } else if mode & libc::O_DSYNC != 0 || write.flags & libc::RWF_DSYNC != 0 {
            self.mirror.synced(&known, Call::Fdatasync, start..start + length);
        }
        Ok(())
    }

    fn submitted(&mut self, process: Process, submitted: &Submitted) -> io::Result<()> {
        match submitted {
            Submitted::Write(write, data) => {
                self.wrote(process, write, data.len() as u64, Some(data))?
            }
            Submitted::Sync(place, call) => {
                if let Some(known) = self.mirror.find(place) {
                    self.mirror.synced(&known, *call, WHOLE_FILE);
                }
            }
        }
        Ok(())
    }

    /// Records a call on one file or folder.
    fn changed(&mut self, request: &Request, known: &Known, place: &Place) -> io::Result<()> {
        const ZEROES: i32 = libc::FALLOC_FL_PUNCH_HOLE | libc::FALLOC_FL_ZERO_RANGE;
        const SHIFTS: i32 = libc::FALLOC_FL_COLLAPSE_RANGE | libc::FALLOC_FL_INSERT_RANGE;
        let (mirror, size) = (&mut self.mirror, place.metadata()?.len());
        match request {
            Request::Truncate(_) => {
                mirror.begin(Call::Truncate, known);
                mirror.trace.truncate(known.node, size);
            }
            Request::Allocate { mode, .. } if mode & SHIFTS != 0 => {
                mirror.reread(known, place, Call::Fallocate)?;
            }
            Request::Allocate { mode, range, .. } => {
                mirror.begin(Call::Fallocate, known);
                if mode & ZEROES != 0 {
                    mirror.trace.zero(known.node, range.clone());
                }
                mirror.trace.truncate(known.node, size);
            }
            Request::SetAttributes(_) => mirror.set_attributes(known, place)?,
            Request::Sync(_, call) => mirror.synced(known, *call, WHOLE_FILE),
            _ => mirror.reread(known, place, Call::Write)?,
        }
        Ok(())
    }
}
