"""What pjdfstest and fsx leave out, run in the current folder. It passes on ext4."""

import ctypes
import errno
import fcntl
import mmap
import os
import struct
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


def output(*command, **how):
    return subprocess.run(command, check=True, capture_output=True, text=True, **how).stdout


def handle_of(name):
    handle = ctypes.create_string_buffer(struct.pack("I", 128), 136)
    assert LIBC.name_to_handle_at(-100, name.encode(), handle, ctypes.byref(ctypes.c_int()), 0) == 0
    return handle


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

    def test_set_gid_without_group_execute_goes_only_with_a_strangers_change(self):
        changes = ["echo >>sgid", ": >sgid", "fallocate -l 9999 sgid"]
        for groups, left in [([], 0o666), ([7], 0o2666)]:
            for change in changes:
                Path("sgid").write_text("x")
                os.chown("sgid", 0, 7)
                os.chmod("sgid", 0o2666)
                output("sh", "-c", change, user=65534, group=65534, extra_groups=groups)
                self.assertEqual(os.stat("sgid").st_mode & 0o7777, left, change)
            os.chown("sgid", 65534, 7)
            os.chmod("sgid", 0o2666)
            output("setfacl", "-m", "u:1:rw", "sgid", user=65534, group=65534, extra_groups=groups)
            self.assertEqual(os.stat("sgid").st_mode & 0o7777, left)

    def test_acls_are_enforced_follow_chmod_and_are_inherited(self):
        os.mkdir("shared")
        output("setfacl", "-d", "-m", "u:65534:rw,o::-", "shared")
        output("sh", "-c", "umask 077; echo x >shared/file")
        as_nobody("sh", "-c", "echo y >>shared/file")
        self.assertRaises(subprocess.CalledProcessError, output, "cat", "shared/file", user=65533, extra_groups=[], group=65533)
        os.chmod("shared/file", 0o640)
        self.assertIn("mask::r--", output("getfacl", "shared/file"))
        as_nobody("sh", "-c", "test -r shared/file && ! test -w shared/file")

    def test_trusted_attributes_are_listed_only_to_an_administrator(self):
        Path("secret").touch()
        os.setxattr("secret", "trusted.a", b"1")
        os.setxattr("secret", "user.b", b"2")
        listing = ["getfattr", "-m", "-", "secret"]
        self.assertIn("trusted.a", output(*listing))
        for prefix in (["setpriv", "--reuid=65534"], ["setpriv", "--bounding-set=-sys_admin"], ["unshare", "-Ur"]):
            self.assertEqual(output(*prefix, *listing).split()[3:], ["user.b"], prefix)

    def test_immutable_and_append_only_files(self):
        def refused(*calls):
            for call in calls:
                self.assertRaises(PermissionError, call)

        before = self.open("fixed")
        os.write(before, b"x")
        self.addCleanup(output, "chattr", "-ia", "fixed")
        changes = [
            lambda: os.open("fixed", os.O_WRONLY),
            lambda: os.open("fixed", os.O_WRONLY | os.O_APPEND | os.O_TRUNC),
            lambda: os.truncate("fixed", 0),
            lambda: os.chmod("fixed", 0),
            lambda: os.utime("fixed", (1, 1)),
            lambda: os.link("fixed", "fixed too"),
            lambda: os.rename("fixed", "moved"),
            lambda: os.unlink("fixed"),
        ]
        output("chattr", "+a", "fixed")
        refused(*changes)
        output("sh", "-c", "printf y >>fixed")
        os.utime("fixed")
        output("chattr", "-a", "+i", "fixed")
        refused(*changes, lambda: os.open("fixed", os.O_WRONLY | os.O_APPEND), lambda: os.utime("fixed"))
        self.assertEqual((Path("fixed").read_text(), "i" in output("lsattr", "fixed").split()[0]), ("xy", True))

    def test_a_file_without_a_name_can_be_given_one(self):
        file = os.open(".", os.O_TMPFILE | os.O_RDWR)
        self.addCleanup(os.close, file)
        os.write(file, b"x")
        self.assertEqual(os.fstat(file).st_nlink, 0)
        os.link(f"/proc/self/fd/{file}", "was unnamed", src_dir_fd=file, follow_symlinks=True)
        self.assertEqual((Path("was unnamed").read_text(), os.fstat(file).st_nlink), ("x", 1))

    def test_a_rename_can_leave_a_whiteout(self):
        Path("lower").touch()
        self.assertEqual(rename(b"lower", b"upper", 4), 0)
        self.assertEqual((Path("lower").is_char_device(), os.stat("lower").st_rdev), (True, 0))

    def test_a_handle_is_stale_once_its_file_is_deleted(self):
        Path("handled").write_text("x")
        handle, here = handle_of("handled"), os.open(".", os.O_RDONLY)
        self.addCleanup(os.close, here)
        os.close(LIBC.open_by_handle_at(here, handle, os.O_RDONLY))
        os.unlink("handled")
        deadline = time.monotonic() + 30
        # The kernel lets go of a file only when its release has been answered.
        while (file := LIBC.open_by_handle_at(here, handle, os.O_PATH)) >= 0 and time.monotonic() < deadline:
            os.close(file)
        self.assertEqual((file, ctypes.get_errno()), (-1, errno.ESTALE))

    def test_birth_time_stays_and_modification_time_is_final_at_close(self):
        start = int(time.time()) - 1
        for number in range(20):
            Path(f"timed {number}").write_bytes(bytes(MIB))
            closed = time.time_ns()
            self.assertLessEqual(os.stat(f"timed {number}").st_mtime_ns, closed)
        os.utime("timed 0", (1, 1))
        self.assertIn(int(output("stat", "-c", "%W", "timed 0")), range(start, int(time.time()) + 1))

    def test_only_a_store_after_futimens_moves_the_time_again(self):
        for name, stores_last in [("stored first", False), ("stored last", True)]:
            file = self.open(name)
            os.ftruncate(file, 8192)
            with mmap.mmap(file, 8192) as memory:
                memory[0] = 1
                os.utime(file, (1000, 1000))
                if stores_last:
                    memory[4096] = 1
            os.fsync(file)
            self.assertEqual(os.stat(name).st_mtime != 1000, stores_last)

    def test_a_listing_is_whole_although_another_runs_meanwhile(self):
        # With these numbers a cached second listing would end just at the end of a page.
        os.mkdir("listed")
        for number in range(2172):
            os.mknod(f"listed/f{number:07}")
        os.listdir("listed")
        for seen, entry in enumerate(os.scandir("listed"), 1):
            os.unlink(entry)
            if seen == 2046:
                os.listdir("listed")
        os.rmdir("listed")


unittest.main()
