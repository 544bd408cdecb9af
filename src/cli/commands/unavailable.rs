//! What a build without the feature `mount` says to a command that needs it.

use std::ffi::OsString;

use anyhow::{Result, bail};

/// The commands of `storage`.
const COMMANDS: &[&str] = &[
    "cells",
    "check",
    "crash-test",
    "defects add",
    "defects export",
    "drift",
    "fault",
    "format",
    "info",
    "lifetime",
    "locate",
    "mount",
    "power-cut",
    "report",
    "scrub",
    "unmount",
];

/// Fails if `words`, which follow the program's name, call such a command or ask for its help.
pub(in crate::cli) fn check(words: &[OsString]) -> Result<()> {
    let is_called = |command: &&&str| {
        let mut words = words.iter().filter(|word| *word != "help");
        command.split(' ').all(|name| words.next().is_some_and(|word| word == name))
    };
    match COMMANDS.iter().find(is_called) {
        Some(command) => bail!("`{command}` needs Linux and a build with the feature `mount`"),
        None => Ok(()),
    }
}

#[cfg(all(test, mount))]
mod tests {
    use clap::Subcommand;

    use super::*;
    use crate::cli::commands::storage;

    #[test]
    fn the_commands_that_need_an_image_are_refused_and_no_others() {
        fn names<T: Subcommand>(prefix: &str) -> Vec<String> {
            let parent = T::augment_subcommands(clap::Command::new("parent"));
            parent.get_subcommands().map(|it| format!("{prefix}{}", it.get_name())).collect()
        }
        let mut all =
            [names::<storage::Command>(""), names::<storage::DefectsCommand>("defects ")].concat();
        all.sort();
        assert_eq!(all, COMMANDS, "list each command of `storage` in COMMANDS");

        let passes =
            |line: &str| check(&line.split(' ').map(Into::into).collect::<Vec<_>>()).is_ok();
        assert!(!["info chip.img", "help mount", "defects add x"].into_iter().any(passes));
        assert!(["defects", "defects generate", "plan --defects info"].into_iter().all(passes));
    }
}
