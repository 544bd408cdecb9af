"""Makes a file, and has the daemon drop its pages while they are being read, until that fails."""

import os
import sys
import threading

SIZE = 4 << 20


def read_and_seek():
    # The daemon drops the pages from the first hole on.
    while os.pread(file, SIZE, 0):
        os.lseek(file, 0, os.SEEK_HOLE)


file = os.open(sys.argv[1], os.O_RDWR | os.O_CREAT)
os.pwrite(file, b"x" * SIZE, 4096)
os.fsync(file)
print("ready", flush=True)
for _ in range(3):
    threading.Thread(target=read_and_seek).start()
