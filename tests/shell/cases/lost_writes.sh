# shellcheck shell=bash
# What cannot be kept is refused at once, or else reported by the next fsync and by the unmount.

test_a_write_that_the_host_refuses_is_not_acknowledged() {
  format_mixed 256M
  random_bytes 100K >data
  mount_in_foreground
  prlimit --pid "$DAEMON" --fsize=4096:unlimited
  not cp data m/file
  prlimit --pid "$DAEMON" --fsize=unlimited:unlimited
  cp data m/file
  remount
  cmp data m/file
}

test_an_image_whose_host_stays_full_is_as_of_its_last_commit() {
  mkdir inner
  mount -t tmpfs -o size=4M none inner
  psmcfs format inner/img --size 16M
  psmcfs mount inner/img m -o commit=3600
  echo synced >m/kept && sync m/kept
  exits 1 'No space' dd if=/dev/zero of=m/file bs=64K
  rm m/file
  exits 1 'No space' sync m
  exits 1 'last commit failed' psmcfs unmount m
  psmcfs mount inner/img m -o ro
  equal "$(cat m/*)" synced
  psmcfs unmount m
  umount inner
}

test_pages_that_the_host_refuses_fail_the_next_fsync_anywhere_and_the_unmount() {
  format_mixed 16M
  mount_in_foreground -o writeback
  echo other >m/other
  prlimit --pid "$DAEMON" --fsize=4096:unlimited
  not cp /etc/passwd m/file
  prlimit --pid "$DAEMON" --fsize=unlimited:unlimited
  not sync m/other
  sync m/other
  exits 1 'are lost, first in /file' psmcfs unmount m
  not wait "$DAEMON"
  psmcfs check img
}

test_stores_through_a_mapping_that_do_not_fit_are_reported() {
  format_mixed 2M
  psmcfs mount img m
  truncate -s 4M m/file
  python3 -c 'import ctypes, os
libc, size = ctypes.CDLL(None), ctypes.c_size_t(4 << 20)
libc.mmap.restype, file = ctypes.c_void_p, os.open("m/file", os.O_RDWR)
memory = libc.mmap(None, size, 3, 1, file, ctypes.c_long(0))
os.close(file), ctypes.memset(memory, 1, size), libc.munmap(ctypes.c_void_p(memory), size)'
  exits 1 'No space' sync m
  exits 1 'are lost.*full' psmcfs unmount m
  not is_mounted m
}

test_a_direct_write_that_does_not_fit_says_so() {
  for cache in writethrough writeback; do
    format_mixed 2M --force
    psmcfs mount img m -o $cache
    exits 1 'No space' dd if=/dev/urandom of=m/file bs=1M count=4 oflag=direct conv=fsync
    psmcfs unmount m || [ $cache = writeback ]
    format_mixed 2056K --force --block-device
    psmcfs mount img m -o $cache
    for flags in direct nocache; do
      exits 1 'No space' dd if=/dev/urandom of=m/disk bs=1M count=4 oflag=$flags conv=notrunc
      equal "$(stat -c %s m/disk)" $((2056 * 1024))
    done
    psmcfs unmount m
  done
}

test_an_endless_writer_is_stopped_although_the_kernel_gathers_writes() {
  format_mixed 2M
  psmcfs mount img m -o writeback
  exits 1 'error writing.*No space' dd if=/dev/zero of=m/file bs=1M count=20000
  exits 1 'are lost.*full' psmcfs unmount m
}
