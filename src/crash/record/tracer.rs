//! Runs commands under ptrace, and lets their threads into the folder one at a time.

use std::collections::VecDeque;
use std::io;
use std::path::PathBuf;
use std::process::{Command, ExitStatus};

use anyhow::{Context, Result, bail};
use libc::c_long;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use parking_lot::Mutex;
use rustc_hash::{FxHashMap, FxHashSet};

use super::calls::{self, Arguments, Request};
use super::filter::{ARCHITECTURE, filter};
use super::mirror::is_gone;
use super::process::{Mount, Process, mounts};
use super::ptrace::{self, Event, Thread};
use super::recorder::{Recorder, Turn};

/// A call that a thread has entered.
struct Entered {
    thread: Thread,
    number: c_long,
    arguments: [u64; 6],
}

/// Lets another thread end the command that runs.
#[derive(Default)]
pub(super) struct Leader(Mutex<Option<Thread>>);

impl Leader {
    pub(super) fn kill(&self) {
        self.0.lock().iter().copied().for_each(kill_thread);
    }
}

fn kill_thread(thread: Thread) {
    let _ = kill(Pid::from_raw(thread), Signal::SIGKILL);
}

/// It must stay on one thread, which has no other children. Dropping it ends all that it traces.
pub(super) struct Tracer<'a> {
    pub(super) recorder: Recorder<'a>,
    leader: &'a Leader,
    threads: FxHashSet<Thread>,
    running: FxHashMap<Thread, Request>,
    /// The thread whose call runs alone, and those that wait for it to return.
    alone: Option<Thread>,
    waiting: VecDeque<Entered>,
    earlier_mounts: Vec<Mount>,
    shunned: Vec<PathBuf>,
}

impl<'a> Tracer<'a> {
    pub(super) fn new(recorder: Recorder<'a>, leader: &'a Leader) -> Self {
        let (threads, running, waiting, shunned) = Default::default();
        Self {
            recorder,
            leader,
            threads,
            running,
            alone: None,
            waiting,
            earlier_mounts: mounts(),
            shunned,
        }
    }

    pub(super) fn start_recording(&mut self) -> io::Result<()> {
        self.recorder.start(processes(&self.threads, &self.shunned))
    }

    /// Returns when the command's first process has ended. `watch` may end it sooner.
    pub(super) fn run(
        &mut self,
        command: Command,
        mut watch: impl FnMut(&Recorder) -> Result<()>,
    ) -> Result<ExitStatus> {
        let architecture = ARCHITECTURE.context("recording needs an x86-64 or ARM64 machine")?;
        let leader = ptrace::spawn(command, filter(architecture, calls::traced())).context(
            "cannot trace `sh`: this needs Linux 5.3 with ptrace and seccomp allowed, and no \
             debugger or strace -f around psmcfs",
        )?;
        self.threads.insert(leader);
        *self.leader.0.lock() = Some(leader);
        while let Some((thread, event)) = ptrace::next_event() {
            let status = if let Event::Ended(status) = event { Some(status) } else { None };
            let status =
                status.filter(|_| thread == leader).inspect(|_| *self.leader.0.lock() = None);
            self.handle(thread, event).context("cannot record a call")?;
            watch(&self.recorder)?;
            if let Some(status) = status {
                return Ok(status);
            }
        }
        bail!("the command was lost from sight")
    }

    /// Kills all that still runs, and records what it did last. Tells whether there was any.
    pub(super) fn finish(&mut self) -> io::Result<bool> {
        let had_any = self.kill_all();
        for thread in self.running.keys().copied().collect::<Vec<_>>() {
            self.conclude(thread, None)?;
        }
        self.recorder.catch_up(processes(&self.threads, &self.shunned))?;
        Ok(had_any)
    }

    fn kill_all(&mut self) -> bool {
        *self.leader.0.lock() = None;
        self.waiting.clear();
        self.threads.drain().for_each(kill_thread);
        let mut had_any = false;
        // Those that were just born are heard of only now.
        while let Some((thread, event)) = ptrace::next_event() {
            match event {
                Event::Ended(status) => had_any |= status.code().is_none(),
                _ => kill_thread(thread),
            }
        }
        had_any
    }

    fn handle(&mut self, thread: Thread, event: Event) -> io::Result<()> {
        self.threads.insert(thread);
        match event {
            Event::Entered { architecture, .. } if Some(architecture) != ARCHITECTURE => {
                self.note("the calls of a 32-bit program were not recorded");
                ptrace::resume(thread, 0);
            }
            Event::Entered { number, arguments, .. } => {
                self.enter(Entered { thread, number, arguments })?
            }
            Event::Returned(result) => {
                self.conclude(thread, Some(result))?;
                ptrace::resume(thread, 0);
            }
            Event::Ended(_) => self.forget(thread)?,
            Event::Executed { former } => {
                if former != thread {
                    self.threads.remove(&former);
                    self.forget(thread)?;
                    self.threads.insert(thread);
                }
                ptrace::resume(thread, 0);
            }
            Event::Suspended => ptrace::leave_suspended(thread),
            Event::Paused(signal) => ptrace::resume(thread, signal),
        }
        while self.alone.is_none()
            && let Some(entered) = self.waiting.pop_front()
        {
            self.enter(entered)?;
        }
        Ok(())
    }

    fn note(&mut self, note: &'static str) {
        self.recorder.mirror.unrecorded.insert(note);
    }

    fn forget(&mut self, thread: Thread) -> io::Result<()> {
        self.threads.remove(&thread);
        self.waiting.retain(|entered| entered.thread != thread);
        self.conclude(thread, None)
    }

    fn enter(&mut self, entered: Entered) -> io::Result<()> {
        let thread = entered.thread;
        let process = Process { thread, shunned: &self.shunned };
        let request =
            calls::decode(entered.number, Arguments { process, values: entered.arguments });
        let is_unknown =
            matches!(request, None | Some(Request::Rename { from: None, to: None, .. }));
        if is_unknown && process.is_closed_to_us() {
            self.note("the calls of a process that forbids looking into it were not recorded");
        } else if let Some(Request::IoUring) = request {
            self.note("io_uring cannot be recorded, so the program was told that there is none");
            ptrace::skip_call(thread, Err(nix::Error::ENOSYS));
        } else if let Some(Request::AttachLoop(call)) = &request
            && let Some(outcome) = self.recorder.attach_loop(call)
        {
            ptrace::skip_call(thread, outcome);
        }
        let process = Process { thread, shunned: &self.shunned };
        match request.and_then(|request| Some((self.recorder.turn(process, &request)?, request))) {
            None => ptrace::resume(thread, 0),
            // It is read anew in its turn, since its paths may lead elsewhere by then.
            Some(_) if self.alone.is_some() => self.waiting.push_back(entered),
            Some((turn, request)) => {
                self.recorder.catch_up(processes(&self.threads, &self.shunned))?;
                self.alone = (turn == Turn::Alone).then_some(thread);
                self.running.insert(thread, request);
                ptrace::resume_until_return(thread);
            }
        }
        Ok(())
    }

    /// `outcome` is `None` if the thread did not live to see its call return.
    fn conclude(&mut self, thread: Thread, outcome: Option<Option<u64>>) -> io::Result<()> {
        self.alone.take_if(|alone| *alone == thread);
        let Some(request) = self.running.remove(&thread) else { return Ok(()) };
        if let Request::Mount = request {
            let is_new_fuse =
                |it: &Mount| it.kind.starts_with("fuse") && !self.earlier_mounts.contains(it);
            self.shunned = mounts().into_iter().filter(is_new_fuse).map(|it| it.point).collect();
        }
        let process = Process { thread, shunned: &self.shunned };
        match outcome {
            Some(None) => Ok(()),
            Some(Some(result)) => match self.recorder.returned(process, &request, result) {
                Err(error) if is_gone(&error) => self.recorder.abandoned(process, &request),
                recorded => recorded,
            },
            None => self.recorder.abandoned(process, &request),
        }
    }
}

impl Drop for Tracer<'_> {
    fn drop(&mut self) {
        self.kill_all();
    }
}

fn processes<'a>(
    threads: &'a FxHashSet<Thread>,
    shunned: &'a [PathBuf],
) -> impl Iterator<Item = Process<'a>> {
    threads.iter().map(move |&thread| Process { thread, shunned })
}
