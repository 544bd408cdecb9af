# shellcheck shell=bash
# What the shell tests share.

SEED=${PSMCFS_SEED:-1}
LOOP=

# `format_mixed SIZE [FLAGS]` makes `img`, with 1% of mixed defects.
format_mixed() {
  psmcfs format img --size "$1" --defect-rate 1% --defect-kind mixed --seed "$SEED" "${@:2}"
}

remount() {
  psmcfs unmount m
  psmcfs mount img m "$@"
}

is_mounted() {
  grep -q " $WORK/$1 " /proc/self/mountinfo
}

not() {
  if "$@"; then
    echo "should have failed: $*" >&2
    return 1
  fi
}

# `exits CODE PATTERN COMMAND...`: its output, of either stream, must match as well.
exits() {
  local code=0 output
  output=$("${@:3}" 2>&1) || code=$?
  [ "$code" = "$1" ] && grep -Eq -- "$2" <<<"$output" && return 0
  echo "expected exit $1 and /$2/ from: ${*:3}"$'\n'"got exit $code and: $output" >&2
  return 1
}

equal() {
  [ "$1" = "$2" ] || { echo "expected '$2', got '$1'" >&2 && return 1; }
}

# `holds TARGET EXPRESSION`: a jq expression that must be true of `info --json`.
holds() {
  local info
  info=$(psmcfs info "$1" --json)
  jq -e "$2" <<<"$info" >/dev/null || { echo "not $2: $info" >&2 && return 1; }
}

await() {
  for _ in {1..3000}; do
    "$@" && return 0
    sleep 0.01
  done
  echo "gave up waiting for: $*" >&2
  return 1
}

# Sets DAEMON to the process that serves `m`.
mount_in_foreground() {
  psmcfs mount img m -f "$@" &
  DAEMON=$!
  await psmcfs info m >/dev/null 2>&1
}

# Prints the folder of the mount `m` in the fusectl filesystem.
connection() {
  is_mounted connections || { mkdir connections && mount -t fusectl none connections; }
  echo "connections/$(mountpoint -d m | cut -d: -f2)"
}

crash() {
  kill -KILL "$DAEMON"
  wait "$DAEMON" || true
}

# `random_bytes SIZE [STREAM]` follows the seed.
random_bytes() {
  python3 -c 'import random, sys
source, left = random.Random(sys.argv[2]), int(sys.argv[1])
while left:
    left -= sys.stdout.buffer.write(source.randbytes(min(left, 1 << 20)))' \
    "$(numfmt --from=iec "$1")" "$SEED/${2:-}"
}

as_nobody() {
  setpriv --reuid=65534 --regid=65534 --clear-groups "$@"
}

# `with_fuse_device MODE SCRIPT` runs as nobody, with a /dev/fuse of its own.
with_fuse_device() {
  # shellcheck disable=SC2016
  unshare --mount bash -ec 'mkdir -p nodes && mount -t tmpfs none nodes
    mknod -m "$1" nodes/fuse c 10 229
    mount --bind nodes/fuse /dev/fuse
    setpriv --reuid=65534 --regid=65534 --clear-groups bash -ec "$2"' - "$@"
}

# `break_block TARGET CELLS LOCATE-ARGUMENTS...` makes the block's first CELLS cells dead.
break_block() {
  local first
  first=$(psmcfs locate "$1" "${@:3}" --json | jq .first_cell)
  printf 'cell,min,max\n%s-%s,0,0\n' "$first" $((first + $2 - 1)) | psmcfs defects add "$1" --defects -
}

# Sets LOOP to a loop device on `m/disk`. What is on it is mounted on `inner`.
attach_loop() {
  mkdir -p inner
  LOOP=$(losetup --find --show m/disk)
}

loop_is_gone() {
  [[ $(cat "/sys/block/${LOOP#/dev/}/loop/backing_file" 2>/dev/null) != "$WORK"/* ]]
}

detach_loop() {
  [ -n "$LOOP" ] || return 0
  if is_mounted inner; then umount "$WORK/inner" || umount -l "$WORK/inner"; fi
  losetup --detach "$LOOP"
  await loop_is_gone
  LOOP=
}

describe_tree() {
  (
    cd "$1" || exit
    find . -printf '%p %y %m %U:%G %n %l\n' | sort
    find . ! -name . ! -name disk -printf '%p %T@\n' | sort
    find . -type f -exec sha256sum {} + | sort
    find . ! -name . ! -name disk -exec getfattr -hd -m - {} + | sort
  )
}

# All that a user can see of `img`, which stays as it is.
describe_image() {
  psmcfs info img --json | jq -c '{levels, code, size_bytes, cells, cells_per_block, correct, endurance}'
  psmcfs defects export img | sha256sum
  psmcfs mount img m -o ro
  describe_tree m
  find m -type f ! -name disk -exec lsattr -l {} + | awk '$2 != "---"' | sort
  psmcfs unmount m
}
