#!/usr/bin/env bash
# Copies a real tree onto a medium with 1% defective cells, with the code and without, and compares.
# usage: scripts/demo.sh [FOLDER]     (default: /usr/share/doc)
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

[[ $# -le 1 && -d ${1:-/usr/share/doc} ]] || die "usage: $0 [FOLDER], where FOLDER exists"
tree=$(realpath "${1:-/usr/share/doc}")
need_fuse command
build
make_work_folder
mkdir "$WORK/mount"

# Whole blocks for each file, room for its metadata, and a margin.
size_mib=$(find "$tree" -printf '%s\n' | awk '{ kib += $1 / 1024 + 6 } END { print int(kib * 1.05 / 1024) + 16 }')
files=$(find "$tree" -type f -printf x | wc -c)
declare -A column

try() {
  local code=$1 image=$WORK/$1.img file damaged=0 info blocks
  echo "Copying $tree through --code $code" >&2
  "$PSMCFS" format "$image" --size "${size_mib}M" --levels 4 --defect-rate 1% --code "$code" >&2
  "$PSMCFS" mount "$image" "$WORK/mount"
  cp -a "$tree" "$WORK/mount/copy"
  "$PSMCFS" unmount "$WORK/mount"
  "$PSMCFS" mount "$image" "$WORK/mount"
  while IFS= read -r -d '' file; do
    cmp -s "$tree/$file" "$WORK/mount/copy/$file" || damaged=$((damaged + 1))
  done < <(find "$tree" -type f -printf '%P\0')
  "$PSMCFS" unmount "$WORK/mount"

  info=$("$PSMCFS" info "$image" --json)
  blocks=$(($(json_value used_bytes <<<"$info") / 4096))
  column[$code,name]=$(json_value code <<<"$info")
  column[$code,rate]=$(percent "$(json_value defect_rate <<<"$info")")
  column[$code,met]=$(($(json_value defects <<<"$info") * blocks / $(json_value physical_blocks <<<"$info")))
  column[$code,redundancy]=$(percent "$(json_value code_redundancy <<<"$info")")
  column[$code,limit]=$(percent "$(json_value limit_redundancy <<<"$info")")
  column[$code,damaged]="$damaged of $files"
}

row() {
  printf '%-30s%18s%18s\n' "$1" "${column[auto,$2]}" "${column[none,$2]}"
}

try auto
try none
column[none,redundancy]+=", unused"
echo
row "code" name
row "defective cells" rate
row "defects met (estimate)" met
row "redundancy" redundancy
row "least possible redundancy" limit
row "files damaged" damaged
[ "${column[auto,damaged]}" = "0 of $files" ] || die "the code failed to protect the files"
