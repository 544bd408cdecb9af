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
build

for tool in pjdfstest@0.2 fsx@0.3; do
  [ -x "$TOOLS/bin/${tool%@*}" ] ||
    cargo install --locked --root "$TOOLS" "${tool%@*}" --version "^${tool#*@}"
done

if [ $# = 0 ]; then
  cargo test --locked
  scripts/test-python.sh
fi
as_root env PATH="$TOOLS/bin:$PATH" CARGO_TARGET_DIR="$TARGET" CI="${CI:-}" \
  RUSTUP_HOME="${RUSTUP_HOME:-$HOME/.rustup}" RUSTUP_TOOLCHAIN="${RUSTUP_TOOLCHAIN:-}" \
  tests/shell/run.sh "$@"
