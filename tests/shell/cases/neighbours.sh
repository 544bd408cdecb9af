# shellcheck shell=bash
# A mount touches no other, and commands that race or are stopped do no harm.

cover_a_tmpfs() {
  mount -t tmpfs none m
  touch m/underneath
  format_mixed 1M
}

is_connecting() {
  [ "$(find "/proc/$1/fd" -lname 'socket:*' | wc -l)" -gt 0 ]
}

test_jobs_side_by_side_lose_no_byte_and_no_mount() {
  "$PROJECT/scripts/mount-side-by-side.sh" 8 3
}

test_unmounts_at_once_leave_what_is_underneath() {
  cover_a_tmpfs
  local flags command commands
  for flags in '-- -- --' '-- -- --' '-- -f --' '-f -f -f'; do
    mount_in_foreground
    # All of them then have found the mount before any goes on.
    kill -STOP "$DAEMON"
    commands=()
    for flag in $flags; do
      psmcfs unmount "$flag" m &
      commands+=($!)
      await is_connecting $!
    done
    kill -CONT "$DAEMON"
    for command in "${commands[@]}"; do wait "$command" || true; done
    wait "$DAEMON"
    test -e m/underneath
  done
}

test_a_dead_mount_is_cleared_once_even_if_it_is_busy() {
  cover_a_tmpfs
  mount_in_foreground
  exec 3>m/file
  crash
  for _ in 1 2 3 4; do psmcfs unmount m & done
  wait
  test -e m/underneath
}

test_of_two_mounts_at_once_on_one_folder_one_is_refused() {
  format_mixed 1M
  cp img other
  exec 3<img 4<other
  flock 3 && flock 4
  for image in img other; do psmcfs mount $image m 2>>complaints 3<&- 4<&- & done
  sleep 0.5
  exec 3<&- 4<&-
  wait
  equal "$(grep -c " $WORK/m " /proc/self/mountinfo) $(grep -c 'mounted there already' complaints)" '1 1'
}

test_a_forced_unmount_that_is_slow_leaves_the_next_mount_alone() {
  format_mixed 16M
  cp img other
  for _ in 1 2 3; do
    mount_in_foreground
    random_bytes 1M >m/file
    # It stops the command when the mount goes, which is ahead of the last commit and the answer.
    python3 -c 'import os, select, signal, subprocess, sys
changes = select.poll()
changes.register(table := open("/proc/self/mountinfo"), select.POLLPRI)
command = subprocess.Popen(["psmcfs", "unmount", "--force", "m"])
changes.poll(60_000)
command.send_signal(signal.SIGSTOP)
mounted = subprocess.run(["psmcfs", "mount", "other", "m"])
command.send_signal(signal.SIGCONT)
sys.exit(command.wait() or mounted.returncode)'
    wait "$DAEMON"
    psmcfs unmount m
  done
}

test_a_mount_that_another_hides_is_not_taken_for_the_folders() {
  format_mixed 1M
  mkdir -p above/point
  psmcfs mount img above/point
  mount -t tmpfs none above
  mkdir above/point
  exits 1 'no psmcfs image is mounted' psmcfs info above/point
  exits 1 'no psmcfs image is mounted' psmcfs unmount above/point
  umount above
  psmcfs unmount above/point
}

test_a_remount_never_lets_go_of_the_image() {
  format_mixed 1M
  psmcfs mount img m
  # It is woken as soon as the lock is free, and runs first if it may.
  flock img touch taken &
  chrt --fifo --pid 1 $! || true
  for _ in 1 2 3; do
    for access in ro rw; do psmcfs mount img m -o remount,$access; done
  done
  not test -e taken
  psmcfs mount img m -o remount,ro
  exits 1 'in use' flock --shared img psmcfs mount img m -o remount,rw
  not test -e taken
  psmcfs unmount m
  await test -e taken
}

test_a_command_gives_up_on_a_daemon_that_is_stopped() {
  format_mixed 1M
  mount_in_foreground
  echo kept >m/file
  kill -STOP "$DAEMON"
  local outcome=0
  exits 1 'does not answer' timeout 60 psmcfs unmount m || outcome=1
  kill -CONT "$DAEMON"
  equal "$outcome $(<m/file)" '0 kept'
}

test_a_daemon_without_descriptors_says_so_and_serves_commands_later() {
  format_mixed 1M
  mount_in_foreground 2>log
  prlimit --pid "$DAEMON" --nofile=3:
  psmcfs info m >/dev/null &
  await grep -q 'cannot accept a command' log
  prlimit --pid "$DAEMON" --nofile=1024:
  psmcfs info m
  equal "$(grep -c 'cannot accept' log)" 1
}
