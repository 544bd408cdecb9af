"""The examples of the manual run as they are printed."""

import csv
import re
import subprocess
import sys
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, heading, language):
    [section] = re.findall(
        rf"^## {heading}\n(.*?)(?=^## |\Z)", (DOCS / page).read_text(), re.M | re.S
    )
    found = re.findall(rf"^```{language}\n(.*?)^```", section, re.M | re.S)
    assert found
    return "\n".join(found)


def run_recipe(heading):
    script = blocks("recipes.md", heading, "sh")
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


def table(name):
    return list(csv.DictReader(Path(name).read_text().splitlines()))


@pytest.mark.parametrize(
    "heading", ["A block through a chip", "The paper's codes", "Simulating", "Crash tests"]
)
def test_the_python_page(heading):
    exec(blocks("python.md", heading, "python"), {})


def test_the_python_page_on_images_is_a_file_that_pytest_passes_with_no_setting():
    Path("test_page.py").write_text(blocks("python.md", "Images, mounts and faults", "python"))
    command = [sys.executable, "-m", "pytest", "-W", "error", "--basetemp", "temporary"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0 and "2 passed" in done.stdout, done.stdout


def test_from_a_test_log_to_a_report_and_a_curve():
    done = run_recipe("From a test log to a report and a curve")
    assert "wrong readings are not explained" in done.stderr
    assert "Mostly defective rows: 100." in Path("chip.html").read_text()
    assert "<svg" in Path("curve.svg").read_text()
    [measured] = [row for row in table("measured.csv") if row["code"] == "planes"]
    assert float(measured["defect_rate"]) == pytest.approx(0.01 + 1 / 256, rel=0.1)
    planes = [float(row["failure_rate"]) for row in table("curve.csv") if row["code"] == "planes"]
    assert planes == sorted(planes) and planes[0] < 0.05 and planes[-1] > 0.5


def test_your_own_code_beside_ours():
    names = {}
    exec(blocks("recipes.md", "Set your own code beside ours", "python"), names)
    rows = [row for row in names["rows"] if row["code"] == "FlipNWrite"]
    assert rows and Path("beside.svg").exists()
    for row in rows:
        # A group of 17 cells fails if its stuck cells want it both flipped and plain.
        rate = row["defect_rate"]
        chance = 1 - (2 * (1 - rate / 2) ** 17 - (1 - rate) ** 17) ** 32
        assert row["failure_rate"] == pytest.approx(chance, abs=4 * (chance / row["blocks"]) ** 0.5)
        assert row["cannot_mask"] == row["failed"]


def test_ecp_and_the_plane_code_on_a_line():
    run_recipe("Compare ECP with the plane code on a 64-byte line")
    rows = table("line.csv")
    pointers, planes = (
        [row for row in rows if row["code"] == name] for name in ["ecp-6", "planes"]
    )
    assert float(planes[0]["mask_redundancy"]) < float(pointers[0]["mask_redundancy"])
    assert float(planes[0]["code_redundancy"]) > float(pointers[0]["code_redundancy"])
    assert float(planes[3]["failure_high"]) < float(pointers[1]["failure_low"])
    for ours, theirs in zip(planes, pointers, strict=True):
        assert float(ours["failure_high"]) < float(theirs["failure_low"])
