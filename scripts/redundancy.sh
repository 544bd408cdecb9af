#!/usr/bin/env bash
# Prints the table of docs/codes.md: what the default code spends on a 256 MiB image.
# usage: scripts/redundancy.sh [FORMAT-FLAG...]     (with flags: one row, for that medium)
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

build
make_work_folder

row() {
  local info key line="| \`$*\` |"
  "$PSMCFS" format "$WORK/img" --force --size 256M "$@" >/dev/null
  info=$("$PSMCFS" info "$WORK/img" --json)
  for key in limit code total; do
    line+=" $(percent "$(json_value ${key}_redundancy <<<"$info")") |"
  done
  echo "$line $(json_value code <<<"$info") |"
}

printf '%s\n' '| medium | limit | code | total | chosen |' '|---|---|---|---|---|'
if [ $# -gt 0 ]; then
  row "$@"
  exit
fi
row --defect-rate 1%
row --defect-rate 5%
row --defect-rate 20%
row --levels 8 --defect-rate 5% --defect-level 3
row --levels 16 --defect-rate 10% --defect-kind mixed
row --levels 6 --defect-rate 1% --defect-kind mixed
row --defect-rate 1% --correct 8
row --defect-rate 1% --correct 32
