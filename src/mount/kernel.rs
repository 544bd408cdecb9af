//! The least kernel. docs/mounting.md says what older ones lack.

use std::sync::LazyLock;

const LEAST_RELEASE: [u32; 2] = [5, 13];

pub(super) fn is_too_old() -> bool {
    static IS_TOO_OLD: LazyLock<bool> = LazyLock::new(|| {
        let names = nix::sys::utsname::uname();
        let release = names.as_ref().map(|it| it.release().to_string_lossy()).unwrap_or_default();
        let numbers =
            release.split(|it: char| !it.is_ascii_digit()).map_while(|it| it.parse().ok());
        numbers.take(2).collect::<Vec<u32>>()[..] < LEAST_RELEASE[..]
    });
    *IS_TOO_OLD
}

pub(super) fn warn_if_too_old() {
    if is_too_old() {
        let [major, minor] = LEAST_RELEASE;
        log::warn!(
            "this kernel is older than Linux {major}.{minor}, the least that psmcfs supports"
        );
    }
}
