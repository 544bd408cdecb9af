"""Holds a write up between the kernel's cache and the daemon, while its first page is dropped and read.

usage: overtaken_write.py FILE SOURCE DAEMON CONNECTION

The second page of the write comes from SOURCE, which is on another mount, whose DAEMON is stopped.
CONNECTION is the folder of FILE's mount in the fusectl filesystem.
"""

import mmap
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

from write_backs import held_write_backs

PAGE = mmap.PAGESIZE
path, source_path, daemon = Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3])
DROPS = {
    "stat": path.stat,
    "open": lambda: path.open("rb").close(),
    "command": lambda: subprocess.run(["psmcfs", "locate", path.parent, f"/{path.name}"], check=True, capture_output=True),
}


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.001)


def is_stopped():
    return all(") T " in stat.read_text() for stat in Path(f"/proc/{daemon}/task").glob("*/stat"))


def overtake(drop, stores):
    """Tells whether the old data came back into the cache."""
    path.write_bytes(b"o" * 2 * PAGE)
    source_path.write_bytes(b"n" * PAGE)
    with path.open("r+b", buffering=0) as file, source_path.open("rb") as source:
        os.posix_fadvise(source.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        slow, memory = mmap.mmap(source.fileno(), PAGE, prot=mmap.PROT_READ), mmap.mmap(file.fileno(), PAGE)
        # Then only the first page comes back, of which the write has a part.
        memory.madvise(mmap.MADV_RANDOM if stores else mmap.MADV_NORMAL)
        os.pwrite(file.fileno(), memory[:1], PAGE)
        writer = threading.Thread(target=os.pwritev, args=(file.fileno(), [b"n" * (PAGE - 100), slow], 100))
        os.kill(daemon, signal.SIGSTOP)
        try:
            wait_until(is_stopped)
            writer.start()
            wait_until(lambda: memory[-1:] == b"n")
            drop()
            was_refilled = memory[-1:] == b"o"
            if stores:
                memory[:100] = b"m" * 100
            with held_write_backs(Path(sys.argv[4]), path.parent):
                os.kill(daemon, signal.SIGCONT)
                writer.join(0.3)
        finally:
            os.kill(daemon, signal.SIGCONT)
        writer.join()
        expected = (b"m" if stores else b"o") * 100 + b"n" * (2 * PAGE - 100)
        assert memory[:] == expected[:PAGE], "the mapping is stale"
        memory.close()
        stored, direct = mmap.mmap(-1, 2 * PAGE), os.open(path, os.O_RDONLY | os.O_DIRECT)
        os.preadv(direct, [stored], 0)
        os.close(direct)
        assert stored[:] == expected, "the write is lost"
        return was_refilled


print(*(name for name, drop in DROPS.items() if all([overtake(drop, False), overtake(drop, True)])))
