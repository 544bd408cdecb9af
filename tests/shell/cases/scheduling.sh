# shellcheck shell=bash
# A worker that follows a caller to its core leaves nothing behind, and `nopoll` forbids it.

# Prints the class and the cores of each of the daemon's threads, once for each kind. A thread may
# end meanwhile.
scheduling() {
  local thread
  for thread in /proc/"$DAEMON"/task/*; do
    echo "$(sed 's/.*) //' "$thread/stat" | cut -d' ' -f39) $(grep Cpus_allowed_list "$thread/status")"
  done 2>/dev/null | grep -E '^[0-9]+ Cpus' | sort -u
}

is_scheduled_as() {
  [ "$(scheduling)" = "$1" ]
}

# Makes requests until a thread of the daemon is in the idle class, or as many rounds as given.
meets_a_follower() {
  python3 -c 'import os, sys
threads = [int(name) for name in os.listdir(f"/proc/{sys.argv[1]}/task")]
def is_idle(thread):
    try:
        return os.sched_getscheduler(thread) == os.SCHED_IDLE
    except ProcessLookupError:
        return False
for _ in range(int(sys.argv[2])):
    for _ in range(100):
        os.statvfs("m")
    if any(map(is_idle, threads)):
        sys.exit(0)
sys.exit(1)' "$DAEMON" "$1"
}

test_a_follower_is_let_go_when_requests_stop() {
  format_mixed 1M
  mount_in_foreground
  local usual
  usual=$(scheduling)
  if chrt --idle 0 chrt --other 0 true; then
    meets_a_follower 20000
  else
    not meets_a_follower 300
  fi
  await is_scheduled_as "$usual"
}

# The kernel makes a reader of that file wait while the thread is in `execve`; here a FIFO does.
test_no_reply_waits_for_the_callers_files_in_proc() {
  format_mixed 1M
  mount_in_foreground
  mkfifo stuck
  # shellcheck disable=SC2016
  timeout -s KILL 30 sh -c 'for name in stat status io; do mount --bind stuck /proc/$$/task/$$/$name; done
    exec python3 -c "$0"' 'import os
file = os.open("m/file", os.O_RDWR | os.O_CREAT)
for _ in range(2000):
    os.write(file, b"x")' &
  await test -s m/file
  await not kill -0 $! 2>/dev/null
  wait $!
  : <>stuck
}

test_the_daemon_says_that_it_flushes_for_others_if_it_may() {
  local may flags no_io=0x80000
  may=$(python3 -c 'import ctypes; print(1 + ctypes.CDLL(None).prctl(57, *map(ctypes.c_ulong, [1, 0, 0, 0])))')
  format_mixed 1M
  mount_in_foreground
  flags=$(sed 's/.*) //' "/proc/$DAEMON/stat" | cut -d' ' -f7)
  equal $(((flags & no_io) != 0)) "$may"
}

test_nopoll_leaves_scheduling_to_the_kernel() {
  format_mixed 1M
  mount_in_foreground -o nopoll
  not meets_a_follower 300
  exits 0 '' psmcfs mount img m -o remount,nopoll,ro
}

test_requests_are_served_while_every_core_is_busy() {
  format_mixed 8M
  mount_in_foreground
  for _ in $(seq $((2 * $(nproc)))); do
    while :; do :; done &
  done
  random_bytes 1M >data
  dd if=data of=m/file bs=100 status=none
  remount
  cmp data m/file
}
