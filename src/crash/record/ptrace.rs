//! The kernel's interface for tracing. nix has one too, but it cannot name real-time signals, and
//! gives an error for a process that gets one.

use std::io::{self, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, ExitStatus};
use std::thread;

use libc::{c_int, c_long, sock_filter};

/// The number of a thread.
pub(super) type Thread = libc::pid_t;

pub(super) enum Event {
    Ended(ExitStatus),
    /// The filter has stopped a call before it began.
    Entered {
        architecture: u32,
        number: c_long,
        arguments: [u64; 6],
    },
    /// `None` for a call that failed.
    Returned(Option<u64>),
    /// It ran a new program, and took over this number from the thread `former`.
    Executed {
        former: Thread,
    },
    /// It was stopped by a signal, and is to stay so.
    Suspended,
    /// Any other stop, with the signal to pass on, or 0.
    Paused(c_int),
}

/// `data` is a number, or the address of as many bytes as the request writes.
unsafe fn request(request: c_long, thread: Thread, address: usize, data: usize) -> io::Result<()> {
    // SAFETY: the caller vouches for `data`.
    let outcome =
        unsafe { libc::syscall(libc::SYS_ptrace, request, c_long::from(thread), address, data) };
    if outcome < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

/// Starts `command` under `filter`, traced by the calling thread, as all its offspring will be.
pub(super) fn spawn(mut command: Command, filter: Vec<sock_filter>) -> io::Result<Thread> {
    const OPTIONS: c_int = libc::PTRACE_O_TRACESYSGOOD
        | libc::PTRACE_O_TRACESECCOMP
        | libc::PTRACE_O_TRACEFORK
        | libc::PTRACE_O_TRACEVFORK
        | libc::PTRACE_O_TRACECLONE
        | libc::PTRACE_O_TRACEEXEC
        | libc::PTRACE_O_EXITKILL;
    let (mut ours, mut theirs) = std::os::unix::net::UnixStream::pair()?;
    let our_end = ours.as_raw_fd();
    let prepare = move || {
        // SAFETY: this is the child's copy of the descriptor, which it never uses.
        unsafe { libc::close(our_end) };
        theirs.write_all(&std::process::id().to_ne_bytes())?;
        theirs.read_exact(&mut [0])?;
        install(&filter)
    };
    // SAFETY: `prepare` only makes system calls: it neither allocates nor locks.
    unsafe { command.pre_exec(prepare) };
    // `spawn` returns when the program runs, and the child waits to be seized before that.
    thread::scope(|scope| {
        let spawner =
            thread::Builder::new().spawn_scoped(scope, move || command.spawn().map(drop))?;
        let mut number = [0; 4];
        let seized = ours.read_exact(&mut number).map(|()| {
            let thread = Thread::from_ne_bytes(number);
            // SAFETY: the options are a number.
            unsafe { request(libc::PTRACE_SEIZE as c_long, thread, 0, OPTIONS as usize) }?;
            ours.write_all(&[0]).map(|()| thread)
        });
        drop(ours);
        let spawned = spawner.join().unwrap_or_else(|it| std::panic::resume_unwind(it));
        match seized {
            Ok(Err(refusal)) => Err(refusal),
            seized => spawned.and(seized?),
        }
    })
}

fn install(filter: &[sock_filter]) -> io::Result<()> {
    let program = libc::sock_fprog { len: filter.len() as u16, filter: filter.as_ptr().cast_mut() };
    let mode = c_long::from(libc::SECCOMP_MODE_FILTER);
    // SAFETY: `program` and the filter outlive the call, which only reads them.
    let set = || unsafe { libc::prctl(libc::PR_SET_SECCOMP, mode, &raw const program) } == 0;
    // Anyone but root must first give up what set-user-ID programs would grant.
    if set() || (nix::sys::prctl::set_no_new_privs().is_ok() && set()) {
        return Ok(());
    }
    Err(io::Error::last_os_error())
}

/// Waits for one of this thread's tracees. `None` if it has none left.
pub(super) fn next_event() -> Option<(Thread, Event)> {
    let mut status = 0;
    let thread = loop {
        // SAFETY: `status` is a place for the result.
        match unsafe { libc::waitpid(-1, &raw mut status, libc::__WALL | libc::__WNOTHREAD) } {
            -1 if io::Error::last_os_error().kind() == io::ErrorKind::Interrupted => {}
            -1 => return None,
            thread => break thread,
        }
    };
    if !libc::WIFSTOPPED(status) {
        return Some((thread, Event::Ended(ExitStatus::from_raw(status))));
    }
    let event = match (status >> 16, libc::WSTOPSIG(status)) {
        (libc::PTRACE_EVENT_SECCOMP, _) => call_event(thread),
        (0, signal) if signal == libc::SIGTRAP | 0x80 => call_event(thread),
        (0, signal) => Event::Paused(signal),
        (libc::PTRACE_EVENT_EXEC, _) => {
            let mut former = thread as u64;
            // SAFETY: the kernel writes one word.
            let _ = unsafe {
                request(libc::PTRACE_GETEVENTMSG as c_long, thread, 0, &raw mut former as usize)
            };
            Event::Executed { former: former as Thread }
        }
        (libc::PTRACE_EVENT_STOP, signal) if signal != libc::SIGTRAP => Event::Suspended,
        _ => Event::Paused(0),
    };
    Some((thread, event))
}

fn call_event(thread: Thread) -> Event {
    const GET_SYSCALL_INFO: c_long = 0x420e;
    const EXIT: u8 = 2;
    const SECCOMP: u8 = 3;
    // `struct ptrace_syscall_info`. If the thread was killed meanwhile, it stays zero.
    let mut info = [0u64; 11];
    // SAFETY: the kernel writes no more than the size that it is given.
    let _ =
        unsafe { request(GET_SYSCALL_INFO, thread, size_of_val(&info), &raw mut info as usize) };
    let [head, _, _, first, a, b, c, d, e, f, _] = info;
    match head as u8 {
        SECCOMP => Event::Entered {
            architecture: (head >> 32) as u32,
            number: first as c_long,
            arguments: [a, b, c, d, e, f],
        },
        EXIT => Event::Returned((a as u8 == 0).then_some(first)),
        _ => Event::Paused(0),
    }
}

/// A thread that was killed meanwhile refuses, and its end is the next thing heard of it.
fn restart(how: c_long, thread: Thread, signal: c_int) {
    // SAFETY: the signal is a number.
    let _ = unsafe { request(how, thread, 0, signal as usize) };
}

pub(super) fn resume(thread: Thread, signal: c_int) {
    restart(libc::PTRACE_CONT as c_long, thread, signal);
}

pub(super) fn resume_until_return(thread: Thread) {
    restart(libc::PTRACE_SYSCALL as c_long, thread, 0);
}

pub(super) fn leave_suspended(thread: Thread) {
    restart(libc::PTRACE_LISTEN as c_long, thread, 0);
}

pub(super) const CAN_SKIP_CALLS: bool = cfg!(target_arch = "x86_64");

/// Makes the call that the thread has entered return at once, with this outcome.
pub(super) fn skip_call(thread: Thread, outcome: nix::Result<()>) {
    // The places of `orig_rax` and `rax` in x86-64's `struct user`.
    const NUMBER_AT: usize = 15 * 8;
    const RESULT_AT: usize = 10 * 8;
    let result = outcome.map_or_else(|errno| -(errno as isize), |()| 0);
    for (register, value) in [(NUMBER_AT, -1), (RESULT_AT, result)] {
        if CAN_SKIP_CALLS {
            // SAFETY: the register's new value is a number.
            let _ = unsafe {
                request(libc::PTRACE_POKEUSER as c_long, thread, register, value as usize)
            };
        }
    }
}
