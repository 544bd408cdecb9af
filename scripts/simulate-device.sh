#!/usr/bin/env bash
# Runs the seeded simulation of the device and the filesystem on one core, and fails at the first
# broken promise. The last seed shown replays it: PSMCFS_SEED=N cargo test --lib volume::tests::lives
# usage: scripts/simulate-device.sh [SECONDS [FIRST_SEED]]     (by default 1800, and the time of day)
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"
cd "$PROJECT"

seconds=${1:-1800} seed=${2:-$(date +%s)}
[[ $seconds =~ ^[1-9][0-9]{0,8}$ ]] || die "SECONDS is a whole number above 0, not '$seconds'"
[[ $seed =~ ^[0-9]{1,18}$ ]] || die "FIRST_SEED is a whole number, not '$seed'"

need_rust
PSMCFS_SIMULATION_SECONDS=$seconds PSMCFS_SEED=$seed \
  cargo test --release --locked --lib "${CHECKED[@]}" volume::tests::lives -- --nocapture
