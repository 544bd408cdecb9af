# shellcheck shell=bash
# The kernel's cache stays true when a write is refused, and when the daemon is short of threads.

test_refused_and_raced_bytes_leave_the_cache_and_never_reach_the_medium() {
  format_mixed 2M
  psmcfs mount img m
  timeout 300 python3 "$PROJECT/tests/shell/stale_pages.py" "$(connection)"
}

# Root has no limit on its threads.
test_a_daemon_that_can_start_no_thread_loses_no_write() {
  chown 65534 . m
  as_nobody psmcfs format img --size 4M
  cat >writers.py <<'END'
import concurrent.futures, contextlib, mmap, os
PAGE = mmap.PAGESIZE
def work(number):
    file = os.open(f"m/{number}", os.O_RDWR | os.O_CREAT)
    os.ftruncate(file, 1 << 20)
    for round in range(20):
        os.pwrite(file, b"a" * PAGE, 0)
        os.posix_fadvise(file, 0, 0, os.POSIX_FADV_DONTNEED)
        with contextlib.suppress(OSError):
            os.pwrite(file, b"refused", 512 << 10)
    with mmap.mmap(file, PAGE) as memory:
        memory[:4] = b"kept"
    os.fsync(file)
list(concurrent.futures.ThreadPoolExecutor(8).map(work, range(8)))
END
  # shellcheck disable=SC2016
  with_fuse_device 666 'psmcfs mount img m -f 2>log & daemon=$!
    trap "kill $daemon; wait" EXIT
    until psmcfs info m >/dev/null 2>&1; do kill -0 $daemon; done
    psmcfs fault add m read-error --offset 1G
    psmcfs fault add m write-error --offset 512K
    psmcfs fault add m delay --time 1ms --on write,sync
    prlimit --pid $daemon --nproc=1:
    timeout 120 /usr/bin/python3 writers.py'
  grep -q 'cannot start a thread' log
  psmcfs mount img m
  equal "$(cat m/? | tr -d 'a\0')" "$(printf 'kept%.0s' {1..8})"
}

test_times_do_not_go_backwards_although_the_kernel_sets_some() {
  format_mixed 8M
  psmcfs mount img m -o writeback
  python3 -c 'import os
host, file = (os.open(path, os.O_CREAT | os.O_WRONLY) for path in ("host", "m/file"))
for round in range(100):
    # Since Linux 6.13 this moves the clock of all files ahead of the coarse one.
    os.fstat(host), os.write(host, b"x")
    os.write(file, b"x"), os.mkdir(f"m/{round}"), os.utime("m")
    touched = os.stat("m")
    os.write(file, b"x")
    os.mkdir(f"m/{round}/later")
    assert touched.st_mtime_ns <= touched.st_ctime_ns <= os.fstat(file).st_mtime_ns
    assert os.fstat(file).st_mtime_ns <= os.stat(f"m/{round}/later").st_mtime_ns'
}

test_set_id_bits_go_with_a_strangers_write_and_not_with_their_empty_chown() {
  format_mixed 2M
  for cache in writethrough writeback; do
    psmcfs mount img m -o allow_other,trusted,$cache
    for change in 'echo more >>m/file' 'fallocate -l 9000 m/file'; do
      exec 3>m/file
      chmod 6777 m/file
      as_nobody /usr/bin/python3 -c 'import os; os.chown("m/file", -1, -1)' 2>/dev/null || true
      echo root >&3
      equal "$(stat -c %a m/file)" 6777
      as_nobody sh -c "$change"
      equal "$(stat -c %a m/file)" 777
      exec 3>&-
    done
    psmcfs unmount m
  done
}
