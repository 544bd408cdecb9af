# shellcheck shell=bash
# The host fails under a mount.

# The image is on ext4, on a disk whose new sectors cannot be written while `store` is full.
test_a_commit_that_a_failed_flush_left_in_the_hosts_cache_is_not_built_on() {
  local seen
  mkdir store inner
  mount -t tmpfs -o size=24M none store
  truncate -s 64M store/disk
  mkfs.ext4 -q -b 4096 -O ^has_journal -E nodiscard,lazy_itable_init=0 store/disk
  mount -o loop,errors=continue store/disk inner
  format_mixed 4M
  # ext4 allocates it whole, so that only the image's own bytes can fail to be written.
  cp --sparse=never img inner/img && sync -f inner
  fallocate --dig-holes store/disk
  psmcfs mount inner/img m -o log=log,commit=3600
  random_bytes 100K >m/synced && sync m/synced
  sync -f inner
  not dd if=/dev/zero of=store/ballast bs=1M status=none
  random_bytes 100K doubtful >m/doubtful
  not sync m/doubtful
  grep 'cannot flush the image' log
  exits 1 'Input/output error' sync m
  exits 1 'failed to flush the image' psmcfs unmount m
  rm store/ballast

  psmcfs mount inner/img m
  random_bytes 100K | cmp - m/synced
  echo later >m/later
  seen=$(describe_tree m)
  psmcfs unmount m
  dd if=inner/img iflag=nocache count=0 status=none
  psmcfs mount inner/img m
  equal "$(describe_tree m)" "$seen"
  psmcfs unmount m
  psmcfs check inner/img
}

test_an_image_cut_short_under_a_mount_gives_errors_that_name_it() {
  format_mixed 16M
  psmcfs mount img m -o log=log
  random_bytes 8M >m/file && sync m/file
  while dd if=m/file of=/dev/null bs=1M iflag=direct status=none; do touch reading; done 2>reader &
  await test -e reading
  truncate -s 100K img
  wait $!
  grep 'Input/output error' reader
  exits 1 'Input/output error' sync m
  grep 'the image is truncated' log
  exits 1 'the image is truncated' psmcfs unmount m
  equal "$(stat -c %s img)" 102400
}
