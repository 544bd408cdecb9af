//! A shrunk crash in words.

use super::state::Crash;
use super::trace::{Call, Change, Operation, Trace};

/// So much of a printed line is quoted.
const QUOTED_CHARACTERS: usize = 40;

/// The last line that an operation printed.
pub(super) fn printed_text(trace: &Trace, operation: &Operation) -> String {
    let text = String::from_utf8_lossy(&trace.printed[operation.printed.clone()]);
    let line = text.trim().lines().last().unwrap_or("an empty line");
    let visible = |it: char| if it.is_control() { ' ' } else { it };
    let short: String = line.chars().take(QUOTED_CHARACTERS).map(visible).collect();
    if line.chars().count() > QUOTED_CHARACTERS { short + "..." } else { short }
}

/// What happened, as a clause: "t was renamed to f".
fn event(trace: &Trace, operation: &Operation) -> String {
    let Operation { path, .. } = operation;
    let verb = match operation.call {
        Call::Start => return "the workload began".into(),
        Call::Print => return format!("{} was printed", printed_text(trace, operation)),
        Call::Sync | Call::Syncfs => return "everything was synced".into(),
        Call::Rename => &format!("renamed to {}", operation.to.as_deref().unwrap_or_default()),
        Call::Create | Call::Mkdir | Call::Symlink => "created",
        Call::Link => "made as a link",
        Call::Unlink | Call::Rmdir => "deleted",
        Call::Write => "written",
        Call::Store => "written through a mapping",
        Call::Truncate => "truncated",
        Call::Fallocate => "changed by fallocate",
        Call::Chmod => "given a new mode or owner",
        Call::Touch => "touched",
        Call::Fsync | Call::Fdatasync | Call::Msync => "synced",
        Call::SyncFileRange => "given to sync_file_range",
    };
    format!("{} was {verb}", if path == "." { "the folder" } else { path })
}

pub(super) fn advice(trace: &Trace, crash: &Crash) -> String {
    let Some(last) = crash.point.checked_sub(1) else {
        return "The check fails before the workload has changed anything: it must accept what the \
                set-up leaves, and can read in $PSMCFS_PRINTED what was promised since."
            .into();
    };
    match crash.lost.first() {
        None => unsafe_step(trace, last),
        Some(&first) if trace.owners[first] == last => torn_call(trace, crash, last),
        Some(&first) => missing_sync(trace, first, last),
    }
}

fn unsafe_step(trace: &Trace, index: usize) -> String {
    let operation = &trace.operations[index];
    let mut later = trace.operations[index + 1..].iter().filter(|it| !it.changes.is_empty());
    let next = later.next().map_or(String::new(), |it| format!(" before {}", event(trace, it)));
    let remedy = match operation.call {
        Call::Print => "print only when the work is done and synced",
        Call::Unlink | Call::Rename => "replace it in one step, by renaming the new file onto it",
        Call::Create | Call::Mkdir | Call::Truncate | Call::Write | Call::Store => {
            "write under another name, sync, and rename that into place"
        }
        _ => "make the steps one, or let recovery finish them",
    };
    format!(
        "{}{next}, and a crash between the two steps fails even if nothing is lost: {remedy}.",
        event(trace, operation)
    )
}

fn torn_call(trace: &Trace, crash: &Crash, index: usize) -> String {
    let operation = &trace.operations[index];
    let lasts = |change: &usize| crash.lost.binary_search(change).is_err();
    let grew = operation.changes.clone().filter(lasts).any(|change| {
        matches!(trace.changes[change], Change::Grow { .. } | Change::Truncate { .. })
    });
    let lacks_data = crash.lost.iter().any(|&it| matches!(trace.changes[it], Change::Write { .. }));
    let is_cut_short =
        crash.lost.iter().any(|&it| matches!(trace.changes[it], Change::Grow { .. }));
    let damage = if grew && lacks_data && !is_cut_short {
        "its new size can last without its data, which then reads as zeros"
    } else {
        "the write can be torn, with only some of its sectors saved"
    };
    format!(
        "{}, and until it is synced {damage}: let recovery tell by a checksum, or write under \
         another name, sync, and rename that into place.",
        event(trace, operation)
    )
}

fn missing_sync(trace: &Trace, lost: usize, last: usize) -> String {
    let index = trace.owners[lost];
    let operation = &trace.operations[index];
    let (cause, after) = (event(trace, operation), event(trace, &trace.operations[last]));
    if let Change::Names(_) = trace.changes[lost] {
        let path = operation.to.as_ref().unwrap_or(&operation.path);
        let folder = path.rsplit_once('/').map_or(".", |(folder, _)| folder);
        return format!(
            "{cause}, but its folder was not synced before {after}: fsync the folder \"{folder}\" \
             between the two."
        );
    }
    let is_futile = |it: &Operation| it.call == Call::SyncFileRange && it.path == operation.path;
    let remark = match operation.call {
        _ if trace.operations[index..=last].iter().any(is_futile) => {
            " (sync_file_range saves nothing)"
        }
        Call::Store => ", or msync it with MS_SYNC",
        _ => "",
    };
    let again = if cause == after { " again" } else { "" };
    format!("{cause}, but not synced before {after}{again}: fsync it between the two{remark}.")
}
