"""Defect maps from arrays and files, and clamping."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pytest

from psmcfs import DefectMap

LOW = np.array([[0, 1, 0], [2, 0, 0]])
HIGH = np.array([[3, 3, 2], [2, 3, 3]])


def ends(chip, count, first=0):
    return [side.tolist() for side in chip.ranges(first, count)]


@pytest.mark.parametrize(
    "spell", [np.asarray, np.asfortranarray, np.ndarray.tolist, np.float32, np.uint64]
)
def test_arrays_are_the_tile(spell):
    chip = DefectMap.from_arrays(4, spell(LOW), spell(HIGH))
    assert (chip.levels, chip.shape, chip.tile, chip.defect_rate) == (4, (2, 3), 6, 0.5)
    assert chip.limit_redundancy == pytest.approx((2 * np.log2(4 / 3) + 2) / 12)
    assert ends(chip, 6, first=6 * 10**9 + 1) == [[1, 0, 2, 0, 0, 0], [3, 2, 2, 3, 3, 3]]
    assert ends(pickle.loads(pickle.dumps(chip)), 12) == ends(chip, 12)


def test_clamping_is_clipping_to_the_ranges(random):
    chip = DefectMap.generated(8, 0.2, "mixed", seed=3)
    cells = random.integers(0, 8, (1500, 1000))
    low, high = chip.ranges(77, cells.size)
    held = chip.clamp(cells, first=77)
    assert held.dtype == np.uint8 and held.flags.writeable
    assert np.array_equal(held, np.clip(cells.ravel(), low, high).reshape(cells.shape))
    assert 0.19 < np.mean((low > 0) | (high < 7)) < 0.21


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", "i1 <i2 >i4 i8 u1 >u2 u8 f2 >f2 f4 >f8 longdouble".split())
def test_grids_as_numpy_saves_them(dtype, order, random):
    stuck = random.integers(0 if "u" in dtype[:2] else -1, 100, (5, 7))
    grid = stuck.astype(dtype, order=order)
    if grid.dtype.kind == "f":
        grid[0, 0], stuck[0, 0] = np.nan, -1
    np.save("grid.npy", grid)
    np.savetxt("grid.txt.gz", grid)
    Path("grid.npy.gz").write_bytes(gzip.compress(Path("grid.npy").read_bytes()))
    for name in ["grid.npy", "grid.npy.gz", "grid.txt.gz"]:
        chip = DefectMap.read(name, 100, format="grid")
        assert chip.shape == (5, 7)
        assert ends(chip, 35) == [
            np.where(stuck < 0, end, stuck).ravel().tolist() for end in (0, 99)
        ]


def test_a_written_map_reads_back_and_notes_are_warnings():
    DefectMap.from_arrays(4, LOW, HIGH).write("chip.csv")
    assert Path("chip.csv").read_text() == "cell,min,max\n1,1,3\n2,0,2\n3,2,2\n"
    np.savetxt(
        "log.txt", [[0, 1, 0, 1], [1, 0, 0, 0], [1, 0, 1, 2]], header="row column written read"
    )
    with (
        pytest.warns(UserWarning, match="tried at only some"),
        pytest.warns(UserWarning, match="1 wrong reading is not explained"),
    ):
        chip = DefectMap.read(Path("log.txt"), 4, array=(2, 2))
    assert ends(chip, 4) == [[0, 1, 0, 0], [3, 3, 3, 3]]
    with pytest.raises(ValueError, match=r"array=\(rows, columns\)"):
        DefectMap.read("log.txt", 4)


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda: DefectMap.from_arrays(1, LOW, HIGH), ValueError, "2 to 256"),
        (lambda: DefectMap.from_arrays(3, LOW, HIGH), ValueError, "from 0 to 2, not 3"),
        (lambda: DefectMap.from_arrays(4, LOW + 256, HIGH), ValueError, "not 256"),
        (lambda: DefectMap.from_arrays(4, LOW - 1, HIGH), ValueError, "not -1"),
        (lambda: DefectMap.from_arrays(4, LOW / 2, HIGH), ValueError, "whole numbers"),
        (lambda: DefectMap.from_arrays(4, LOW * np.nan, HIGH), ValueError, "not NaN"),
        (lambda: DefectMap.from_arrays(4, HIGH, LOW), ValueError, "cell 0: the lowest level"),
        (lambda: DefectMap.from_arrays(4, LOW.T, HIGH), ValueError, "shape"),
        (lambda: DefectMap.from_arrays(4, [], []), ValueError, "a tile has"),
        (lambda: DefectMap.from_arrays(4, "0", None), TypeError, "must hold numbers"),
        (lambda: DefectMap.from_arrays(4, np.ma.masked_equal(LOW, 1), HIGH), ValueError, "masked"),
        (lambda: DefectMap.from_arrays(4, np.broadcast_to(0, 10**12), 3), ValueError, "size"),
        (lambda: DefectMap.generated(4, float("nan")), ValueError, "between 0 and 1"),
        (lambda: DefectMap.generated(4, 0.1, "flor"), ValueError, "floor, ceiling"),
        (lambda: DefectMap.generated(4, 0.1).write("x.csv"), ValueError, "no end"),
        (lambda: DefectMap.perfect(4).ranges(0, 10**15), ValueError, "count"),
        (lambda: DefectMap.perfect(4).ranges(2**64 - 1, 5), ValueError, "last cell"),
        (lambda: DefectMap.perfect(4).write("no/such.csv"), FileNotFoundError, "such.csv"),
        (lambda: DefectMap.read("missing.csv", 4), FileNotFoundError, "missing.csv"),
    ],
)
def test_bad_input_raises(call, error, cause):
    with pytest.raises(error, match=cause):
        call()


def test_a_map_is_written_through_a_link():
    Path("link.csv").symlink_to("chip.csv")
    DefectMap.from_arrays(4, [0, 1], [3, 3]).write("link.csv")
    assert Path("link.csv").is_symlink() and "1,1,3" in Path("chip.csv").read_text()
