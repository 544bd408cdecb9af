//! The one loop that tries again when physical blocks run short. docs/room.md says why it suffices.

use super::error::{Error, Result};

/// What may bring blocks back.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Remedy {
    /// Have the device alone: other writers hold blocks that are staged, or are about to commit.
    ExcludeWriters,
    /// Free the blocks that have been replaced.
    Commit,
}

/// One commit may not be enough. The levelling after it takes up to half of the room that it made,
/// and a commit that another thread had begun does not shorten the chain.
const REMEDIES: [Remedy; 3] = [Remedy::ExcludeWriters, Remedy::Commit, Remedy::Commit];

/// Runs `attempt` until it gives a value, and `apply` for each remedy in between. That tells whether
/// it has done anything: a caller applies only those that its locks allow. `None` if nothing helps.
pub(crate) fn until_room<S, T, E>(
    state: &mut S,
    mut attempt: impl FnMut(&mut S) -> std::result::Result<Option<T>, E>,
    mut apply: impl FnMut(&mut S, Remedy) -> std::result::Result<bool, E>,
) -> std::result::Result<Option<T>, E> {
    let mut outcome = attempt(state)?;
    for remedy in REMEDIES {
        if outcome.is_none() && apply(state, remedy)? {
            outcome = attempt(state)?;
        }
    }
    Ok(outcome)
}

/// `None` if the work failed for want of spare blocks.
pub(super) fn unless_no_spare<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(Error::NoSpare) => Ok(None),
        outcome => outcome.map(Some),
    }
}
