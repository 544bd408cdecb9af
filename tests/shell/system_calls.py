"""What pjdfstest and fsx leave out, run in the current folder. It passes on ext4."""

import ctypes
import errno
import fcntl
import mmap
import os
import subprocess
import time
import unittest
from pathlib import Path

LIBC = ctypes.CDLL(None, use_errno=True)
MIB = 1 << 20


def rename(old, new, flags):
    """Gives renameat2's errno, or 0."""
    here = -100
    return ctypes.get_errno() if LIBC.renameat2(here, old, here, new, flags) else 0


def as_nobody(*command):
    subprocess.run(command, user=65534, group=65534, extra_groups=[], check=True)


class SystemCalls(unittest.TestCase):
    def open(self, name, flags=0):
        descriptor = os.open(name, os.O_RDWR | os.O_CREAT | flags, 0o666)
        self.addCleanup(os.close, descriptor)
        return descriptor

    def test_rename_flags(self):
        Path("one").write_text("1")
        os.mkdir("two")
        self.assertEqual(rename(b"one", b"two", 1), errno.EEXIST)
        self.assertEqual(rename(b"one", b"two", 2), 0)
        self.assertEqual((Path("two").read_text(), Path("one").is_dir()), ("1", True))

    def test_holes(self):
        file = self.open("holes")
        os.pwrite(file, b"x" * MIB, MIB)
        os.fsync(file)
        punch = [ctypes.c_long(value) for value in (MIB, 8192)]
        self.assertEqual(LIBC.fallocate(file, 3, *punch), 0)
        self.assertEqual(os.lseek(file, 0, os.SEEK_DATA), MIB + 8192)
        self.assertEqual(os.lseek(file, MIB + 8192, os.SEEK_HOLE), 2 * MIB)
        self.assertEqual(os.pread(file, 2, MIB + 8191), b"\0x")
        self.assertEqual(os.fstat(file).st_blocks * 512, MIB - 8192)

    def test_data_is_found_before_it_is_flushed(self):
        file = self.open("unflushed")
        os.pwrite(file, b"x", MIB)
        self.assertLessEqual(os.lseek(file, 0, os.SEEK_DATA), MIB)

    def test_data_in_a_mapping_is_found_before_it_is_flushed(self):
        file = self.open("unflushed mapping")
        os.ftruncate(file, 2 * MIB)
        with mmap.mmap(file, 2 * MIB) as memory:
            memory[MIB] = 1
            self.assertLessEqual(os.lseek(file, 0, os.SEEK_DATA), MIB)

    def test_direct_io_sees_a_shared_mapping(self):
        file = self.open("direct", os.O_DIRECT)
        page = mmap.mmap(-1, 4096)
        page.write(b"a" * 4096)
        os.write(file, page)
        with mmap.mmap(self.open("direct"), 4096) as memory:
            memory[:2] = b"bc"
        os.preadv(file, [page], 0)
        self.assertEqual(page[:3], b"bca")

    def test_appends_from_several_processes(self):
        script = "for i in $(seq 200); do echo 123456 >>log; done"
        for process in [subprocess.Popen(["sh", "-c", script]) for _ in range(4)]:
            process.wait()
        self.assertEqual(Path("log").read_text(), "123456\n" * 800)

    def test_a_reader_that_follows_a_new_file_never_sees_stale_zeros(self):
        for name in ("tail 1", "tail 2", "tail 3"):
            script = f"import os; f = os.open('{name}', os.O_WRONLY | os.O_CREAT)\nfor _ in range(5000): os.write(f, b'x' * 37)"
            with subprocess.Popen(["python3", "-c", script]) as writer:
                while not os.path.exists(name):
                    self.assertIn(writer.poll(), (None, 0))
                with open(name, "rb", buffering=0) as file:
                    seen = b""
                    while writer.poll() is None:
                        seen += file.read(4096)
                    self.assertEqual(set(seen + file.read()), set(b"x"))

    def test_locks(self):
        fcntl.flock(self.open("lock"), fcntl.LOCK_EX)
        self.assertRaises(BlockingIOError, fcntl.flock, self.open("lock"), fcntl.LOCK_EX | fcntl.LOCK_NB)
        fcntl.lockf(self.open("range"), fcntl.LOCK_EX, 10)
        rival = "import fcntl, sys; fcntl.lockf(open('range', 'w'), 6, 1, int(sys.argv[1]))"
        codes = [subprocess.run(["python3", "-c", rival, at], capture_output=True).returncode for at in ("9", "10")]
        self.assertEqual(codes, [1, 0])

    def test_a_deleted_file_lives_until_it_is_closed(self):
        with open("deleted", "w+b") as file:
            os.unlink("deleted")
            file.write(b"x" * 8 * MIB)
            file.flush()
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            self.assertEqual((os.pread(file.fileno(), 1, MIB), os.fstat(file.fileno()).st_nlink), (b"x", 0))
            free = os.statvfs(".").f_bfree
        deadline = time.monotonic() + 30
        while os.statvfs(".").f_bfree < free + 2000 and time.monotonic() < deadline:
            time.sleep(0.01)
        self.assertGreaterEqual(os.statvfs(".").f_bfree, free + 2000)

    def test_a_listing_misses_nothing_while_entries_are_deleted(self):
        os.mkdir("many")
        for number in range(2000):
            Path(f"many/{number}").touch()
        for entry in os.scandir("many"):
            os.unlink(entry)
        os.rmdir("many")

    def test_writing_drops_set_id_bits_and_capabilities(self):
        for name, command in [("write", "echo >>write"), ("cut", ": >cut"), ("grow", "fallocate -l 9999 grow")]:
            Path(name).write_text("x")
            os.chmod(name, 0o6777)
            as_nobody("sh", "-c", command)
            self.assertEqual(os.stat(name).st_mode & 0o7777, 0o777, name)
        stream = os.open("capable", os.O_WRONLY | os.O_CREAT)
        self.addCleanup(os.close, stream)
        for file in (stream, self.open("capable")):
            os.write(file, b"x")
            subprocess.run(["setcap", "cap_net_raw+p", "capable"], check=True)
            os.write(file, b"x")
            self.assertEqual(os.listxattr("capable"), [])
        os.chmod("capable", 0o4755)
        os.write(file, b"x")
        self.assertEqual(os.stat("capable").st_mode & 0o7777, 0o4755)
        os.chown("capable", 1, 1)
        self.assertEqual(os.stat("capable").st_mode & 0o7777, 0o755)


unittest.main()
