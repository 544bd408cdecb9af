# shellcheck shell=bash
# How a mount starts and ends, and who may use it.

test_read_only_leaves_the_image_as_it_was() {
  format_mixed 2M --correct 4
  psmcfs mount img m
  random_bytes 100K | tee data >m/file
  break_block m 4 /file
  psmcfs unmount m
  cp img before
  psmcfs mount img m -o ro
  cmp data m/file
  exits 1 'Read-only' touch m/new
  exits 1 'read-only' psmcfs defects add m --defect-rate 1%
  exits 1 'read-only' psmcfs scrub m
  psmcfs unmount m
  cmp img before
}

test_signals_commit_and_leave_no_mount_even_if_it_is_busy() {
  format_mixed 2M
  for signal in INT TERM; do
    for cache in writeback writethrough; do
      mount_in_foreground -o $cache
      exec 3>m/file
      python3 -c 'import os, sys; os.write(3, sys.argv[1].encode())' $signal$cache
      kill -$signal "$DAEMON"
      wait "$DAEMON"
      exec 3>&-
      not is_mounted m
      psmcfs mount img m
      equal "$(cat m/file)" $signal$cache
      psmcfs unmount m
    done
  done
}

test_a_signal_keeps_every_write_that_was_acknowledged() {
  format_mixed 300M
  for round in {1..6}; do
    mount_in_foreground
    python3 -c 'import os, sys
file, total = os.open(sys.argv[1], os.O_WRONLY | os.O_CREAT), 0
try:
    while True: total += os.write(file, bytes(4096))
except OSError: print(total)' "m/$round" >acknowledged &
    await test -s "m/$round"
    kill "$DAEMON"
    wait
    psmcfs mount img m
    [ "$(stat -c %s "m/$round")" -ge "$(cat acknowledged)" ]
    psmcfs unmount m
  done
}

test_a_signal_finds_a_mount_whose_parent_was_renamed() {
  format_mixed 1M
  mkdir -p old/point
  psmcfs mount img old/point -f &
  await psmcfs info old/point
  mv old new
  kill $!
  wait $!
  not is_mounted new/point
}

test_a_command_straight_after_fusermount_sees_everything() {
  format_mixed 64M
  random_bytes 20M >data
  for round in 1 2 3; do
    psmcfs mount img m
    cp data m/$round
    fusermount3 -u m
  done
  psmcfs check img
  psmcfs mount img m
  for round in 1 2 3; do cmp data m/$round; done
}

test_unmount_says_when_busy_and_returns_with_the_image_free() {
  format_mixed 2M
  psmcfs mount img m
  exec 3>m/open
  exits 1 'busy' psmcfs unmount m
  echo still >&3
  exec 3>&-
  mkdir bound
  mount --bind m bound
  exits 1 'still mounted elsewhere' psmcfs unmount m
  equal "$(cat bound/open)" still
  psmcfs unmount bound
  flock --nonblock img true
}

test_a_write_that_the_kernel_takes_after_a_forced_end_fails_its_sync() {
  psmcfs format img --size 4M --code planes
  psmcfs mount img m -o writeback,log=log
  python3 - <<'END'
import contextlib, os, subprocess
files = {call: os.open(f"m/{call.__name__}", os.O_CREAT | os.O_RDWR) for call in (os.fsync, os.close)}
for file in files.values():
    os.write(file, b"kept")
subprocess.run(["psmcfs", "unmount", "--force", "m"], check=True)
for call, file in files.items():
    try:
        os.write(file, b"late")
    except OSError:
        continue
    with contextlib.suppress(OSError):
        call(file)
        raise SystemExit(f"{call} succeeded")
END
  grep 'files are open for writing' log
  psmcfs mount img m
  equal "$(cat m/fsync m/close)" keptkept
}

test_force_takes_what_is_mounted_inside_with_it() {
  psmcfs format img --size 4M --code planes
  psmcfs mount img m
  mkdir m/inner
  mount -t tmpfs none m/inner
  exits 1 busy psmcfs unmount m
  is_mounted m/inner
  psmcfs unmount --force m
  not is_mounted m/inner
  psmcfs check img
}

test_force_ends_a_mount_that_is_busy_or_held_by_a_sandbox_with_all_committed() {
  format_mixed 2M
  for target in m img; do
    psmcfs mount img m -o writeback
    mkfifo told
    # shellcheck disable=SC2016
    unshare --mount sh -c 'exec 3>m/file; echo "$0" >&3; echo >told; exec sleep 600' $target &
    read -r <told
    rm told
    if [ $target = img ]; then
      exits 1 'still mounted elsewhere.*--force' psmcfs unmount m
      exits 1 'mounted already, in another namespace' psmcfs mount img m
    fi
    psmcfs unmount --force $target
    not is_mounted m
    psmcfs mount img m
    equal "$(cat m/file)" $target
    psmcfs unmount m
    kill $!
  done
  exits 1 'neither a folder' psmcfs unmount --force img
}

test_commands_reach_a_mount_from_other_namespaces_or_say_that_they_cannot() {
  local hide='mount -t tmpfs none /run && exec psmcfs "$@"'
  format_mixed 2M
  psmcfs mount img m
  unshare --net psmcfs info m
  unshare --net --pid --fork --mount-proc psmcfs info img
  unshare --mount sh -c "$hide" - info m
  exits 1 'cannot be reached' unshare --mount --net sh -c "$hide" - info m
  exits 1 'cannot be reached' unshare --mount --net sh -c "$hide" - unmount m
  unshare --net psmcfs unmount m
  flock --nonblock img true
}

test_another_user_cannot_pose_as_a_mount_or_block_its_socket() {
  format_mixed 2M
  psmcfs mount img m
  local name
  name=$(grep -o "@psmcfs-$(mountpoint -d m)-.*" /proc/net/unix | head -n 1)
  psmcfs unmount m
  # It takes the old name, and one that sorts first for each device that the next mount may get.
  setpriv --reuid=65534 /usr/bin/python3 -c 'import socket, sys, time
_, device, image, _ = sys.argv[1].split("-")
near = range(int(device[2:]) - 20, int(device[2:]) + 20)
names = [sys.argv[1][1:]] + [f"psmcfs-0:{minor}-{image}-0" for minor in near]
sockets = [socket.socket(socket.AF_UNIX) for _ in names]
for name, it in zip(names, sockets): it.bind("\0" + name), it.listen(0)
print(flush=True), time.sleep(600)' "$name" >taken &
  await test -s taken
  psmcfs mount img m
  for _ in 1 2 3; do timeout 20 psmcfs info m; done
  psmcfs unmount m
  flock --nonblock img true
}

test_a_signal_that_was_ignored_stays_ignored() {
  format_mixed 1M
  trap '' HUP
  mount_in_foreground
  grep -E '^SigIgn:.*[13579bdf]$' "/proc/$DAEMON/status"
  kill -HUP "$DAEMON"
  echo alive >m/file
  kill "$DAEMON"
  wait "$DAEMON"
}

test_an_image_larger_than_the_address_space_mounts() {
  format_mixed 64G
  (ulimit -v 8000000 && psmcfs mount img m)
  random_bytes 1M | tee data >m/file
  dd if=m/file iflag=direct bs=1M status=none | cmp data
}

test_an_old_kernel_gets_a_warning_and_may_set_no_flags() {
  format_mixed 1M
  exits 0 'older than Linux 5.13' setarch --uname-2.6 psmcfs mount img m
  echo data >m/file
  exits 1 'not supported' chattr +i m/file
}

test_the_background_process_holds_no_pipe() {
  format_mixed 1M
  timeout 20 bash -c 'psmcfs mount img m 2>&1 5>&1 | cat'
  is_mounted m
}

test_a_mount_is_private_unless_allow_other_and_permissions_hold() {
  format_mixed 1M
  psmcfs mount img m
  grep -E " $WORK/m rw,nosuid,nodev" /proc/self/mountinfo
  echo public >m/public
  (umask 077 && echo secret >m/secret)
  exits 1 'Permission denied' as_nobody cat m/public
  remount -o allow_other,suid,dev
  grep -E " $WORK/m rw,nosuid,nodev" /proc/self/mountinfo
  equal "$(as_nobody cat m/public)" public
  exits 1 'Permission denied' as_nobody cat m/secret
  exits 1 'owner or root' as_nobody psmcfs defects add m --defect-rate 1%
  holds m '.defect_rate < 0.011'
}

# mount.fuse3 looks for the program in the system's own folders.
mount_with_helper() {
  # shellcheck disable=SC2016
  unshare --mount bash -ec 'mount --bind bin /usr/local/sbin
    mount "$@"
    trap "umount m" EXIT
    echo "$*" >>m/file' - "$@"
}

test_mount_8_and_fstab() {
  format_mixed 1M
  mount_with_helper -t fuse.psmcfs "$WORK/img" m
  echo "$WORK/img $WORK/m fuse.psmcfs noauto,nofail,allow_other 0 0" >fstab
  mount_with_helper --fstab fstab "$WORK/m"
  psmcfs mount img m
  equal "$(wc -l <m/file)" 2
}

test_a_user_who_is_not_root() {
  chown 65534 . m
  as_nobody psmcfs format img --size 2M --defect-rate 1%
  exits 1 'only root' with_fuse_device 666 'psmcfs mount img m -o trusted'
  exits 1 '/dev/fuse is closed to this user' with_fuse_device 600 'psmcfs mount img m'
  with_fuse_device 666 'psmcfs mount img m
    trap "fusermount3 -uqz m || true" EXIT
    echo mine >m/file
    if psmcfs mount img m -o remount,ro; then exit 1; fi
    psmcfs defects add m --defect-rate 0
    if (cd m && psmcfs unmount ../m); then exit 1; fi
    psmcfs unmount m
    psmcfs mount img m
    grep mine m/file
    psmcfs unmount m'
}

test_a_signal_ends_a_users_mount_while_it_drops_pages() {
  chown 65534 . m
  cp "$PROJECT/tests/shell/drop_pages.py" .
  as_nobody psmcfs format img --size 16M
  # shellcheck disable=SC2016
  with_fuse_device 666 'for _ in {1..10}; do
      psmcfs mount img m -f & daemon=$!
      until psmcfs info m >/dev/null 2>&1; do kill -0 $daemon; done
      /usr/bin/python3 drop_pages.py m/file >ready 2>/dev/null &
      until [ -s ready ]; do kill -0 $!; sleep 0.01; done
      rm ready
      sleep 0.1
      kill $daemon
      timeout 20 tail --sleep-interval=0.01 --pid=$daemon --follow /dev/null
      wait
    done'
}

test_awkward_paths() {
  local name=$'a b,c\\d\te'
  psmcfs format "./-$name.img" --size 1M
  mkdir "$name"
  psmcfs mount -- "-$name.img" "$name"
  psmcfs info "$name" >by_folder || true
  psmcfs info "./-$name.img" >by_image || true
  psmcfs unmount "$name/"
  grep Holds by_folder by_image
  cmp by_folder by_image
}
