"""Keeps the kernel from sending a mount its write-backs, which the daemon has no way to notice."""

import contextlib
import os


@contextlib.contextmanager
def held_write_backs(connection, folder):
    """`connection` is the mount's folder in the fusectl filesystem."""
    limit = connection / "max_background"
    usual = limit.read_text()
    limit.write_text("0")
    try:
        yield
    finally:
        limit.write_text(usual)
        # Its release makes the kernel look at its queue again.
        os.close(os.open(folder, os.O_RDONLY))
