"""`error` and `delay` on each call that `--on` names, in the mount `m`."""

import concurrent.futures
import errno
import mmap
import os
import shutil
import time
import unittest
from pathlib import Path

from outside import await_hits, hits, psmcfs

TOP = Path("m/top")


def describe():
    return {path: (path.stat().st_size, path.is_file() and path.read_bytes()) for path in TOP.rglob("*")}


class Calls(unittest.TestCase):
    def setUp(self):
        (TOP / "empty").mkdir(parents=True)
        self.addCleanup(shutil.rmtree, TOP)
        for name in "file", "doomed", "moved":
            (TOP / name).write_bytes(b"o" * 5000)
        file = os.open(TOP / "file", os.O_RDWR | os.O_DIRECT)
        self.addCleanup(os.close, file)
        self.pool = concurrent.futures.ThreadPoolExecutor(100)
        self.addCleanup(self.pool.shutdown)
        self.addCleanup(psmcfs, "fault", "clear", "m")
        self.calls = {
            "open": lambda: os.close(os.open(TOP / "file", os.O_RDONLY)),
            "create": lambda: os.close(os.open(TOP / "new", os.O_CREAT)),
            "mkdir": (TOP / "folder").mkdir,
            "rename": lambda: os.rename(TOP / "moved", TOP / "there"),
            "link": lambda: os.link(TOP / "file", TOP / "second"),
            "unlink": (TOP / "doomed").unlink,
            "rmdir": (TOP / "empty").rmdir,
            "truncate": lambda: os.ftruncate(file, 4000),
            "fallocate": lambda: os.posix_fallocate(file, 0, 9000),
            "read": lambda: os.preadv(file, [mmap.mmap(-1, 4096)], 0),
            "sync": lambda: os.fsync(file),
            "write": lambda: os.pwrite(file, mmap.mmap(-1, 4096), 0),
        }

    def test_a_failed_call_changes_nothing(self):
        for name, call in self.calls.items():
            with self.subTest(name):
                before = describe()
                psmcfs("fault", "add", TOP, "error", "--on", name, "--errno", "EDQUOT", "--count", 1)
                with self.assertRaises(OSError) as raised:
                    call()
                self.assertEqual((raised.exception.errno, describe()), (errno.EDQUOT, before))
                call()

    def test_a_fault_on_a_file_meets_the_calls_on_its_names_and_no_others(self):
        psmcfs("fault", "add", TOP / "file", "error", "--on", "rename,link,unlink")
        for call in self.calls["link"], (TOP / "file").unlink, lambda: os.rename(TOP / "moved", TOP / "file"):
            self.assertRaises(OSError, call)
        self.assertRaises(OSError, os.rename, TOP / "file", "m/outside")
        self.calls["rename"](), self.calls["unlink"]()

    def test_a_delayed_call_waits_until_its_fault_is_cleared(self):
        for name, call in self.calls.items():
            with self.subTest(name):
                psmcfs("fault", "add", TOP, "delay", "--on", name, "--time", "1h")
                pending = self.pool.submit(call)
                await_hits(1)
                self.assertFalse(pending.done())
                psmcfs("fault", "clear", "m")
                pending.result(60)

    def test_a_long_call_waits_once_and_for_its_whole_time(self):
        psmcfs("fault", "add", TOP, "delay", "--on", "read,write", "--time", "50ms")
        file, buffer = os.open(TOP / "file", os.O_RDWR | os.O_DIRECT), mmap.mmap(-1, 3 << 20)
        self.addCleanup(os.close, file)
        for count, call in enumerate([os.pwritev, os.preadv], 1):
            start = time.monotonic()
            self.assertEqual((call(file, [buffer], 0), hits()), (len(buffer), count))
            self.assertGreaterEqual(time.monotonic() - start, 0.05)

    def test_many_delayed_calls_hold_up_no_other(self):
        files = []
        for number in range(90):
            (TOP / str(number)).write_bytes(b"o" * 100)
            files.append(os.open(TOP / str(number), os.O_RDWR))
            self.addCleanup(os.close, files[-1])
        other = Path("m/other")
        other.write_bytes(bytes(1 << 20))
        psmcfs("fault", "add", TOP, "delay", "--on", "read,write,sync", "--time", "1h")
        calls = [os.fsync, lambda file: os.pread(file, 10, 0), lambda file: (os.pwrite(file, b"n" * 4096, 0), os.fsync(file))]
        pending = [self.pool.submit(calls[index % 3], file) for index, file in enumerate(files)]
        await_hits(len(files))
        with other.open("r+b") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            self.assertTrue(file.read() == bytes(1 << 20))
            file.write(b"more"), file.flush(), os.fsync(file.fileno())
        self.calls["mkdir"](), other.unlink()
        self.assertFalse(any(call.done() for call in pending))
        psmcfs("fault", "clear", "m")
        for call in pending:
            call.result(60)


unittest.main()
