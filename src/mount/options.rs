//! The words after `-o`.

use std::num::NonZeroU32;
use std::path::PathBuf;
use std::time::Duration;

use nix::mount::MsFlags;
use serde::{Deserialize, Serialize};

use crate::base::checksum::xxh3;
use crate::medium::Access;

pub(crate) const OPTION_NAMES: &str = "ro, allow_other, allow_root, trusted, noexec, nosymfollow, \
    sync, dirsync, relatime, strictatime, nodiratime, writeback, volatile, nopoll, remount, \
    commit=SECONDS, log=FILE";

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct MountOptions {
    pub(super) is_read_only: bool,
    pub(super) users: Users,
    is_trusted: bool,
    allows_set_id: bool,
    allows_devices: bool,
    forbids_execution: bool,
    forbids_symlinks: bool,
    pub(super) syncs_files: bool,
    pub(super) syncs_directories: bool,
    pub(super) access_times: AccessTimes,
    pub(super) skips_directory_access_times: bool,
    /// Whether the kernel gathers writes in its cache, rather than pass each on at once.
    pub(super) writeback: bool,
    pub(super) is_volatile: bool,
    pub(super) forbids_polling: bool,
    commit_seconds: Option<NonZeroU32>,
    /// Of the log file's name, to tell whether a remount names another.
    log_hash: u64,
}

/// Who may use the mount.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) enum Users {
    #[default]
    Owner,
    OwnerAndRoot,
    All,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) enum AccessTimes {
    #[default]
    Never,
    Relative,
    Strict,
}

/// All that the words say.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct MountWords {
    pub(crate) options: MountOptions,
    pub(crate) is_remount: bool,
    pub(crate) log_file: Option<PathBuf>,
}

/// Words that are meant for mount(8), and words for what is so on every mount.
const NOTHING_TO_DO: [&str; 15] = [
    "",
    "defaults",
    "auto",
    "noauto",
    "user",
    "nouser",
    "users",
    "owner",
    "group",
    "nofail",
    "_netdev",
    "default_permissions",
    "lazytime",
    "nonempty",
    "big_writes",
];

impl MountWords {
    /// Changes `options` by each word in turn.
    pub(crate) fn parse(options: MountOptions, words: &[String]) -> Result<Self, String> {
        let is_remount = words.iter().any(|word| word == "remount");
        let mut parsed = Self { options, is_remount, log_file: None };
        // mount(8) puts `nosuid` and `nodev` first wherever they stood, and they must still count.
        let (trusted, others): (Vec<_>, Vec<_>) = words.iter().partition(|it| *it == "trusted");
        for word in trusted.into_iter().chain(others) {
            match word.split_once('=') {
                Some(("log", path)) if !path.is_empty() => {
                    (parsed.log_file, parsed.options.log_hash) =
                        (Some(path.into()), xxh3(path.as_bytes()));
                }
                Some(("commit", seconds)) => {
                    let mistake = format!("`{word}`: give the seconds between commits, from 1 up");
                    parsed.options.commit_seconds = Some(seconds.parse().or(Err(mistake))?);
                }
                Some(("user" | "comment", _)) => {}
                // mount(8) repeats what the kernel's table says, where allow_root is allow_other.
                Some(("user_id" | "group_id", _)) if is_remount => {}
                None if word == "allow_other" && is_remount && options.users != Users::Owner => {}
                None if word == "remount" || NOTHING_TO_DO.contains(&word.as_str()) => {}
                None if parsed.options.apply(word) => {}
                _ if word.starts_with("x-") => {}
                _ => {
                    return Err(format!("unknown mount option `{word}`; there are {OPTION_NAMES}"));
                }
            }
        }
        Ok(parsed)
    }
}

impl MountOptions {
    /// Tells whether the word is known.
    fn apply(&mut self, word: &str) -> bool {
        use AccessTimes::{Never, Relative, Strict};
        match word {
            "ro" | "rw" => self.is_read_only = word == "ro",
            "allow_other" => self.users = Users::All,
            "allow_root" => self.users = Users::OwnerAndRoot,
            "trusted" => {
                (self.is_trusted, self.allows_set_id, self.allows_devices) = (true, true, true)
            }
            // mount(8) passes `suid` and `dev` unasked.
            "suid" | "nosuid" => self.allows_set_id = word == "suid" && self.is_trusted,
            "dev" | "nodev" => self.allows_devices = word == "dev" && self.is_trusted,
            "exec" | "noexec" => self.forbids_execution = word == "noexec",
            "symfollow" | "nosymfollow" => self.forbids_symlinks = word == "nosymfollow",
            "sync" | "async" => self.syncs_files = word == "sync",
            "dirsync" => self.syncs_directories = true,
            "noatime" => self.access_times = Never,
            "relatime" => self.access_times = Relative,
            "strictatime" => self.access_times = Strict,
            "atime" if self.access_times == Never => self.access_times = Relative,
            "norelatime" if self.access_times == Relative => self.access_times = Never,
            "nostrictatime" if self.access_times == Strict => self.access_times = Never,
            "atime" | "norelatime" | "nostrictatime" => {}
            "diratime" | "nodiratime" => self.skips_directory_access_times = word == "nodiratime",
            "writeback" | "writethrough" => self.writeback = word == "writeback",
            "volatile" => self.is_volatile = true,
            "nopoll" => self.forbids_polling = true,
            _ => return false,
        }
        true
    }

    pub(crate) fn image_access(&self) -> Access {
        if self.is_read_only { Access::ReadOnly } else { Access::ReadWrite }
    }

    pub(super) fn commit_interval(&self) -> Duration {
        Duration::from_secs(self.commit_seconds.map_or(5, |seconds| seconds.get().into()))
    }

    pub(super) fn needs_root(&self) -> bool {
        self.is_trusted
    }

    pub(super) fn sets_access_times(&self) -> bool {
        self.access_times != AccessTimes::Never && !self.is_read_only
    }

    /// The options that hold for a mount's life.
    pub(super) fn fixed(&self) -> (Users, [bool; 3], Duration, u64) {
        let switches = [self.writeback, self.is_volatile, self.forbids_polling];
        (self.users, switches, self.commit_interval(), self.log_hash)
    }

    /// Each flag of `mount(2)` that is set, with the word for it if fusermount3 needs one. The
    /// kernel leaves access times to the filesystem, so those flags are only for the table.
    pub(super) fn flags(&self) -> impl Iterator<Item = (MsFlags, Option<&'static str>)> {
        let no_symlinks = MsFlags::from_bits_retain(libc::MS_NOSYMFOLLOW);
        let flags = [
            (self.is_read_only, MsFlags::MS_RDONLY, Some("ro")),
            (!self.allows_set_id, MsFlags::MS_NOSUID, Some("nosuid")),
            (!self.allows_devices, MsFlags::MS_NODEV, Some("nodev")),
            (self.forbids_execution, MsFlags::MS_NOEXEC, Some("noexec")),
            (self.forbids_symlinks, no_symlinks, Some("nosymfollow")),
            (self.syncs_files, MsFlags::MS_SYNCHRONOUS, Some("sync")),
            (self.syncs_directories, MsFlags::MS_DIRSYNC, Some("dirsync")),
            (self.access_times == AccessTimes::Never, MsFlags::MS_NOATIME, Some("noatime")),
            (self.access_times == AccessTimes::Relative, MsFlags::MS_RELATIME, None),
            (self.access_times == AccessTimes::Strict, MsFlags::MS_STRICTATIME, None),
            (self.skips_directory_access_times, MsFlags::MS_NODIRATIME, None),
        ];
        flags.into_iter().filter(|it| it.0).map(|(_, flag, word)| (flag, word))
    }

    pub(super) fn mount_flags(&self) -> MsFlags {
        self.flags().fold(MsFlags::empty(), |all, (flag, _)| all | flag)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(options: MountOptions, text: &str) -> Result<MountOptions, String> {
        let words: Vec<String> = text.split(',').map(Into::into).collect();
        MountWords::parse(options, &words).map(|words| words.options)
    }

    #[test]
    fn takes_what_fstab_passes_and_names_what_it_does_not_know() {
        let default = MountOptions::default();
        assert_eq!(parse(default, "ro,rw,dev,suid,nofail,x-systemd.after=a,user=me"), Ok(default));
        assert_eq!(parse(default, "rw,ro").unwrap().image_access(), Access::ReadOnly);
        for word in ["read-only", "ro=0", "nosuid=1", "log=", "commit=0", "user_id=0"] {
            assert!(parse(default, word).unwrap_err().contains(&format!("`{word}`")));
        }
    }

    #[test]
    fn nosuid_and_nodev_count_on_either_side_of_trusted() {
        let flags = |text| parse(MountOptions::default(), text).unwrap().mount_flags();
        assert_eq!(flags("nosuid,trusted,dev"), MsFlags::MS_NOSUID | MsFlags::MS_NOATIME);
        assert_eq!(flags("trusted,nodev,suid"), MsFlags::MS_NODEV | MsFlags::MS_NOATIME);
    }

    #[test]
    fn a_remount_keeps_what_it_does_not_name() {
        let before = parse(MountOptions::default(), "trusted,nodev,allow_root,relatime").unwrap();
        let after = parse(before, "remount,ro,user_id=0,allow_other,suid").unwrap();
        assert_eq!(after, MountOptions { is_read_only: true, ..before });
        assert_eq!(
            after.mount_flags(),
            MsFlags::MS_RDONLY | MsFlags::MS_NODEV | MsFlags::MS_RELATIME
        );
    }
}
