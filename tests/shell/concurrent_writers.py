"""Several processes change one file at once, each in its own way, and it must equal a model.

usage: concurrent_writers.py FILE MODEL SEED ROUNDS

In each round every sector of the file's body has one writer, so the outcome is known whatever the
order. Buffered and mapped writers share pages. Direct writers get whole pages, since no Linux
filesystem keeps them coherent with a dirty page. One process appends while another truncates, in a
drawn order, and a reader keeps filling the cache.
"""

import ctypes
import mmap
import multiprocessing
import os
import platform
import random
import struct
import sys
from pathlib import Path

PAGE, SECTOR, BODY = 4096, 512, 64 * 4096
LIBC = ctypes.CDLL(None, use_errno=True)
IO_SETUP, IO_SUBMIT, IO_GETEVENTS = {"x86_64": (206, 209, 208), "aarch64": (0, 2, 4)}[platform.machine()]
path, model_path, seed, rounds = sys.argv[1], Path(sys.argv[2]), sys.argv[3], int(sys.argv[4])


def checked(write, writes):
    """Each write must be seen by an ordinary read as soon as it has returned."""
    reader = os.open(path, os.O_RDONLY)
    for offset, data in writes:
        write(offset, data)
        assert os.pread(reader, len(data), offset) == data, f"a stale read at {offset}"


def buffered(writes):
    file = os.open(path, os.O_WRONLY)
    checked(lambda offset, data: os.pwrite(file, data, offset), writes)


def mapped(writes):
    memory = mmap.mmap(os.open(path, os.O_RDWR), BODY)

    def store(offset, data):
        memory[offset : offset + len(data)] = data
        if data[0] < 32:
            memory.flush()

    checked(store, writes)


def direct(writes):
    file, page = os.open(path, os.O_RDWR | os.O_DIRECT), mmap.mmap(-1, PAGE)

    def write(offset, data):
        page[:] = data
        os.pwrite(file, page, offset)

    checked(write, writes)


def asynchronous(writes):
    long = ctypes.c_long
    file, page, context = os.open(path, os.O_RDWR | os.O_DIRECT), mmap.mmap(-1, PAGE), long()
    assert LIBC.syscall(IO_SETUP, long(1), ctypes.byref(context)) == 0
    address = ctypes.addressof(ctypes.c_char.from_buffer(page))

    def write(offset, data):
        page[:] = data
        request = struct.pack("QIIHhIQQqQII", 0, 0, 0, 1, 0, file, address, PAGE, offset, 0, 0, 0)
        block, event = ctypes.create_string_buffer(request), (long * 4)()
        assert LIBC.syscall(IO_SUBMIT, context, long(1), ctypes.byref(long(ctypes.addressof(block)))) == 1
        assert LIBC.syscall(IO_GETEVENTS, context, long(1), long(1), event, None) == 1
        assert event[2] == PAGE

    checked(write, writes)


def at_the_tail(steps, kind, turn, done):
    file = os.open(path, os.O_WRONLY | os.O_APPEND)
    for index, step in enumerate(steps):
        if isinstance(step, kind):
            with turn:
                assert turn.wait_for(lambda index=index: done.value == index, timeout=60)
                os.write(file, step) if kind is bytes else os.ftruncate(file, step)
                done.value += 1
                turn.notify_all()


def read_until(ended):
    file = os.open(path, os.O_RDONLY)
    while not ended.is_set():
        assert len(os.pread(file, 2 * BODY, 0)) >= BODY
        os.posix_fadvise(file, 0, 0, os.POSIX_FADV_DONTNEED)


def draw_round(draw, model):
    writes = {way: [] for way in (buffered, mapped, direct, asynchronous)}
    for page in range(0, BODY, PAGE):
        if draw.random() < 0.4:
            pieces = [(draw.choice([direct, asynchronous]), page, PAGE)]
        else:
            pieces = [(draw.choice([buffered, mapped]), at, SECTOR) for at in range(page, page + PAGE, SECTOR)]
        for way, offset, length in pieces * 2:
            writes[way].append((offset, draw.randbytes(length)))
    for own in writes.values():
        draw.shuffle(own)
        for offset, data in own:
            model[offset : offset + len(data)] = data
    steps = []
    for _ in range(30):
        if draw.random() < 0.7:
            steps.append(draw.randbytes(draw.randrange(1, 6000)))
            model += steps[-1]
        else:
            steps.append(BODY + draw.randrange(20000))
            model[:] = model[: steps[-1]].ljust(steps[-1], b"\0")
    return writes, steps


def main():
    draw, model, processes = random.Random(seed), bytearray(BODY), multiprocessing.get_context("fork")
    Path(path).write_bytes(model)
    for number in range(rounds):
        writes, steps = draw_round(draw, model)
        turn, done, ended = processes.Condition(), processes.RawValue("i"), processes.Event()
        writers = [processes.Process(target=way, args=(own,)) for way, own in writes.items()]
        writers += [processes.Process(target=at_the_tail, args=(steps, kind, turn, done)) for kind in (bytes, int)]
        reader = processes.Process(target=read_until, args=(ended,))
        for process in [reader, *writers]:
            process.start()
        for process in writers:
            process.join()
        ended.set()
        reader.join()
        assert not any(process.exitcode for process in [reader, *writers]), f"round {number}"
        assert Path(path).read_bytes() == model, f"round {number}: the cache differs"
        file, stored = os.open(path, os.O_RDONLY | os.O_DIRECT), mmap.mmap(-1, 4 * BODY)
        count = os.preadv(file, [stored], 0)
        assert stored[:count] == model, f"round {number}: the medium differs"
        os.close(file)
    model_path.write_bytes(model)


main()
