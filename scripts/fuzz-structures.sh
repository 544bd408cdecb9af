#!/usr/bin/env bash
# Forges commit records, journals, table nodes, tree nodes, items, codes and defect layers behind valid
# checksums, and fails at the first panic, hang or runaway allocation. The seed shown replays a failure:
# PSMCFS_SEED=N PSMCFS_FUZZ_INPUTS=1 cargo test --lib fuzzing
# usage: scripts/fuzz-structures.sh [INPUTS [FIRST_SEED]]     (for each of four tests; by default 350000, and 0)
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"
cd "$PROJECT"

inputs=${1:-350000} seed=${2:-0}
[[ $inputs =~ ^[1-9][0-9]{0,11}$ ]] || die "INPUTS is a whole number above 0, not '$inputs'"
[[ $seed =~ ^[0-9]{1,18}$ ]] || die "FIRST_SEED is a whole number, not '$seed'"

need_rust
# Overflow checks and debug assertions are on. The compiler needs more memory than the tests get.
cargo test --locked --lib --no-run
ulimit -d 500000
PSMCFS_FUZZ_INPUTS=$inputs PSMCFS_SEED=$seed \
  cargo test --locked --lib tests::fuzzing -- --nocapture --test-threads 1
