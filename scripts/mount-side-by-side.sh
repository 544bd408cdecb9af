#!/usr/bin/env bash
# Several jobs at once each mount, write, sync and unmount (plainly, by force and by signal, in turn)
# on a folder that is itself a mount point. No job may lose a byte, its mount or what lies underneath.
# usage: scripts/mount-side-by-side.sh [JOBS [ROUNDS]]     (as root; default: 8 jobs, 100 rounds)
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

if [ -z "${PSMCFS_IS_ISOLATED:-}" ]; then
  [ "$(id -u)" = 0 ] || die "this needs root"
  need_fuse command
  build
  PSMCFS_IS_ISOLATED=1 exec "$PROJECT/scripts/in-own-namespace.sh" "$0" "$@"
fi
job_count=${1:-8} rounds=${2:-100}
make_work_folder

# A mount in the foreground has no other way to say that it is ready.
await_mount() {
  until [ "$(stat -f -c %T point)" != tmpfs ]; do
    kill -0 "$1"
    sleep 0.01
  done
}

one_round() {
  local daemon
  "$PSMCFS" mount image point -f &
  daemon=$!
  await_mount $daemon
  cmp expected point/file
  head -c $(($1 * 97 % 9000 + 1)) /dev/urandom | tee -a expected >>point/file
  sync point/file
  echo "not synced" | tee -a expected >>point/file
  case $((($1 + $2) % 3)) in
    0) "$PSMCFS" unmount point ;;
    1) "$PSMCFS" unmount --force point ;;
    2) kill -TERM $daemon ;;
  esac
  wait $daemon
  [ "$(<point/underneath)" = "$2" ]
}

job() {
  local round=0
  set -E
  trap 'echo "job $1, round $round failed at: $BASH_COMMAND" >&2' ERR
  mkdir -p "$WORK/$1/point" && cd "$WORK/$1"
  mount -t tmpfs none point
  echo "$1" >point/underneath
  "$PSMCFS" format image --size "$((2 + rounds / 50))M" --defect-rate 1% --seed "$1" >/dev/null
  "$PSMCFS" mount image point
  touch expected point/file
  "$PSMCFS" unmount point
  for round in $(seq "$rounds"); do one_round "$round" "$1"; done
  "$PSMCFS" check image >/dev/null
  "$PSMCFS" mount image point
  cmp expected point/file
  "$PSMCFS" unmount point
}

started=()
for number in $(seq "$job_count"); do
  job "$number" &
  started+=($!)
done
failures=0
for process in "${started[@]}"; do wait "$process" || failures=$((failures + 1)); done
[ $failures = 0 ] || die "$failures of $job_count jobs failed"
echo "$job_count jobs mounted $rounds times each, and lost no byte and no mount"
