#!/usr/bin/env bash
# Prints the table of docs/drift.md: what drift costs. Each row fills a device, which drifts and is read back.
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

need jq=jq
build
make_work_folder
cd "$WORK"

# `cost LEVELS RATE`
cost() {
  local chip=(--levels "$1" --defect-rate 1% --drift-rate "$2" --drift-direction both)
  local fraction line="| $1 | $2 |"
  "$PSMCFS" plan --json "${chip[@]}" >plan.json
  "$PSMCFS" format chip.img --size 32M --block-device --force "${chip[@]}" >/dev/null
  "$PSMCFS" mount chip.img chip
  dd if=data of=chip/disk bs=1M conv=notrunc,fsync status=none
  "$PSMCFS" drift chip --rate "$2" --direction both >/dev/null
  "$PSMCFS" unmount chip
  "$PSMCFS" mount chip.img chip
  cmp data chip/disk
  "$PSMCFS" unmount chip
  for fraction in $(jq '.chosen as $name | .limit_redundancy, .drift_redundancy,
    (.codes[] | select(.name == $name).combined_redundancy)' plan.json); do
    line+=" $(percent "$fraction") |"
  done
  "$PSMCFS" info chip.img --json |
    jq -r --arg line "$line" '"\($line) \(.correct_slips) | \(.usual_slips) | \(.corrected_blocks) |"'
}

mkdir chip
head -c 32M /dev/urandom >data
# shellcheck disable=SC2016
echo '| q | drift rate | limit of the defects | entropy of the drift | `combined_redundancy` | `correct_slips` | `usual_slips` | blocks rewritten |'
echo '|---|---|---|---|---|---|---|---|'
for row in "4 0.1%" "4 1%" "8 0.1%" "8 1%" "16 1%" "6 0.1%"; do
  cost "${row% *}" "${row#* }"
done
