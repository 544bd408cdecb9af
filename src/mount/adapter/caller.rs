//! The rights of whoever made a request. FUSE tells only a user and a group, and `/proc` the rest.
//!
//! Only set-id bits and `trusted.` attributes need it. These files do not wait for an `execve`.

use crate::faults::Process;

#[derive(Clone, Copy)]
pub(super) struct Caller {
    pub(super) process: Process,
    pub(super) uid: u32,
    pub(super) gid: u32,
}

/// With their numbers in `capabilities(7)`.
#[derive(Clone, Copy)]
pub(super) enum Capability {
    ActAsOwner = 3,
    KeepSetId = 4,
    Administer = 21,
}

impl Caller {
    /// `None` if the thread cannot be seen, or acts in another's name, as it does under overlayfs.
    fn status(self) -> Option<String> {
        let status = self.process.file("status");
        let filesystem_uid: u32 =
            Process::field(&status, "Uid")?.split_whitespace().nth(3)?.parse().ok()?;
        (filesystem_uid == self.uid).then_some(status)
    }

    pub(super) fn has(self, capability: Capability) -> bool {
        let Some(status) = self.status() else { return self.uid == 0 };
        let mask = Process::mask(&status, "CapEff");
        // Anyone can have every capability in a user namespace of their own.
        let is_in_our_namespace =
            || self.process.file("uid_map") == Process(std::process::id()).file("uid_map");
        mask.is_some_and(|mask| mask >> capability as u32 & 1 == 1) && is_in_our_namespace()
    }

    /// Whether a file of this group keeps its set-gid bit when the caller changes it.
    pub(super) fn may_keep_set_gid(self, gid: u32) -> bool {
        let is_listed = |status: String| {
            Process::field(&status, "Groups")
                .is_some_and(|it| it.split_whitespace().any(|it| it.parse() == Ok(gid)))
        };
        self.gid == gid || self.status().is_some_and(is_listed) || self.has(Capability::KeepSetId)
    }
}
