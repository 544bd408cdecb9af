//! The words after `-o`.

use std::path::{Path, PathBuf};

use fuser::{Config, MountOption, SessionACL};

use super::table::SUBTYPE;
use crate::medium::Access;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct MountOptions {
    read_only: bool,
    access: SessionACL,
    no_exec: bool,
    synchronous: bool,
    pub(super) writeback: bool,
    pub(crate) log_file: Option<PathBuf>,
}

/// Words that mount(8) and fstab pass along. Every mount is nosuid, nodev and noatime and has its
/// permissions checked, whatever they say; mount.fuse3 adds `dev,suid` unasked.
const WITHOUT_EFFECT: [&str; 24] = [
    "",
    "defaults",
    "default_permissions",
    "suid",
    "nosuid",
    "dev",
    "nodev",
    "atime",
    "noatime",
    "relatime",
    "norelatime",
    "nodiratime",
    "lazytime",
    "auto",
    "noauto",
    "user",
    "nouser",
    "users",
    "owner",
    "group",
    "nofail",
    "_netdev",
    "nonempty",
    "big_writes",
];

impl MountOptions {
    /// Later words override earlier ones.
    pub(crate) fn parse<'a>(words: impl IntoIterator<Item = &'a str>) -> Result<Self, String> {
        let mut options = Self::default();
        for word in words {
            match word.split_once('=').unwrap_or((word, "")) {
                ("ro" | "rw", "") => options.read_only = word == "ro",
                ("allow_other", "") => options.access = SessionACL::All,
                ("allow_root", "") => options.access = SessionACL::RootAndOwner,
                ("exec" | "noexec", "") => options.no_exec = word == "noexec",
                ("sync" | "async", "") => options.synchronous = word == "sync",
                ("writeback" | "writethrough", "") => options.writeback = word == "writeback",
                ("log", path) if !path.is_empty() => options.log_file = Some(path.into()),
                (name, _)
                    if WITHOUT_EFFECT.contains(&name)
                        || name.starts_with("x-")
                        || name == "comment" => {}
                _ => {
                    return Err(format!(
                        "unknown mount option `{word}`; there are ro, allow_other, allow_root, \
                         noexec, sync, writeback, writethrough and log=FILE"
                    ));
                }
            }
        }
        Ok(options)
    }

    pub(crate) fn image_access(&self) -> Access {
        if self.read_only { Access::ReadOnly } else { Access::ReadWrite }
    }

    pub(super) fn config(&self, image: &Path) -> Config {
        let mut config = Config::default();
        config.mount_options = vec![
            MountOption::FSName(image.to_string_lossy().into_owned()),
            // fuser passes its own `Subtype` to fusermount3 only, and not to the kernel.
            MountOption::CUSTOM(format!("subtype={SUBTYPE}")),
            MountOption::DefaultPermissions,
            MountOption::NoSuid,
            MountOption::NoDev,
            MountOption::NoAtime,
            if self.read_only { MountOption::RO } else { MountOption::RW },
        ];
        config.mount_options.extend(self.no_exec.then_some(MountOption::NoExec));
        config.mount_options.extend(self.synchronous.then_some(MountOption::Sync));
        config.acl = self.access;
        // More than cores, so that those that wait for a flush or their turn hold up no others.
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        config.n_threads = Some((cores + 2).clamp(4, 12));
        config
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn takes_what_fstab_passes_and_names_what_it_does_not_know() {
        let parse = |text: &str| MountOptions::parse(text.split(','));
        assert_eq!(
            parse("ro,rw,dev,suid,nofail,x-systemd.after=a,user=me"),
            Ok(MountOptions::default())
        );
        assert_eq!(parse("rw,ro").unwrap().image_access(), Access::ReadOnly);
        assert!(parse("ro,read-only").unwrap_err().contains("`read-only`"));
    }
}
