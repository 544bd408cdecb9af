"""Codes and plans for chips that drift."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import psmcfs
from psmcfs import BlockCode, DefectMap

CHIP = DefectMap.generated(4, 0.002, seed=5)
COUNTS = np.array([[9990, 10, 0, 0], [40, 9950, 10, 0], [1, 60, 9929, 10], [0, 2, 98, 9900]])


def test_a_code_for_a_drift_rate_corrects_as_many_slips_as_it_says(random):
    code = BlockCode.for_map(CHIP, "planes", drift_rate=0.01, drift_direction="both")
    code = pickle.loads(pickle.dumps(code))
    assert code.correct_slips > 200 and code.correct == code.correct_slips // 2
    assert 1e-13 < code.block_error_rate(drift_rate=0.01, drift_direction="both") <= 1e-12
    data = random.bytes(4096)
    cells = code.encode(data, *CHIP.ranges(0, code.cells_per_block))
    *within, beyond = random.choice(np.flatnonzero(cells), code.correct_slips + 1, replace=False)
    cells[within] -= 1
    assert code.decode(cells) == data
    cells[beyond] -= 1
    with pytest.raises(psmcfs.Undecodable):
        code.decode(cells)


def test_a_matrix_is_the_same_as_an_array_or_a_file_either_way_round():
    shares = COUNTS / COUNTS.sum(axis=1, keepdims=True)
    np.save("shares.npy", shares.T)
    np.savetxt("counts.csv", COUNTS, delimiter=",", fmt="%d")
    code = BlockCode.for_map(CHIP, "planes", drift_matrix=COUNTS, block_error_rate=1e-6)
    rate = code.block_error_rate(drift_matrix=COUNTS.tolist())
    assert 1e-7 < rate <= 1e-6
    for matrix in [shares, shares.T, "shares.npy", Path("counts.csv")]:
        assert code.block_error_rate(drift_matrix=matrix) == pytest.approx(rate, rel=1e-6)

    plan = psmcfs.plan(CHIP, drift_matrix=COUNTS, block_error_rate=1e-6, sizing="guarantee")
    assert plan["drift_rate"] is None and plan["block_error_rate"] == rate
    assert plan["error_rate"] == pytest.approx(1 - shares.diagonal().mean())
    used = shares[shares > 0]
    assert plan["drift_redundancy"] == pytest.approx(-(used * np.log2(used)).sum() / 4 / 2)


@pytest.mark.parametrize(
    ("keywords", "error", "cause"),
    [
        ({"drift_rate": 2}, ValueError, "from 0 to 1"),
        ({"drift_direction": "up"}, ValueError, "needs drift_rate"),
        ({"drift_rate": 0.1, "drift_matrix": COUNTS}, ValueError, "in place of"),
        ({"drift_matrix": np.eye(3)}, ValueError, "3 by 3"),
        ({"drift_matrix": [1, 2]}, ValueError, "q by q"),
        ({"drift_matrix": -COUNTS}, ValueError, "negative"),
        ({"drift_matrix": "absent.csv"}, FileNotFoundError, "absent.csv"),
        ({"correct": "many"}, ValueError, "auto"),
        ({"block_error_rate": 0}, ValueError, "below 1"),
        ({"drift_rate": 0.5}, psmcfs.CannotServe, "too strong"),
    ],
)
def test_bad_drift_is_refused_with_its_cause(keywords, error, cause):
    with pytest.raises(error, match=cause):
        BlockCode.for_map(CHIP, **keywords)
