#!/usr/bin/env bash
# Installs what is missing and runs every test. Those on real mounts run as root, through sudo.
# usage: scripts/test.sh [PATTERN]     (with a pattern: only the mount tests whose names match)
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"
cd "$PROJECT"

need_fuse as_root
need /usr/bin/python3=python3 jq=jq git=git sqlite3=sqlite3 setfattr=attr setfacl=acl setcap=libcap2-bin man=man-db \
  mkfs.ext4=e2fsprogs mkfs.xfs=xfsprogs mkfs.btrfs=btrfs-progs qemu-img=qemu-utils losetup=mount \
  /usr/include/sys/acl.h=libacl1-dev
need_rust

# `install_tool NAME VERSION OPTIMISATION`
install_tool() {
  [ -x "$TOOLS/bin/$1" ] || CARGO_PROFILE_RELEASE_OPT_LEVEL=$3 CARGO_PROFILE_RELEASE_LTO=off \
    cargo install --quiet --locked --root "$TOOLS" "$1" --version "^$2"
}

test_mounts() {
  install_tool pjdfstest 0.2 0 && install_tool fsx 0.3 1 || return
  as_root env PATH="$TOOLS/bin:$PATH" CARGO_TARGET_DIR="$TARGET" CI="${CI:-}" \
    RUSTUP_HOME="${RUSTUP_HOME:-$HOME/.rustup}" RUSTUP_TOOLCHAIN="${RUSTUP_TOOLCHAIN:-}" \
    PSMCFS_SEED="${PSMCFS_SEED:-1}" tests/shell/run.sh "$@"
}

test_the_rest() {
  cargo test --release --locked --test '*' &&
    cargo test --release --locked --doc &&
    cargo test --release --locked --lib "${CHECKED[@]}" &&
    scripts/test-python.sh
}

if [ $# != 0 ]; then
  build
  test_mounts "$@"
  exit
fi
need_python
cargo build --release --locked --bins --test '*'
make_work_folder
# The mount tests mostly wait, so they run beside the others. In a pipeline, Ctrl-C reaches both.
status=0
test_mounts >"$WORK/mounts.log" 2>&1 | test_the_rest || status=$?
cat "$WORK/mounts.log"
exit "$status"
