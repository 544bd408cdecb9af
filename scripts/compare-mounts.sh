#!/usr/bin/env bash
# Measures psmcfs, at 4 levels with 1% of floors, beside two FUSE filesystems that mask nothing.
# usage: scripts/compare-mounts.sh [ROUNDS [FORMAT-FLAG...]]     (default: 5 rounds)
# WORKLOADS=2 runs only the sequential ones, and MOUNT_OPTIONS are the words after -o.
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"
cd "$PROJECT"

need_fuse command
need fuse2fs=fuse2fs mkfs.ext4=e2fsprogs gocryptfs=gocryptfs
build
make_work_folder
cargo bench --quiet --locked --bench mounts -- "$WORK" "${1:-5}" "${@:2}"
