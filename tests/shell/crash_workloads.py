"""Workloads for `crash-test` that a shell cannot write.

usage: crash_workloads.py NAME careful|careless

Each leaves "new" at the start of the file `f`, which the set-up has filled with 4096 zeros, and then
prints. Only a careful one has made that durable.
"""

import ctypes
import mmap
import os
import platform
import signal
import struct
import sys
import threading
import time
from collections.abc import Callable

LIBC = ctypes.CDLL(None, use_errno=True)
CAREFUL = sys.argv[2] == "careful"
WORKLOADS: dict[str, Callable[[int], None]] = {}


def workload(function: Callable[[int], None]) -> None:
    WORKLOADS[function.__name__] = function


def sync(descriptor: int) -> None:
    if CAREFUL:
        os.fsync(descriptor)


def sync_folder() -> None:
    sync(os.open(".", os.O_RDONLY))


def page() -> mmap.mmap:
    buffer = mmap.mmap(-1, 4096)
    buffer[:3] = b"new"
    return buffer


def address(buffer: mmap.mmap) -> int:
    return ctypes.addressof(ctypes.c_char.from_buffer(buffer))


def call(function: Callable[..., int], *arguments: int | bytes) -> None:
    words = [ctypes.c_long(it) if isinstance(it, int) else it for it in arguments]
    if function(*words) < 0:
        raise OSError(ctypes.get_errno(), "a call failed")


@workload
def threads(file: int) -> None:
    def append() -> None:
        log = os.open("log", os.O_WRONLY | os.O_CREAT | os.O_APPEND)
        for _ in range(20):
            os.write(log, b"line\n")
        os.fsync(log)

    jobs = [append, append, append, lambda: os.pwrite(file, b"new", 0)]
    workers = [threading.Thread(target=job) for job in jobs]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
    sync(file)


@workload
def killed_process(file: int) -> None:
    log = os.open("log", os.O_WRONLY | os.O_CREAT)
    if (child := os.fork()) == 0:
        os.writev(file, [b"n", b"ew"])
        while True:
            os.write(log, b"x" * 3000)
    while os.fstat(log).st_size < 9000:
        time.sleep(0.001)
    os.kill(child, signal.SIGKILL)
    os.waitpid(child, 0)
    os.fsync(log)
    sync(file)


@workload
def mapping(file: int) -> None:
    mapped = mmap.mmap(file, 4096)
    mapped[:3] = b"new"
    if CAREFUL:
        mapped.flush()


@workload
def mapping_made_writable(file: int) -> None:
    LIBC.mmap.restype = ctypes.c_long
    start = LIBC.mmap(None, ctypes.c_long(4096), mmap.PROT_READ, mmap.MAP_SHARED, file, None)
    call(LIBC.mprotect, start, 4096, mmap.PROT_READ | mmap.PROT_WRITE)
    ctypes.memmove(start, b"new", 3)
    sync(file)


@workload
def direct(_: int) -> None:
    os.write(os.open("f", os.O_WRONLY | os.O_DIRECT | (os.O_DSYNC if CAREFUL else 0)), page())


@workload
def asynchronous(file: int) -> None:
    setup, submit, wait = {"x86_64": (206, 209, 208), "aarch64": (0, 2, 4)}[platform.machine()]
    data, room = page(), mmap.mmap(-1, 4096)
    call(LIBC.syscall, setup, 1, address(room))
    (context,) = struct.unpack_from("q", room)
    write, flags = 1, os.RWF_DSYNC if CAREFUL else 0
    struct.pack_into("QIIHhIQQq", room, 64, 0, 0, flags, write, 0, file, address(data), 4096, 0)
    struct.pack_into("Q", room, 8, address(room) + 64)
    call(LIBC.syscall, submit, context, 1, address(room) + 8)
    call(LIBC.syscall, wait, context, 1, 1, address(room) + 256, 0)


@workload
def hard_link(_: int) -> None:
    os.link("f", "g")
    other = os.open("g", os.O_WRONLY)
    os.write(other, b"new")
    sync(other)


@workload
def unnamed_file(_: int) -> None:
    unnamed = os.open(".", os.O_TMPFILE | os.O_WRONLY, 0o600)
    os.write(unnamed, b"new")
    sync(unnamed)
    follow = 0x400
    call(LIBC.linkat, -100, f"/proc/self/fd/{unnamed}".encode(), -100, b"t", follow)
    os.rename("t", "f")
    sync_folder()


@workload
def exchange(_: int) -> None:
    other = os.open("t", os.O_WRONLY | os.O_CREAT)
    os.write(other, b"new")
    os.fsync(other)
    call(LIBC.renameat2, -100, b"t", -100, b"f", 2)
    sync_folder()


@workload
def moved_in(_: int) -> None:
    other = os.open("../t", os.O_WRONLY | os.O_CREAT)
    os.write(other, b"new")
    sync(other)
    os.rename("../t", "f")
    os.fsync(os.open(".", os.O_RDONLY))


@workload
def copies(file: int) -> None:
    source = os.open("t", os.O_RDWR | os.O_CREAT)
    os.write(source, b"wen")
    reader, writer = os.pipe()
    os.write(writer, b"e")
    os.sendfile(file, source, 2, 1)
    os.splice(reader, file, 1)
    os.copy_file_range(source, file, 1, 0, 2)
    sync(file)


@workload
def fallocate(file: int) -> None:
    os.pwrite(file, b"new and more", 0)
    os.fsync(file)
    os.posix_fallocate(file, 0, 8192)
    punch_hole = 3
    call(LIBC.fallocate, file, punch_hole, 3, 100)
    sync(file)


@workload
def sync_file_range(file: int) -> None:
    os.write(file, b"new")
    call(LIBC.sync_file_range, file, 0, 0, 7)
    if CAREFUL:
        call(LIBC.syncfs, file)


if sys.argv[1] == "list":
    print(*WORKLOADS)
elif sys.argv[1] == "io_uring":
    parameters = mmap.mmap(-1, 4096)
    call(LIBC.syscall, 425, 1, address(parameters))
else:
    WORKLOADS[sys.argv[1]](os.open("f", os.O_RDWR))
    print("saved")
