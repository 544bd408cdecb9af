"""The block codes, the paper's codes, bounds, capacity and `plan`."""

import doctest
import pickle

import numpy as np
import pytest

import psmcfs
from psmcfs import BlockCode, DefectMap, PaperCode

CHIP = DefectMap.generated(4, 0.002, seed=5)


def test_sizing_by_trial_costs_less_than_a_guarantee() -> None:
    chip = psmcfs.DefectMap.generated(levels=4, rate=0.01)
    guarantee = psmcfs.BlockCode.for_map(chip, "construction-3")
    trial = psmcfs.BlockCode.for_map(chip, "construction-3", sizing="trial")
    assert trial.redundancy < 0.006 < 0.02 < guarantee.redundancy
    assert psmcfs.BlockCode.from_bytes(trial.to_bytes()).description == trial.description


def test_the_example_in_the_package():
    failed, tried = doctest.testmod(psmcfs)
    assert tried and not failed


@pytest.mark.parametrize(
    "name", "auto planes construction-1 construction-2 construction-3 stuck-at trivial ecp".split()
)
def test_a_block_goes_through_its_cells_and_a_saved_code_reads_it(name, random):
    code = BlockCode.for_map(CHIP, name, block_bytes=100, plan_rate=0.02)
    low, high = np.zeros(code.cells_per_block, int), np.full(code.cells_per_block, 3)
    low[[7, 300]] = 1
    data = random.bytes(100)
    cells = code.encode(data, low, high)
    assert np.all((low <= cells) & (cells <= high))
    assert pickle.loads(pickle.dumps(code)).decode(cells) == data
    assert np.array_equal(code.encode(np.frombuffer(data, np.uint8), low), cells)
    assert code.redundancy == pytest.approx(1 - 400 / code.cells_per_block)
    with pytest.raises(psmcfs.CannotMask):
        code.encode(data, low * 0, high * 0)


def test_wrong_cells_are_corrected_or_refused(random):
    data = random.bytes(4096)
    code = BlockCode.from_bytes(BlockCode.for_map(CHIP, correct=2).to_bytes())
    cells = code.encode(data)
    cells[:2] ^= 1
    assert code.decode(cells) == data
    cells[:200] ^= 2
    with pytest.raises(psmcfs.Undecodable):
        code.decode(cells)


def test_the_papers_codes_take_messages_of_any_size():
    code = PaperCode("construction-2", levels=5, length=300, masks=5)
    low = np.isin(np.arange(300), [0, 7, 8, 21, 299])
    cells = code.encode(code.messages - 1, low)
    assert code.messages == 5 ** round(300 - code.redundancy) and np.all(cells >= low)
    assert code.decode(cells) == code.messages - 1
    matrix = [[1, 1, 0, 0, 1, 1, 1, 1], [0, 0, 1, 1, 1, 1, 2, 2]]
    assert PaperCode("construction-2", 3, 8, 3, matrix=matrix).messages == 729
    with pytest.raises(psmcfs.CannotMask):
        PaperCode("construction-1", 3, 5, 2).encode(np.int64(11), high=[0] * 5)


def test_figures_are_those_of_the_commands(printed):
    assert psmcfs.bounds(5, 30, 2, level=[1, 2]) == printed(
        "code bounds --levels 5 --length 30 --masks 2 --defect-level 1,2"
    )
    assert psmcfs.capacity(8, 0.1, 3) == printed(
        "code capacity --levels 8 --defect-rate 10% --defect-level 3"
    )
    assert psmcfs.plan(CHIP) == printed("plan --defect-rate 0.2% --seed 5")


RAW = BlockCode.for_map(CHIP, "none", block_bytes=64)


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda: BlockCode.for_map(CHIP, "best"), ValueError, "the codes are"),
        (lambda: BlockCode.for_map(CHIP, block_bytes=0), ValueError, "from 8 to"),
        (lambda: BlockCode.for_map(CHIP, "ecp", correct=1), ValueError, "no error correction"),
        (lambda: BlockCode.for_map(CHIP, plan_rate=2), ValueError, "between 0 and 1"),
        (lambda: BlockCode.for_map(DefectMap.perfect(6), "stuck-at"), psmcfs.CannotServe, "prime"),
        (lambda: BlockCode.for_map(None), TypeError, "DefectMap"),
        (lambda: BlockCode.from_bytes(b"junk"), ValueError, "code"),
        (lambda: RAW.encode(bytes(63)), ValueError, "data must have 64 values, not 63"),
        (lambda: RAW.encode("x" * 64), TypeError, "must hold numbers"),
        (lambda: RAW.encode(bytes(64), [0]), ValueError, "low must have 256 values"),
        (lambda: RAW.encode(bytes(64), [2] * 256, [1] * 256), ValueError, "above the highest"),
        (lambda: RAW.decode([4] * 256), ValueError, "from 0 to 3"),
        (lambda: PaperCode("construction-1", 3, 5, 2).encode(81), ValueError, "out of range"),
        (lambda: PaperCode("construction-1", 3, 5, 2).encode(-1), ValueError, "out of range"),
        (lambda: PaperCode("construction-1", 3, 10**12, 2), ValueError, "cells"),
        (lambda: PaperCode("construction-2", 3, 8, 3, matrix=[[]]), ValueError, "rows and columns"),
        (lambda: psmcfs.bounds(3, 5, 2, level=[1, 1, 1]), ValueError, "3 values for 2"),
        (lambda: psmcfs.capacity(4, 0.1, 0), ValueError, "1 to 3"),
        (lambda: psmcfs.plan(CHIP, size=1), ValueError, "64K"),
    ],
)
def test_bad_input_raises(call, error, cause):
    with pytest.raises(error, match=cause):
        call()
