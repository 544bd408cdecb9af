#!/usr/bin/env bash
# Measures how cost grows with the medium, the data, a device's fullness, a directory and a defect list.
# It needs 11 GiB in the temporary folder.
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

need_fuse command
need fio=fio
build
make_work_folder
cd "$WORK"
mkdir m

# Sets MICROSECONDS to the time that the command takes.
timed() {
  local start=${EPOCHREALTIME/[.,]/}
  "$@" >/dev/null
  MICROSECONDS=$((${EPOCHREALTIME/[.,]/} - start))
}

mount_image() {
  "$PSMCFS" mount img m -f &
  daemon=$!
  until [ -e m/disk ] || "$PSMCFS" locate m / >/dev/null 2>&1; do kill -0 $daemon; done
}

format_and_mount() {
  "$PSMCFS" format img --force --defect-rate 1% --size "$@"
  mount_image
}

heap_mib() {
  awk '/^RssAnon/ { print int($2 / 1024) }' "/proc/$daemon/status"
}

unmount() {
  "$PSMCFS" unmount m
  wait "$daemon"
}

for size in 1G 1T; do
  timed format_and_mount $size
  echo "format and mount $size: $((MICROSECONDS / 1000)) ms, $(heap_mib) MiB of heap, $(du -k img | cut -f1) KiB of disk"
  unmount
done

format_and_mount 1T >/dev/null
dd if=/dev/zero of=m/large bs=1M count=10240 conv=fsync status=none &
writer=$! most=0
while kill -0 $writer 2>/dev/null; do
  heap=$(heap_mib)
  most=$((heap > most ? heap : most))
  sleep 0.1
done
wait $writer
echo "writing 10 GiB: at most $most MiB of heap"
unmount

write_at_random() {
  fio --name=random --filename=m/disk --rw=randwrite --bs=4k --io_size=400M --randseed="$1" \
    --fallocate=none --end_fsync=1
}

format_and_mount 4G --block-device >/dev/null
timed write_at_random 1
empty=$MICROSECONDS
dd if=/dev/zero of=m/disk bs=1M count=4096 conv=notrunc,fsync status=none
timed write_at_random 2
echo "102400 random writes of 4 KiB to a device of 4 GiB: $((empty / 1000)) ms empty, $((MICROSECONDS / 1000)) ms full"
unmount

in_folder() {
  (cd m && xargs "$@" <../names && sync .)
}

for files in 20000 200000; do
  format_and_mount 1G >/dev/null
  # Random names are the worse case: numbered ones share leaves of the tree.
  head -c $((8 * files)) /dev/urandom | od -An -v -tx8 -w8 >names
  line="a directory of $files files, microseconds for each:"
  for step in touch stat rm; do
    timed in_folder $step
    line+=" $step $((MICROSECONDS / files))"
    unmount
    mount_image
  done
  echo "$line"
  unmount
done

for millions in 1 10; do
  "$PSMCFS" defects generate --cells $((millions * 100000000)) --defect-rate 1% --force --output map.csv
  timed "$PSMCFS" format img --force --size $((millions * 24))M --defects map.csv
  echo "format with a list of $millions million defects: $((MICROSECONDS / 1000)) ms"
done
