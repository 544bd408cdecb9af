"""Runs psmcfs from processes that were started before any file of the mount was open.

A child of the test itself would close its copies of those, and so wait for their write-backs.
"""

import json
import multiprocessing
import subprocess
import time

POOL = multiprocessing.get_context("fork").Pool(2)


def start_psmcfs(*words):
    return POOL.apply_async(subprocess.check_output, (["psmcfs", *map(str, words)],))


def psmcfs(*words):
    return start_psmcfs(*words).get(120)


def hits():
    return sum(fault["hits"] for fault in json.loads(psmcfs("fault", "list", "m", "--json"))["faults"])


def await_hits(count):
    deadline = time.monotonic() + 60
    while hits() < count:
        assert time.monotonic() < deadline
