# shellcheck shell=bash
# Every option that is accepted takes effect.

test_allow_root_keeps_others_out_whatever_is_cached() {
  format_mixed 2M
  psmcfs mount img m -o allow_root
  mkdir m/folder
  echo old >m/folder/file
  ln -s folder m/link
  chmod -R a+rwX m
  for command in 'ls m' 'cat m/folder/file' 'stat m/folder/file' 'stat m' 'stat -f m' 'readlink -v m/link' \
    'getfacl m/folder' 'touch m/folder/file' 'truncate -s 0 m/folder/file'; do
    ls -lR m/ m/link/ && cat m/folder/file
    # shellcheck disable=SC2086
    exits 1 'Permission denied' sh -c '"$@" || exit 1' - setpriv --reuid=65534 --regid=65534 --clear-groups $command
  done
  equal "$(cat m/folder/file)" old
}

test_set_id_and_devices_work_only_when_trusted() {
  format_mixed 2M
  psmcfs mount img m -o allow_other,suid,dev
  install -m 4755 /usr/bin/id m/id
  mknod m/null c 1 3
  equal "$(as_nobody m/id -u)" 65534
  exits 1 'Permission denied' cat m/null
  remount -o allow_other,trusted
  equal "$(as_nobody m/id -u)" 0
  cat m/null
  remount -o allow_other,trusted,nosuid,noexec
  exits 126 'Permission denied' env m/id
  grep " $WORK/m rw,nosuid,noexec" /proc/self/mountinfo
}

test_nosymfollow() {
  format_mixed 1M
  psmcfs mount img m -o nosymfollow
  ln -s /dev/null m/link
  exits 1 'Too many levels' cat m/link
  equal "$(readlink m/link)" /dev/null
}

# `moves PATH COMMAND...` prints whether the command moves the access time.
moves() {
  local before
  before=$(stat -c %x "$1")
  sleep 0.02
  "${@:2}" >/dev/null
  [ "$(stat -c %x "$1")" = "$before" ] && printf n || printf y
}

reads_that_move_access_times() {
  rm -rf m/*
  mkdir m/folder
  ln -s file m/link
  random_bytes 64K >m/file
  # Two reads of cached pages, one after a change, and one that asks not to count.
  moves m/file head -c 1 m/file
  moves m/file head -c 1 m/file
  echo more >>m/file
  moves m/file head -c 1 m/file
  chmod 600 m/file
  moves m/file dd if=m/file iflag=noatime status=none
  moves m/file sh -c 'echo more >>m/file; stat - <m/file'
  moves m/folder ls m/folder
  moves m/folder ls m/folder
  moves m/link readlink m/link
}

test_access_times() {
  format_mixed 2M
  for cache in writethrough writeback; do
    for case in noatime:nnnnnnnn relatime:ynynnyny strictatime:yyynnyyy relatime,nodiratime:ynynnnny; do
      psmcfs mount img m -o "$cache,${case%:*}"
      equal "$cache ${case%:*}:$(reads_that_move_access_times)" "$cache $case"
      stat -c %x m/file m/folder >before
      remount
      stat -c %x m/file m/folder | cmp before
      psmcfs unmount m
    done
  done
}

test_a_remount_changes_the_kernels_flags_and_what_the_image_takes() {
  format_mixed 2M --correct 4
  psmcfs mount img m -o ro
  psmcfs mount img m -o remount,rw,noexec,relatime
  grep " $WORK/m rw,nosuid,nodev,noexec,relatime" /proc/self/mountinfo
  exec 3>m/file
  echo kept >&3
  exits 1 busy psmcfs mount img m -o remount,ro
  echo too >&3
  exec 3>&- 4<m/file
  equal "$(moves m/file cat m/file)" y
  break_block m 4 /file
  mv img moved
  psmcfs mount moved m -o remount,ro
  cp moved before
  exits 1 Read-only touch m/new
  equal "$(xargs <&4)" 'kept too'
  exec 4<&-
  exits 1 'cannot change' psmcfs mount moved m -o remount,writeback
  exits 1 'is mounted there, and not' psmcfs mount before m -o remount,rw
  psmcfs unmount m
  cmp moved before
  exits 1 'no psmcfs image' psmcfs mount moved m -o remount,rw
}

test_mount_8_remounts() {
  format_mixed 1M
  # shellcheck disable=SC2016
  unshare --mount bash -ec 'mount --bind bin /usr/local/sbin
    mount -t fuse.psmcfs -o trusted,allow_root "$PWD/img" m
    trap "psmcfs unmount m" EXIT
    mount -o remount,ro m
    if touch m/file; then exit 1; fi
    mount -o remount,rw m
    mknod m/null c 1 3
    cat m/null'
}

test_a_users_mount_takes_the_same_options() {
  chown 65534 . m
  cp "$PROJECT/tests/shell/concurrent_writers.py" .
  as_nobody psmcfs format img --size 8M --defect-rate 1%
  # shellcheck disable=SC2016
  with_fuse_device 666 'trap "fusermount3 -uqz m || true" EXIT
    for options in writeback,relatime strictatime,noexec,dirsync; do
      psmcfs mount img m -o $options
      /usr/bin/python3 concurrent_writers.py m/file model $options 3
      touch -a -d 2001-01-01 m/file
      cmp model m/file
      [ "$(stat -c %X m/file)" -gt 1000000000 ]
      psmcfs unmount m
    done
    psmcfs mount img m -o writeback
    exec 3>m/open
    echo kept >&3
    psmcfs unmount --force m
    psmcfs mount img m
    grep kept m/open
    psmcfs unmount m'
}

test_no_file_is_written_before_its_birth_although_the_kernel_sets_the_time() {
  format_mixed 2M
  psmcfs mount img m -o writeback
  for name in {1..30}; do echo data >"m/$name"; done
  remount
  equal "$(stat -c '%.9W %.9Y' m/* | awk '$1 "" <= $2 ""' | wc -l)" 30
}
