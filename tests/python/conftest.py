"""What the Python tests share. scripts/test-python.sh installs a wheel and runs them."""

import json
import os
import subprocess

import numpy as np
import pytest


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def random():
    seed = int(os.environ.get("PSMCFS_SEED", "1"))
    print(f"seed: PSMCFS_SEED={seed}")
    return np.random.default_rng(seed)


@pytest.fixture
def printed():
    """Runs the wheel's command with --json."""
    return lambda words: json.loads(subprocess.check_output(["psmcfs", *words.split(), "--json"]))
