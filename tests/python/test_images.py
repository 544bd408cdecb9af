"""Images, mounts, faults and power cuts, and the pytest fixture."""

import errno
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import psmcfs
from psmcfs import _flags

# Sizing the code is most of the time that formatting takes.
pytestmark = pytest.mark.psmcfs(size="2M", code="planes", defect_rate=0.001)


def is_mounted(chip):
    return str(chip.image.path) in Path("/proc/self/mounts").read_text()


def test_a_fault_fires_is_listed_and_ends(psmcfs_mount):
    chip, data = psmcfs_mount, bytes(range(256)) * 64
    (chip.path / "db").write_bytes(data)
    first = chip.add_fault("db", "read-error", offset="8K", length=4096, errno=errno.ENODATA)
    second = chip.add_fault("/db", "write-error", errno="ENOSPC")
    third = chip.add_fault(chip.path, "sync-error")
    with open(chip.path / "db", "rb", buffering=0) as file:
        assert file.read(8192) == data[:8192]
        with pytest.raises(OSError, match="No data"):
            file.read(1)
    assert chip.info()["faults_fired"] == 1
    chip.clear_faults(second)
    listed = [(it["id"], it["path"], it["hits"]) for it in chip.faults()]
    assert listed == [(first, "/db", 1), (third, "/", 0)]
    assert chip.faults()[0].keys() >= psmcfs.Fault.__annotations__.keys()
    chip.clear_faults()
    assert chip.faults() == [] and (chip.path / "db").read_bytes() == data


def test_faults_on_named_calls(psmcfs_mount):
    psmcfs_mount.add_fault(".", "error", on=["mkdir", "rename"], errno="EDQUOT")
    psmcfs_mount.add_fault(".", "delay", on="create", time="1ms")
    psmcfs_mount.add_fault(".", "sync-error", drop=True, count=1)
    with pytest.raises(OSError, match="quota"):
        (psmcfs_mount.path / "folder").mkdir()
    (psmcfs_mount.path / "file").touch()
    assert [it["hits"] for it in psmcfs_mount.faults()] == [1, 1, 0]


def test_a_power_cut_loses_what_was_not_synced(psmcfs_mount):
    with open(psmcfs_mount.path / "log", "wb", buffering=0) as file:
        file.write(b"synced")
        os.fsync(file.fileno())
        file.write(b" and not")
    psmcfs_mount.power_cut()
    with pytest.raises(OSError):
        (psmcfs_mount.path / "new").touch()
    psmcfs_mount.mount_again()
    assert (psmcfs_mount.path / "log").read_bytes() == b"synced"


def test_damage_is_a_result_and_no_exception():
    minimum = (np.arange(64 * 128).reshape(64, 128) % 997 == 0).astype(int)
    chip = psmcfs.DefectMap.from_arrays(8, minimum, np.full((64, 128), 7))
    image = psmcfs.Image.format("-a chip", size=1 << 20, defects=chip, code="planes", correct=2)
    assert image.info()["levels"] == 8
    assert image.info()["defect_rate"] == pytest.approx(chip.defect_rate, rel=0.01)
    os.mkdir("a folder")
    with image.mount("a folder", options="noexec", commit=3600) as mount:
        assert os.statvfs("a folder").f_flag & os.ST_NOEXEC
        for name in ["drifted", "broken"]:
            (mount.path / name).write_bytes(bytes(range(256)) * 32)
        assert mount.locate("drifted", offset="4K") != mount.locate("drifted")
        assert mount.drift(0.05, at="drifted")["changed_blocks"] == 1
        assert mount.scrub()["damaged_files"] == ["/drifted"]
    assert os.listdir("a folder") == []
    image.add_defects(defect_rate="20%", defect_kind="stuck", at="broken")
    assert sorted(image.check()["damaged_files"]) == ["/broken", "/drifted"]
    assert [image.check(repair=it)["status"] for it in [True, False]] == ["repaired", "clean"]
    image.report("chip.html")
    assert "<html" in Path("chip.html").read_text()


def test_a_busy_mount_stays_until_it_is_forced(psmcfs_mount):
    descriptor = os.open(psmcfs_mount.path / "open", os.O_CREAT | os.O_WRONLY)
    with pytest.raises(psmcfs.CommandError, match="busy|in use"):
        psmcfs_mount.unmount()
    assert is_mounted(psmcfs_mount)
    psmcfs_mount.unmount(force=True)
    assert not is_mounted(psmcfs_mount) and not psmcfs_mount.path.exists()
    with pytest.raises(OSError), open(descriptor, "wb") as file:
        file.write(b"too late")


def test_the_exit_of_python_unmounts_and_that_of_a_forked_child_does_not():
    script = """if True:
        import os, sys, psmcfs
        chip = psmcfs.Image.format("chip.img", size="1M").mount()
        if os.fork() == 0:
            sys.exit()
        os.wait()
        print(os.path.ismount(chip.path), chip.path)"""
    was_mounted, folder = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert was_mounted == "True" and not os.path.lexists(folder)


def test_bad_input_raises_and_leaves_no_folder(monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    format_, endless = psmcfs.Image.format, psmcfs.DefectMap.generated(4, 0.01)
    image = format_("chip.img", size="1M")
    for call, error, cause in [
        (lambda: format_("new.img", size=5), ValueError, "64K to 16T"),
        (lambda: format_("new.img", size="1M", colour=1), ValueError, "--colour"),
        (lambda: format_("new.img", size="1M", defects=endless), ValueError, "defect_rate"),
        (lambda: format_("new.img", size="1M", defects=endless, levels=2), ValueError, "4 levels"),
        (lambda: format_("chip.img", size="1M"), psmcfs.CommandError, "exists"),
        (lambda: image.mount(colour=True), ValueError, "colour"),
        (lambda: image.mount("missing"), psmcfs.CommandError, "does not exist"),
        (lambda: psmcfs.Image("missing").mount(), psmcfs.CommandError, "missing"),
        (lambda: psmcfs.Image("missing").check(), psmcfs.CommandError, "missing"),
    ]:
        with pytest.raises(error, match=cause):
            call()
    assert os.listdir() == ["chip.img"]


@pytest.mark.parametrize(
    "command, keywords",
    [
        ("format", _flags.FormatFlags),
        ("defects add", _flags.AddDefectsFlags),
        ("drift", _flags.DriftFlags),
        ("fault add", _flags.FaultFlags),
        ("crash-test", _flags.CrashFlags),
    ],
)
def test_each_typed_keyword_is_a_flag(command, keywords):
    page = subprocess.check_output(["psmcfs", *command.split(), "-h"], text=True)
    flags = {flag.replace("-", "_") for flag in re.findall(r"--([\w-]+)", page)}
    assert keywords.__annotations__.keys() <= flags
