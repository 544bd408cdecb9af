//! Records one run of an unmodified program, in a plain folder and with no privileges.
//!
//! A seccomp filter stops the calls that can change a file, and ptrace shows them whole, with their
//! results. A filesystem would see less: no `sync`, a large write only in pieces, and a store through
//! a mapping only when the kernel writes it back. At the end the trace must give exactly what the
//! folder holds, which shows a change that went unseen unless it was overwritten.

mod calls;
mod filter;
#[allow(unsafe_code)]
mod loops;
mod mappings;
mod mirror;
mod output;
mod process;
#[allow(unsafe_code)]
mod ptrace;
mod recorder;
mod tracer;
mod view;

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io;
use std::path::Path;
use std::process::ExitStatus;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use anyhow::{Context, Result, anyhow, bail, ensure};
use indicatif::HumanBytes;

use self::output::Output;
use self::recorder::Recorder;
use self::tracer::{Leader, Tracer};
use super::children::{GLANCE, Interrupted, shell};
use super::scratch::{Scratch, tail};
use super::trace::{Change, Trace};
use super::tree::ROOT;

/// The name of the block device in its folder.
const DISK: &str = "disk";
/// A trace lives in memory. Its data, output and changes together may take this much.
const MOST_TRACE_BYTES: usize = 4 << 30;
/// About what the trace and the model keep of each change.
const BYTES_PER_CHANGE: usize = 128;

pub(crate) struct Workload<'a> {
    pub(crate) setup: Option<&'a OsStr>,
    pub(crate) command: &'a OsStr,
    /// The folder holds a file of `size` bytes.
    pub(crate) is_block_device: bool,
    /// Otherwise the most bytes that the folder may hold.
    pub(crate) size: u64,
}

pub(super) struct Recording {
    pub(super) trace: Trace,
    /// Sentences for the user.
    pub(super) unrecorded: Vec<&'static str>,
}

/// `progress` is told the number of operations so far.
pub(super) fn record(
    workload: &Workload,
    stop: &AtomicBool,
    progress: &(dyn Fn(u64) + Sync),
) -> Result<Recording> {
    let scratch = Scratch::new()?;
    let root = scratch.path().join("folder");
    fs::create_dir(&root)?;
    if workload.is_block_device {
        File::create(root.join(DISK))?
            .set_len(workload.size)
            .context("cannot make a disk of this --size")?;
    }
    let session = Session { workload, scratch: &scratch, root: &root, stop, progress };
    let (output, leader) = (Output::new()?, Leader::default());
    thread::scope(|scope| {
        let tracer = thread::Builder::new().spawn_scoped(scope, || {
            let room =
                if workload.is_block_device { MOST_TRACE_BYTES as u64 } else { workload.size };
            let mut tracer = Tracer::new(Recorder::new(root.clone(), room, &output), &leader);
            let recorded = session.record(&mut tracer, &output);
            let unrecorded = Vec::from_iter(tracer.recorder.mirror.unrecorded.iter().copied());
            match recorded {
                Ok(trace) => Ok(Recording { trace, unrecorded }),
                Err(error) if unrecorded.is_empty() => Err(error),
                Err(error) => Err(anyhow!("{error:#}\nnote: {}", unrecorded.join("\nnote: "))),
            }
        })?;
        while !tracer.is_finished() {
            output.drain(GLANCE / 10);
            if stop.load(Relaxed) {
                leader.kill();
            }
        }
        tracer.join().unwrap_or_else(|it| std::panic::resume_unwind(it))
    })
}

struct Session<'a> {
    workload: &'a Workload<'a>,
    scratch: &'a Scratch,
    root: &'a Path,
    stop: &'a AtomicBool,
    progress: &'a (dyn Fn(u64) + Sync),
}

impl Session<'_> {
    fn record(&self, tracer: &mut Tracer, output: &Output) -> Result<Trace> {
        if let Some(setup) = self.workload.setup {
            let (mut command, log) = (shell(setup, self.root), self.scratch.log()?);
            command.stdout(log.try_clone()?).stderr(log.try_clone()?);
            self.judge("set-up", tracer.run(command, |_| Ok(()))?, &log)?;
        }
        tracer.start_recording().map_err(|error| self.explain(error))?;

        let (mut command, log) = (shell(self.workload.command, self.root), self.scratch.log()?);
        command.stdout(output.writer.try_clone()?).stderr(log.try_clone()?);
        let mut weighed_at = 0;
        let status = tracer.run(command, |recorder| self.watch(recorder, &mut weighed_at))?;
        self.judge("workload", status, &log)?;
        let left_some = tracer.finish().context("cannot record the last calls")?;

        let difference = tracer.recorder.difference().map_err(|error| self.explain(error))?;
        let mirror = &mut tracer.recorder.mirror;
        let note = "processes that still ran when the workload ended were killed";
        mirror.unrecorded.extend(left_some.then_some(note));
        if let Some(path) = difference {
            bail!(
                "{} was changed in a way that cannot be recorded, such as by a process that neither \
                 the set-up nor the workload started, or through a name outside the folder",
                path.display()
            );
        }
        if self.workload.is_block_device {
            self.check_disk(&mirror.trace)?;
        }
        Ok(std::mem::take(&mut mirror.trace))
    }

    fn judge(&self, name: &str, status: ExitStatus, log: &File) -> Result<()> {
        ensure!(!self.stop.load(Relaxed), Interrupted);
        ensure!(
            status.success(),
            "{}",
            format!("the {name} failed ({status})\n{}", tail(log)).trim_end()
        );
        Ok(())
    }

    /// `weighed_at` is the size that the trace had when the folder's was last added up.
    fn watch(&self, recorder: &Recorder, weighed_at: &mut usize) -> Result<()> {
        let trace = &recorder.mirror.trace;
        (self.progress)(trace.end() as u64);
        let bytes = trace.data.len()
            + trace.printed.len()
            + (trace.changes.len() + trace.end()) * BYTES_PER_CHANGE;
        let most = HumanBytes(MOST_TRACE_BYTES as u64);
        ensure!(
            bytes <= MOST_TRACE_BYTES,
            "the workload's record takes over {most}; make it shorter"
        );
        if (bytes - *weighed_at) as u64 > self.workload.size / 8 {
            *weighed_at = bytes;
            if recorder.mirror.is_overfull() {
                return Err(self.explain(io::ErrorKind::QuotaExceeded.into()));
            }
        }
        Ok(())
    }

    fn explain(&self, error: io::Error) -> anyhow::Error {
        match error.kind() {
            io::ErrorKind::QuotaExceeded => {
                anyhow!(
                    "the folder holds more than its --size of {}",
                    HumanBytes(self.workload.size)
                )
            }
            _ => anyhow::Error::new(error).context("cannot read the folder under test"),
        }
    }

    fn check_disk(&self, trace: &Trace) -> Result<()> {
        let disk = trace.lookup(ROOT, OsStr::new(DISK));
        let is_intact = disk.is_some_and(|disk| {
            let only_writes = |&change: &usize| {
                matches!(trace.changes[change], Change::Write { .. } | Change::Access { .. })
            };
            trace.initial[ROOT].names().and_then(|names| names.get(OsStr::new(DISK))) == Some(&disk)
                && trace.size(disk) == self.workload.size
                && trace.histories[disk].iter().all(only_writes)
        });
        ensure!(
            is_intact,
            "`{DISK}` was resized or replaced, which a block device cannot be; dd needs conv=notrunc"
        );
        Ok(())
    }
}
