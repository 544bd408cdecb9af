//! The seccomp filter, which stops only the calls that may change a file.

use libc::{
    BPF_ABS, BPF_JEQ, BPF_JMP, BPF_JSET, BPF_K, BPF_LD, BPF_RET, BPF_W, c_long, sock_filter,
};

use super::ptrace::CAN_SKIP_CALLS;

/// This machine's `AUDIT_ARCH`, if its calls are known here.
pub(super) const ARCHITECTURE: Option<u32> = if cfg!(target_arch = "x86_64") {
    Some(0xC000_003E)
} else if cfg!(target_arch = "aarch64") {
    Some(0xC000_00B7)
} else {
    None
};

/// When a call is stopped. A number says which argument decides, by its low 32 bits.
#[derive(Clone, Copy)]
pub(super) enum When {
    Always,
    AnyBit(u32, i32),
    OneOf(u32, &'static [u32]),
    /// It is to fail with `ENOSYS`: by the tracer's hand where that can be, so that it is reported.
    Refused,
}

/// Places in `struct seccomp_data`.
const NUMBER_AT: u32 = 0;
const ARCHITECTURE_AT: u32 = 4;
const ARGUMENTS_AT: u32 = 16;

fn load(offset: u32) -> sock_filter {
    sock_filter { code: (BPF_LD | BPF_W | BPF_ABS) as u16, jt: 0, jf: 0, k: offset }
}

fn answer(action: u32) -> sock_filter {
    sock_filter { code: (BPF_RET | BPF_K) as u16, jt: 0, jf: 0, k: action }
}

/// Skips `if_so` or `if_not` instructions.
fn jump(test: u32, value: u32, if_so: usize, if_not: usize) -> sock_filter {
    sock_filter {
        code: (BPF_JMP | test | BPF_K) as u16,
        jt: if_so as u8,
        jf: if_not as u8,
        k: value,
    }
}

/// Every call of another architecture is stopped too, so that it can be reported.
pub(super) fn filter(
    architecture: u32,
    calls: impl Iterator<Item = (c_long, When)>,
) -> Vec<sock_filter> {
    let (stop, allow) = (answer(libc::SECCOMP_RET_TRACE), answer(libc::SECCOMP_RET_ALLOW));
    let mut program =
        vec![load(ARCHITECTURE_AT), jump(BPF_JEQ, architecture, 1, 0), stop, load(NUMBER_AT)];
    for (number, when) in calls {
        let body = match when {
            When::Refused if !CAN_SKIP_CALLS => {
                vec![answer(libc::SECCOMP_RET_ERRNO | libc::ENOSYS as u32)]
            }
            When::Always | When::Refused => vec![stop],
            When::AnyBit(argument, bits) => {
                vec![
                    load(ARGUMENTS_AT + 8 * argument),
                    jump(BPF_JSET, bits as u32, 0, 1),
                    stop,
                    allow,
                ]
            }
            When::OneOf(argument, values) => {
                let tests = values.iter().flat_map(|&value| [jump(BPF_JEQ, value, 0, 1), stop]);
                [load(ARGUMENTS_AT + 8 * argument)]
                    .into_iter()
                    .chain(tests)
                    .chain([allow])
                    .collect()
            }
        };
        program.push(jump(BPF_JEQ, number as u32, 0, body.len()));
        program.extend(body);
    }
    program.push(allow);
    program
}
