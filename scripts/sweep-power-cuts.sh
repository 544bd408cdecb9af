#!/usr/bin/env bash
# Runs a workload again and again, cuts the power at each of its writes and syncs in turn, and has a
# check judge what survived. It prints the seed and position of each failure, and then exits 1.
set -euo pipefail
given=${PSMCFS:-$(command -v psmcfs || true)}
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

usage() {
  cat <<END
usage: ${0##*/} [FLAGS] WORKLOAD CHECK

Each is a shell command. It runs in the mounted folder, and \$NOTES is an empty folder outside it,
where the workload can note for the check what it was promised.

  --setup COMMAND   runs once, before the workload; all that it writes is durable
  --keep none|some  what a cut keeps of unsynced data (default: some)
  --seeds N         sweep with the seeds 1 to N (default: 1)
  --step N          cut only at every Nth position (default: 1)
  --seed N --at N   replay one cut, and show what the commands print
  --format FLAGS    for psmcfs format (default: --size 64M)
  --options WORDS   further mount options
END
}

setup=: keep=some first_seed=1 last_seed=1 step=1 at='' format='--size 64M' options=volatile
while [[ ${1:-} = --* ]]; do
  [ "$1" != --help ] || { usage && exit 0; }
  [ $# -ge 2 ] || { usage >&2 && exit 2; }
  case $1 in
  --setup) setup=$2 ;;
  --keep) keep=$2 ;;
  --seeds) last_seed=$2 ;;
  --step) step=$2 ;;
  --seed) first_seed=$2 last_seed=$2 ;;
  --at) at=$2 ;;
  --format) format=$2 ;;
  --options) options+=,$2 ;;
  *) usage >&2 && exit 2 ;;
  esac
  shift 2
done
if [ $# != 2 ] || ! [[ "$keep $first_seed $last_seed $step ${at:-1}" =~ ^(none|some)(\ (0|[1-9][0-9]*)){2}(\ [1-9][0-9]*){2}$ ]] ||
  [ "$first_seed" -gt "$last_seed" ]; then
  usage >&2
  exit 2
fi
workload=$1 check=$2
if [ -n "$given" ]; then PSMCFS=$(realpath "$(command -v "$given")"); else build; fi

make_work_folder
export NOTES=$WORK/notes
mkdir "$WORK/mount"

# Runs a command in the mount, and keeps what it prints.
run() {
  (cd "$WORK/mount" && bash -c "$1") </dev/null >>"$WORK/output" 2>&1
}

fresh_notes() {
  rm -rf "$NOTES" && mkdir "$NOTES" && : >"$WORK/output"
}

give_up() {
  cat "$WORK/output" >&2
  die "$1"
}

# shellcheck disable=SC2086 # The flags are several words.
"$PSMCFS" format "$WORK/start.img" $format >/dev/null
"$PSMCFS" mount "$WORK/start.img" "$WORK/mount"
fresh_notes
run "$setup" || give_up "the set-up failed"
"$PSMCFS" unmount "$WORK/mount"

cuts=0 failures=0
for ((seed = first_seed; seed <= last_seed; seed++)); do
  for ((position = ${at:-1}; ; position += step)); do
    fresh_notes
    cp --sparse=always "$WORK/start.img" "$WORK/run.img"
    "$PSMCFS" mount "$WORK/run.img" "$WORK/mount" -o "$options,log=$WORK/output"
    "$PSMCFS" power-cut "$WORK/mount" --keep "$keep" --seed "$seed" --after "$position"
    status=0
    run "$workload" || status=$?
    was_cut=$("$PSMCFS" info "$WORK/mount" --json | json_value power_cut)
    # The last position is after the workload's end.
    if [ "$was_cut" != true ]; then
      [ $status = 0 ] || give_up "the workload failed with the power on"
      "$PSMCFS" power-cut "$WORK/mount" --keep "$keep" --seed "$seed"
    fi
    "$PSMCFS" unmount --force "$WORK/mount"
    "$PSMCFS" mount "$WORK/run.img" "$WORK/mount" -o "log=$WORK/output"
    cuts=$((cuts + 1))
    if ! run "$check"; then
      failures=$((failures + 1))
      echo "failed: --seed $seed --at $position"
    fi
    "$PSMCFS" unmount --force "$WORK/mount"
    [ -z "$at" ] || cat "$WORK/output"
    if [ "$was_cut" != true ] || [ -n "$at" ]; then break; fi
  done
done
echo "$failures of $cuts cuts failed the check"
[ $failures = 0 ]
