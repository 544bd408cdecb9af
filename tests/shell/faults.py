"""Every kind of fault on one file of the mount `m`, through every kind of descriptor.

usage: faults.py FILE
"""

import errno
import json
import mmap
import os
import signal
import subprocess
import sys
import unittest

PAGE, SIZE = mmap.PAGESIZE, 3 << 20
PATH = sys.argv.pop()
DATA = bytes(range(251)) * (SIZE // 251) + bytes(SIZE % 251)


def psmcfs(*words):
    return subprocess.run(["psmcfs", *map(str, words)], check=True, stdout=subprocess.PIPE).stdout


def add(kind, **flags):
    words = [word for name, value in flags.items() for word in (f"--{name}", value)]
    return json.loads(psmcfs("fault", "add", PATH, kind, "--json", *words))["id"]


def hits():
    return [fault["hits"] for fault in json.loads(psmcfs("fault", "list", "m", "--json"))["faults"]]


def clear():
    psmcfs("fault", "clear", "m")


def outcome(call, *arguments):
    try:
        call(*arguments)
    except OSError as error:
        return errno.errorcode[error.errno]
    return "ok"


class Faults(unittest.TestCase):
    def open(self, flags):
        file = os.open(PATH, flags)
        self.addCleanup(outcome, os.close, file)
        return file

    def setUp(self):
        self.addCleanup(clear)
        self.cached = self.open(os.O_RDWR)
        os.pwrite(self.cached, DATA, 0)
        self.memory = mmap.mmap(self.cached, SIZE)
        self.addCleanup(self.memory.close)
        self.assertEqual(self.memory[:], DATA)

    def stored(self):
        buffer = mmap.mmap(-1, SIZE)
        self.assertEqual(os.preadv(self.open(os.O_RDONLY | os.O_DIRECT), [buffer], 0), SIZE)
        return buffer[:]

    def touch_ends_with(self, offset):
        child = os.fork()
        if child == 0:
            os._exit(self.memory[offset] != DATA[offset])
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])

    def test_a_read_error_meets_cached_and_mapped_pages_and_only_those_in_its_range(self):
        add("read-error", offset=2 * PAGE, length=PAGE, errno="EBADMSG")
        fresh = self.open(os.O_RDONLY)
        self.assertEqual([outcome(os.pread, fresh, PAGE, at * PAGE) for at in (1, 2, 3)], ["ok", "EBADMSG", "ok"])
        self.assertEqual([outcome(os.pread, self.cached, PAGE, at * PAGE) == "ok" for at in (1, 2, 3)], [True, False, True])
        self.assertEqual([self.touch_ends_with(at * PAGE) for at in (1, 2, 3)], [0, -signal.SIGBUS, 0])
        clear()
        self.assertEqual((self.memory[:], os.pread(fresh, SIZE, 0)), (DATA, DATA))

    def test_read_errors_count_calls(self):
        add("read-error", after=2, count=2)
        fresh = self.open(os.O_RDONLY)
        self.assertEqual([outcome(os.pread, fresh, SIZE, 0) for _ in range(5)], ["ok", "ok", "EIO", "EIO", "ok"])
        add("read-error", count=2)
        self.assertEqual([outcome(os.pread, self.cached, 10, 0) for _ in range(3)], ["EIO", "EIO", "ok"])
        add("read-error", offset=SIZE - 1, count=1)
        self.assertEqual([self.touch_ends_with(SIZE - 1) for _ in range(2)], [-signal.SIGBUS, 0])
        self.assertEqual(hits(), [2, 2, 1])

    def test_an_error_in_the_middle_of_a_long_read_is_not_lost(self):
        add("read-error", offset=2 << 20, length=1, count=1)
        with open(PATH, "rb") as file:
            self.assertEqual(outcome(file.read), "EIO")

    def test_an_error_in_the_middle_of_a_call_comes_from_the_next(self):
        buffer = memoryview(mmap.mmap(-1, SIZE))
        buffer[:] = DATA
        direct = self.open(os.O_RDWR | os.O_DIRECT)
        for kind, call, file in [("read", os.preadv, direct), ("read", os.preadv, self.cached), ("write", os.pwritev, direct)]:
            for pieces, offset in [([buffer], 3 << 19), ([buffer[at : at + 512] for at in range(0, 400 * 512, 512)], 150 << 10)]:
                with self.subTest(kind=kind, is_direct=file == direct, offset=offset):
                    add(f"{kind}-error", offset=offset, length=1, count=1)
                    done = call(file, pieces, 0)
                    self.assertTrue(0 < done <= offset)
                    rest = [outcome(call, file, [buffer[done : done + PAGE]], done) for _ in range(2)]
                    self.assertEqual((rest, hits()), (["EIO", "ok"], [1]))
                    clear()
                    # With -o writeback the kernel has noted the failure for each descriptor.
                    outcome(os.fsync, direct), outcome(os.fsync, self.cached)

    def test_a_failed_write_changes_nothing(self):
        add("write-error", offset=PAGE, length=PAGE, errno="ENOSPC")

        def write(offset):
            os.pwrite(self.cached, b"x" * PAGE, offset)
            os.fsync(self.cached)

        self.assertEqual([outcome(write, at) for at in (0, PAGE)], ["ok", "ENOSPC"])
        self.assertEqual(outcome(os.pwrite, self.open(os.O_WRONLY | os.O_DIRECT), mmap.mmap(-1, PAGE), PAGE), "ENOSPC")
        self.memory[PAGE] ^= 1
        self.assertEqual(outcome(self.memory.flush), "ENOSPC")
        clear()
        expected = b"x" * PAGE + DATA[PAGE:]
        self.assertTrue(self.memory[:] == expected and self.stored() == expected)

    def test_a_sync_error_fails_syncs_of_its_file_alone(self):
        add("sync-error", after=1, count=3)
        folder = os.open("m", os.O_RDONLY)
        self.addCleanup(os.close, folder)
        calls = [(os.fsync, self.cached), (os.fsync, folder), (os.fdatasync, self.cached), (self.memory.flush,)]
        calls += [(os.pwrite, self.open(os.O_WRONLY | os.O_SYNC), DATA[:1], 0), (os.fsync, self.cached)]
        self.assertEqual([outcome(*call) for call in calls], ["ok", "ok", "EIO", "EIO", "EIO", "ok"])

    def test_corruption_is_the_same_on_every_route_and_never_reaches_the_medium(self):
        add("corrupt", offset=PAGE, length=1000, bits=5, seed=3)
        wrong = self.memory[:]
        flipped = {at: (wrong[at] ^ DATA[at]).bit_count() for at in range(3 * PAGE) if wrong[at] != DATA[at]}
        self.assertEqual((sum(flipped.values()), set(flipped) <= set(range(PAGE, PAGE + 1000))), (5, True))
        self.assertTrue(wrong == os.pread(self.open(os.O_RDONLY), SIZE, 0) == self.stored())
        self.memory[2 * PAGE - 1] = 255
        os.pwrite(self.cached, b"\xff", 2 * PAGE - 2)
        clear()
        self.assertTrue(self.memory[:] == self.stored() == DATA[: 2 * PAGE - 2] + b"\xff\xff" + DATA[2 * PAGE :])

    def test_flips_are_undone_in_a_page_that_the_program_has_copied_onto_itself(self):
        add("corrupt", offset=PAGE, length=1000, bits=5, seed=3)
        wrong = self.memory[PAGE : 2 * PAGE]
        self.assertNotEqual(wrong, DATA[PAGE : 2 * PAGE])
        self.memory[PAGE : 2 * PAGE] = wrong
        clear()
        self.assertTrue(self.stored() == DATA)


unittest.main()
