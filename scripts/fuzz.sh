#!/usr/bin/env bash
# Fuzzes the readers of defect maps and of images, on one core, and fails at the first fault.
# The inputs worth keeping, and any that fail, stay in target/fuzz.
# usage: scripts/fuzz.sh [SECONDS [TARGET...]]     (for each target; by default 180, and all)
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"
cd "$PROJECT"

seconds=${1:-180}
[[ $seconds =~ ^[1-9][0-9]{0,8}$ ]] || die "SECONDS is a whole number above 0, not '$seconds'"
targets=("${@:2}")
[ ${#targets[@]} -gt 0 ] || targets=(defect_file image)

need_rust
need g++=g++
command -v cargo-fuzz >/dev/null || cargo install --locked --debug cargo-fuzz

crate=$TARGET/fuzz
mkdir -p "$crate"/{samples,corpus/defect_file,corpus/image}
manifest=$(<tests/fuzz/manifest.toml)
echo "${manifest//@PROJECT@/"$PROJECT"}" >"$crate/Cargo.toml"
cp Cargo.lock "$crate"

# A seed is a shipped map behind the target's settings: format, top level, no tile, block size.
seed() {
  { printf '%b\3\0\0\0\0\0\0\0\0\0\4\0\0\0\0\0\0' "\\0$1" && head -n 20 "defect-maps/$2"; } \
    >"$crate/corpus/defect_file/$2"
}
seed 0 floors.csv
seed 0 mixed.csv
seed 0 row-and-bit-line.csv
seed 1 disk.badblocks
seed 2 disk.mapfile
# Grids, and a test log of an array of 4 by 4 cells.
none='\0\0\0\0\0\0\0\0' four='\04\0\0\0\0\0\0\0'
header="{'descr': '<f2', 'fortran_order': True, 'shape': (1, 2), }"
printf '%b' "\03\03$none$none-1,2,\n0,nan,1\n" >"$crate/corpus/defect_file/grid"
printf '%b' "\03\03$none$none\x93NUMPY\01\0\x3a\0$header\0<\0~" >"$crate/corpus/defect_file/npy"
printf '%b' "\04\03$four${four}row,column,written,read\n0-1,2,0,1\n" >"$crate/corpus/defect_file/log"

# Images are flushed all the time, which only memory makes cheap.
TMPDIR=/dev/shm make_work_folder
export FUZZ_SCRATCH=$WORK FUZZ_SAMPLES=$crate/samples FUZZ_CORPUS=$crate/corpus/image
for target in "${targets[@]}"; do
  # Sanitizers need a nightly compiler. Overflow checks and debug assertions are on.
  cargo fuzz run --fuzz-dir "$crate" --sanitizer none --codegen-units 16 "$target" -- \
    -max_total_time="$seconds" -max_len=1024 -timeout=20 -rss_limit_mb=2048 -print_final_stats=1
done
