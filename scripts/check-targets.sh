#!/usr/bin/env bash
# Checks that psmcfs compiles for other systems: all of it for Linux on ARM, and what needs no image
# for macOS and Windows. Nothing is linked or run.
# usage: scripts/check-targets.sh
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"
cd "$PROJECT"

linux=aarch64-unknown-linux-gnu
others=(aarch64-apple-darwin x86_64-pc-windows-msvc)
cargo_flags=(--locked --features python --target-dir "$TARGET/other-systems")

has_standard_libraries() {
  local target
  for target in "$linux" "${others[@]}"; do
    [ -d "$(rustc --print target-libdir --target "$target")" ] || return 1
  done
}

# For a compiler that rustup cannot add to. Cargo then checks the library along with the crate.
use_library_source() {
  local version source
  version=$(rustc --version | cut -d' ' -f2)
  source=$TOOLS/rust-src-$version/lib/rustlib/src/rust/library
  [ -d "$source" ] ||
    micromamba create -y -q -p "$TOOLS/rust-src-$version" -c conda-forge --no-deps "rust-src=$version" >&2
  export RUSTC_BOOTSTRAP=1 __CARGO_TESTS_ONLY_SRC_ROOT=$source
  cargo_flags+=(-Zbuild-std=std)
}

need_rust
if has_standard_libraries; then
  :
elif command -v micromamba >/dev/null; then
  use_library_source
else
  rustup target add "$linux" "${others[@]}" >&2 || die "this needs rustup's targets, or micromamba"
fi

export PYO3_NO_PYTHON=1 CARGO_PROFILE_DEV_OPT_LEVEL=0 CARGO_INCREMENTAL=0
cargo_flags+=(--config 'profile.dev.package."*".opt-level=0')
cargo check "${cargo_flags[@]}" --no-default-features "${others[@]/#/--target=}"
cargo check "${cargo_flags[@]}" --target "$linux"
