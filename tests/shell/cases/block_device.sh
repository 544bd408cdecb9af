# shellcheck shell=bash
# Other filesystems and tools on `disk`.

# `carries SIZE MKFS FSCK`
carries() {
  format_mixed "$1" --block-device
  psmcfs mount img m
  attach_loop
  $2 "$LOOP"
  mount "$LOOP" inner
  cp -a "$PROJECT/src" inner/
  random_bytes 30M | tee data >inner/data
  detach_loop
  remount
  attach_loop
  $3 "$LOOP"
  mount "$LOOP" inner
  diff -r "$PROJECT/src" inner/src
  cmp data inner/data
  local used
  used=$(psmcfs info m --json | jq .used_bytes)
  rm inner/data
  sync -f inner
  # XFS frees a deleted file's blocks in the background.
  await is_trimmed_below $((used - (20 << 20)))
}

is_trimmed_below() {
  fstrim inner && holds m ".used_bytes < $1" 2>/dev/null
}

test_ext4() { carries 128M 'mkfs.ext4 -q' 'e2fsck -fn'; }
test_xfs() { carries 320M 'mkfs.xfs -q' 'xfs_repair -n'; }
test_btrfs() { carries 256M 'mkfs.btrfs -q' 'btrfs check --check-data-csum'; }

test_qemu_img() {
  random_bytes 8M >data
  truncate -s 16M data
  qemu-img convert -O qcow2 data data.qcow2
  format_mixed 16M --block-device
  psmcfs mount img m
  random_bytes 16M old | dd of=m/disk bs=1M conv=notrunc status=none
  qemu-img convert -n -O raw data.qcow2 m/disk
  remount
  qemu-img compare -F raw data.qcow2 m/disk
  qemu-img convert -f raw m/disk back
  cmp data back
}

test_the_size_is_exact_and_all_of_it_is_overwritten_again_and_again() {
  local size=$(((16 << 20) + 512))
  format_mixed $size --block-device
  psmcfs mount img m
  equal "$(ls -A m)" disk
  for round in {1..6}; do
    random_bytes $size "$round" >data
    dd if=data of=m/disk bs=$((round * 77 * 512)) conv=notrunc status=none
  done
  not truncate -s 0 m/disk
  not dd if=/dev/zero of=m/disk bs=512 seek=$((size / 512)) count=1 conv=notrunc,fsync
  not touch m/other
  equal "$(stat -c %s m/disk)" $size
  remount
  cmp data m/disk
}
