"""`crash_test`. The search itself is tested in Rust."""

import os
import signal
from pathlib import Path

import pytest

import psmcfs

REPLACING = {"setup": "echo old > file", "check": "grep -qx -e old -e new file"}


def test_a_finding_has_the_typed_keys_and_its_state_is_saved():
    report = psmcfs.crash_test("echo new > next && mv next file", output="states", **REPLACING)
    assert report.keys() == psmcfs.CrashReport.__annotations__.keys()
    finding = report["findings"][0]
    assert finding.keys() == psmcfs.Finding.__annotations__.keys()
    assert finding["after"].keys() <= psmcfs.Operation.__annotations__.keys()
    assert Path(finding["folder"], "file").read_text() not in ["old\n", "new\n"]


def test_a_correct_program_passes():
    report = psmcfs.crash_test("echo new > next && sync next && mv next file", **REPLACING)
    assert report["exhaustive"] and report["states"] > 1 and report["findings"] == []


def test_what_cannot_be_tested_raises():
    with pytest.raises(psmcfs.CommandError, match="workload"):
        psmcfs.crash_test("false", "true")
    with pytest.raises(ValueError, match="--model"):
        psmcfs.crash_test("true", "true", model="zfs")


def test_ctrl_c_ends_the_workload_and_leaves_no_folder(tmp_path):
    workload = f"echo $$ $PWD > {tmp_path}/where; kill -INT {os.getpid()}; exec sleep 600"
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            psmcfs.crash_test(workload, "true")
    finally:
        signal.signal(signal.SIGINT, before)
    process, folder = Path("where").read_text().split()
    assert not Path("/proc", process).exists() and not Path(folder).exists()
