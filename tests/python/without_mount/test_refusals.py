"""A wheel that was built without the feature `mount` says so, and does the rest."""

import os
import subprocess

import pytest

import psmcfs


def run(words):
    return subprocess.run(["psmcfs", *words.split()], capture_output=True, text=True)


@pytest.mark.parametrize(
    "words", ["format chip.img --size 1M", "defects add x", "help mount", "a b -o rw", "fault"]
)
def test_a_command_that_needs_an_image_says_so_in_one_sentence(words):
    done = run(words)
    assert (done.returncode, done.stdout, os.listdir()) == (1, "", [])
    [line] = done.stderr.splitlines()
    assert line.endswith("Linux and a build with the feature `mount`")


def test_so_does_python():
    with pytest.raises(psmcfs.CommandError, match="the feature `mount`"):
        psmcfs.Image.format("chip.img", size="1M")


def test_the_other_commands_work():
    assert run("defects generate --cells 1K --defect-rate 5% --output chip.csv").returncode == 0
    assert psmcfs.DefectMap.read("chip.csv", 4, tile=1024).defect_rate > 0.02
    assert "simulate" in run("--help").stdout and "unmount" not in run("--help").stdout
