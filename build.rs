//! Sets `cfg(mount)` where images can be used. A default feature cannot depend on the system, and
//! this way a plain build works on any.

use std::env::var;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-check-cfg=cfg(mount)");
    if var("CARGO_FEATURE_MOUNT").is_ok()
        && var("CARGO_CFG_TARGET_OS").is_ok_and(|it| it == "linux")
    {
        println!("cargo::rustc-cfg=mount");
    }
}
