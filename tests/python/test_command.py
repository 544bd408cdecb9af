"""The command that the wheel brings."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import psmcfs


def run(*words):
    return subprocess.run(words, capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize("command", [["psmcfs"], [sys.executable, "-m", "psmcfs"]])
def test_it_mounts_in_the_background(command):
    os.mkdir("chip")
    assert run(*command, "format", "chip.img", "--size", "1M").returncode == 0
    for text in ["", "masked"]:
        try:
            assert run(*command, "mount", "chip.img", "chip").stderr == ""
            assert os.path.ismount("chip")
            with open("chip/file", "a+") as file:
                file.seek(0)
                assert file.read() == text
                file.write("masked")
        finally:
            unmounted = run(*command, "unmount", "chip")
        assert unmounted.returncode == 0 and not Path("chip/file").exists()


def test_closed_streams_do_an_image_no_harm():
    assert run("sh", "-c", "psmcfs format chip.img --size 1M <&- >&- 2>&-").returncode == 0
    assert run("psmcfs", "check", "chip.img").returncode == 0


def test_it_has_the_exit_codes_and_the_version():
    assert run("psmcfs", "--version").stdout == f"psmcfs {psmcfs.__version__}\n"
    calls = [["info", "missing"], ["plan", "--levels", "1"], ["check", "missing"]]
    assert [run("psmcfs", *words).returncode for words in calls] == [1, 2, 8]
