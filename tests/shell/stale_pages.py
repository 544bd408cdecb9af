"""Bytes that the kernel has copied into its cache and that the file does not have.

usage: stale_pages.py CONNECTION

It uses the mount `m`, whose folder in the fusectl filesystem is CONNECTION. A mapping shows a page
that was not dropped on every kernel, and `read` only on newer ones.
"""

import contextlib
import mmap
import os
import sys
import threading
import unittest
from pathlib import Path

from outside import await_hits, psmcfs, start_psmcfs
from write_backs import held_write_backs

PAGE, CONNECTION = mmap.PAGESIZE, Path(sys.argv.pop())
OLD = b"o" * 8 * PAGE
SPANS = [(0, 1), (PAGE - 1, 2), (100, PAGE), (PAGE, PAGE), (PAGE, 3 * PAGE + 5), (0, len(OLD)), (len(OLD) - 3, 9)]


class StalePages(unittest.TestCase):
    def setUp(self):
        Path("m/file").write_bytes(OLD)
        self.file = os.open("m/file", os.O_RDWR)
        self.addCleanup(os.close, self.file)
        self.memory = mmap.mmap(self.file, len(OLD))
        self.addCleanup(self.memory.close)
        self.addCleanup(psmcfs, "fault", "clear", "m")

    def refuse_writes(self, count):
        psmcfs("fault", "add", "m/file", "write-error", "--count", count)

    def assert_all_have(self, expected):
        self.memory.flush()
        stored, direct = mmap.mmap(-1, 2 * len(OLD)), os.open("m/file", os.O_RDONLY | os.O_DIRECT)
        count = os.preadv(direct, [stored], 0)
        os.close(direct)
        self.assertTrue(stored[:count] == expected, "on the medium")
        self.assertTrue(self.memory[:] == expected[: len(OLD)], "in the mapping")

    def test_the_pages_of_a_refused_write_of_any_length_are_gone_when_it_returns(self):
        self.refuse_writes(100)
        for offset, length in SPANS:
            with self.subTest(offset=offset, length=length):
                self.assertTrue(self.memory[:] == OLD)
                self.assertRaises(OSError, os.pwrite, self.file, b"x" * length, offset)
                self.assertTrue(self.memory[:] == OLD and os.pread(self.file, len(OLD), 0) == OLD)

    def test_a_refused_write_to_a_page_that_is_not_cached_returns(self):
        self.refuse_writes(100)
        for offset, length in SPANS:
            os.posix_fadvise(self.file, 0, 0, os.POSIX_FADV_DONTNEED)
            self.assertRaises(OSError, os.pwrite, self.file, b"x" * length, offset)
            self.assertTrue(os.pread(self.file, len(OLD), 0) == OLD)

    def test_the_rest_of_a_short_write_is_dropped(self):
        size = 40 * PAGE
        os.ftruncate(self.file, size)
        self.addCleanup(os.unlink, "m/filler")
        with open("m/filler", "wb", buffering=0) as filler, contextlib.suppress(OSError):
            while True:
                filler.write(bytes(4096))
        with mmap.mmap(self.file, size) as memory:
            old = memory[:]
            count = os.pwrite(self.file, b"x" * (size - 5), 0)
            self.assertTrue(0 < count < size - 5 and memory[:] == b"x" * count + old[count:])

    def test_a_dirty_page_is_stored_without_the_refused_bytes_even_if_it_comes_late(self):
        for hold in contextlib.nullcontext(), held_write_backs(CONNECTION, "m"):
            self.refuse_writes(1)
            self.memory[:1] = b"m"
            with hold:
                self.assertRaises(OSError, os.pwrite, self.file, b"xx", 10)
            # It waits for the drop that is under way.
            psmcfs("fault", "clear", "m")
            self.assert_all_have(b"m" + OLD[1:])

    def test_a_raced_write_is_not_undone_by_a_write_back_that_comes_after_its_reply(self):
        psmcfs("fault", "add", "m/file", "delay", "--on", "write", "--time", "1h", "--count", 1)
        self.assertTrue(self.memory[:] == OLD)
        writer = threading.Thread(target=os.pwrite, args=(self.file, b"nn", 10))
        writer.start()
        await_hits(1)
        psmcfs("locate", "m/file")
        self.assertEqual(self.memory[10:12], b"oo")
        self.memory[:1] = b"m"
        with held_write_backs(CONNECTION, "m"):
            clearing = start_psmcfs("fault", "clear", "m")
            writer.join()
        clearing.get(120)
        self.assert_all_have(b"m" + OLD[1:10] + b"nn" + OLD[12:])


unittest.main()
