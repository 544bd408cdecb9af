# shellcheck shell=bash
# The daemon is killed in mid-write.

# Copies `data` into the folder until that fails, and lists in `durable` what fsync has promised.
write_until_failure() {
  local number=0
  while dd if=data of="$1/$2-$number" bs=64K conv=fsync status=none && sync "$1"; do
    echo "$2-$number" >>durable
    number=$((number + 1))
    cat data data data >"$1/unsynced" || break
  done 2>/dev/null
}

has_lines() {
  [ "$(wc -l <durable)" -ge "$1" ]
}

crash_in_mid_write() {
  write_until_failure "$1" "$2" &
  local writer=$!
  await has_lines $(($2 * 5))
  crash
  wait $writer || true
}

durable_files_are_whole() {
  local name
  while read -r name; do cmp data "$1/$name"; done <durable
}

test_a_filesystem_keeps_what_was_synced() {
  format_mixed 256M
  random_bytes 200K >data
  : >durable
  for round in 1 2 3 4; do
    mount_in_foreground
    crash_in_mid_write m $round
    exits 1 'process has ended' psmcfs info m
    psmcfs unmount m
    psmcfs check img
    psmcfs mount img m
    durable_files_are_whole m
    psmcfs unmount m
  done
}

test_synchronous_writes_are_durable_without_fsync() {
  format_mixed 300M
  random_bytes 8K >data
  for way in dsync sync direct,dsync mount; do
    if [ $way = mount ]; then mount_in_foreground -o sync; else mount_in_foreground; fi
    dd if=data of=m/$way bs=8K oflag="${way/mount/nocache}" status=none
    crash
    remount
    cmp data m/$way
    psmcfs unmount m
  done
}

test_sync_and_dirsync_make_every_change_durable_when_it_returns() {
  local changes=('mkdir d' 'cp /dev/null d/f' 'ln d/f g' 'ln -s g l' 'mkfifo p' 'mv g h' 'rm p' 'mkdir e' 'rmdir e') before
  format_mixed 4M
  for option in dirsync sync; do
    [ $option = dirsync ] ||
      changes=('mv h i' 'truncate -s 9 i' 'fallocate -l 5000 i' 'chmod 600 i' 'setfattr -n user.a i' 'setfattr -x user.a i')
    for change in "${changes[@]}"; do
      mount_in_foreground -o $option
      (cd m && $change)
      before=$(describe_tree m)
      crash
      remount
      equal "$(describe_tree m)" "$before"
      psmcfs unmount m
    done
  done
}

is_committed() {
  cp img copy
  psmcfs locate copy /file >/dev/null 2>&1
}

test_commits_come_by_themselves_at_the_interval_given() {
  format_mixed 1M
  psmcfs mount img m -o commit=3600
  echo x >m/file
  sleep 1.2
  not is_committed
  rm m/file
  remount -o commit=1
  echo x >m/file
  await is_committed
}

test_a_file_that_was_open_but_deleted_is_reclaimed() {
  format_mixed 16M
  mount_in_foreground
  local free
  free=$(stat -f -c %f m)
  exec 3>m/deleted
  rm m/deleted
  random_bytes 8M >&3
  sync m
  [ "$(stat -f -c %f m)" -lt $((free - 2000)) ]
  crash
  exec 3>&-
  remount
  equal "$(stat -f -c %f m)" "$free"
}

# Dropping a file's pages waits for its readers, whom a stopped daemon does not serve.
stop_while_dropping_pages() {
  kill -STOP "$DAEMON"
  sleep 0.05
  grep -A2 -h '^Name:.background' "/proc/$DAEMON"/task/*/status | grep -q 'State:.D' && return 0
  kill -CONT "$DAEMON"
  return 1
}

test_unmount_frees_a_daemon_that_was_killed_while_dropping_pages() {
  format_mixed 16M
  mount_in_foreground
  python3 "$PROJECT/tests/shell/drop_pages.py" m/file 2>/dev/null &
  await stop_while_dropping_pages
  kill -KILL "$DAEMON"
  exits 1 'process has ended' timeout 20 psmcfs info m/
  timeout 20 psmcfs unmount m/
  wait
  psmcfs check img
}

test_ext4_on_the_block_device_replays_its_journal() {
  format_mixed 256M --block-device
  random_bytes 200K >data
  : >durable
  for round in 1 2 3; do
    mount_in_foreground
    attach_loop
    [ $round != 1 ] || mkfs.ext4 -q "$LOOP"
    mount -o errors=continue "$LOOP" inner
    crash_in_mid_write inner $round
    detach_loop
    remount
    attach_loop
    mount "$LOOP" inner
    durable_files_are_whole inner
    umount inner
    e2fsck -fn "$LOOP"
    detach_loop
    psmcfs unmount m
  done
}
