"""`simulate`, with our codes and with a user's own."""

import os
import signal
import threading
from pathlib import Path

import numpy as np
import pytest

import psmcfs

LINE = {"levels": 2, "block_bytes": 64, "defect_kind": "stuck", "blocks": 500}


class Raw:
    cells_per_block = 512

    def encode(self, data, low, high):
        return np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little")

    def decode(self, cells):
        return np.packbits(cells, bitorder="little")


def test_the_rows_are_those_of_the_command(printed):
    seen = []
    rows = psmcfs.simulate(
        ["stuck-at", "ecp-6"],
        defect_rate=np.array([0.005, 0.01]),
        seed=4,
        plot="curve.svg",
        progress=lambda *figures: seen.append(figures),
        **LINE,
    )
    flags = "--levels 2 --block-bytes 64 --defect-kind stuck --blocks 500 --seed 4"
    assert rows == printed(f"simulate --code stuck-at,ecp-6 --defect-rate 0.5%,1% {flags}")["rows"]
    assert list(rows[0]) == list(psmcfs.SimulationRow.__annotations__)
    assert seen == sorted(seen) and seen[-1] == (2000, 2000)
    assert "ecp-6" in Path("curve.svg").read_text()


def test_a_users_code_meets_the_same_blocks_as_ours():
    sized = psmcfs.BlockCode.for_map(psmcfs.DefectMap.perfect(2), "none", block_bytes=64)
    own, ours, given = psmcfs.simulate([Raw(), "none", sized], defect_rate=0.002, **LINE)
    assert own["code"] == "Raw" and given == ours
    assert 100 < own["decoded_wrongly"] == own["failed"] == ours["failed"]


def test_a_users_code_can_refuse_to_encode_or_to_decode():
    class Wary(Raw):
        name = "wary"

        def encode(self, data, low, high):
            if low.any():
                raise psmcfs.CannotMask
            return super().encode(data, low, high)

        def decode(self, cells):
            raise psmcfs.Undecodable

    [row] = psmcfs.simulate(Wary(), defect_rate=0.002, **LINE)
    assert row["code"] == "wary" and min(row["cannot_mask"], row["undecodable"]) > 100
    assert row["cannot_mask"] + row["undecodable"] == row["failed"] == 500


def test_a_paper_code_of_ones_own_corrects_as_the_commands_does(printed):
    golay = psmcfs.PaperCode("construction-1", 3, 11, 2, correct=2)
    assert golay.messages == 243 and psmcfs.bounds(3, 11, 2, correct=2)["lower_sphere_packing"] < 6
    settings = {"levels": 3, "defect_rate": 0.02, "block_bytes": 8, "blocks": 300}
    rows = psmcfs.simulate(golay, drift_rate=[0.001, 0.1], **settings)
    flags = "--levels 3 --defect-rate 2% --block-bytes 8 --blocks 300 --drift-rate 0.1%,10%"
    same = printed(f"simulate --code construction-1 --length 11 --masks 2 --correct 2 {flags}")
    assert [row["failed"] for row in rows] == [row["failed"] for row in same["rows"]]
    assert rows[0]["failed"] == 0 < rows[1]["failed"]


def test_lines_gives_the_rows_of_the_command_and_takes_a_users_code(printed):
    *ours, own = psmcfs.lines(["ecp", "planes", Raw()], trials=10, plot="lines.svg")
    assert ours == printed("lines --code ecp,planes --trials 10")["rows"]
    assert list(own) == list(psmcfs.LineRow.__annotations__) and own["mean_faults"] == 0
    with pytest.raises(psmcfs.CannotServe, match="power of two"):
        psmcfs.lines("safer-33")


def broken(**changes):
    return type("Broken", (Raw,), changes)()


@pytest.mark.parametrize(
    ("changes", "error", "cause"),
    [
        ({"codes": broken(encode=lambda *_: 1 / 0)}, ZeroDivisionError, "zero"),
        ({"codes": broken(encode=lambda *_: [0])}, ValueError, "Broken.encode must have 512"),
        ({"codes": broken(encode=lambda *_: [2] * 512)}, ValueError, "from 0 to 1"),
        ({"codes": broken(decode=lambda *_: None)}, TypeError, "Broken.decode"),
        ({"codes": broken(cells_per_block=10**12)}, ValueError, "cells_per_block"),
        ({"codes": 5}, TypeError, "a code is a name"),
        ({"codes": []}, ValueError, "length of codes"),
        ({"defect_rate": None}, ValueError, "either chip"),
        ({"defect_rate": 1.5}, ValueError, "between 0 and 1"),
        ({"drift_rate": float("nan")}, ValueError, "drift_rate"),
        ({"blocks": 0}, ValueError, "blocks"),
        ({"plot": "no/such.svg"}, OSError, "no such folder"),
        ({"progress": lambda *_: {}["key"]}, KeyError, "key"),
    ],
)
def test_bad_input_raises(changes, error, cause):
    with pytest.raises(error, match=cause):
        psmcfs.simulate(**{"codes": "none", "defect_rate": 0.01, **LINE, **changes})


def read_a_pipe_that_stays_silent():
    os.mkfifo("pipe")
    with open("pipe", "r+b", buffering=0):
        psmcfs.DefectMap.read("pipe", 4)


@pytest.mark.parametrize(
    "endless",
    [
        lambda: psmcfs.simulate("none", defect_rate=0.01, blocks=4 * 10**9),
        lambda: psmcfs.simulate(Raw(), defect_rate=0.01, **{**LINE, "blocks": 4 * 10**9}),
        lambda: psmcfs.DefectMap.generated(4, 0).write("never.csv", 2**55),
        read_a_pipe_that_stays_silent,
    ],
)
def test_a_long_call_lets_other_threads_run_and_heeds_ctrl_c(endless):
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        # The timer's thread gets to send the signal only if the call releases the GIL.
        threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
        with pytest.raises(KeyboardInterrupt):
            endless()
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert set(os.listdir()) <= {"pipe"}
