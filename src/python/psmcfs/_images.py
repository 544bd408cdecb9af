"""Images and their mounts. Each method runs the command of its name, with keywords as flags."""

from __future__ import annotations

import atexit
import os
import re
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypedDict

from ._command import result, run, settings, spelled
from ._flags import (
    AddDefectsFlags,
    AnyPath,
    DriftFlags,
    FaultFlags,
    FormatFlags,
    Rate,
    Size,
)
from ._native import DefectMap

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack


class Fault(TypedDict):
    """A fault of a mount, and how often it has fired. Its path starts at the mount's root."""

    id: int
    kind: str
    path: str
    hits: int


@contextmanager
def with_map_file(keywords: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """The same flags, with a file in the place of a `DefectMap`."""
    flags, chip = dict(keywords), keywords.get("defects")
    if isinstance(chip, DefectMap) and flags.keys().isdisjoint({"array", "tile"}):
        flags.update({"array": chip.shape} if chip.shape else {"tile": chip.tile})
    if isinstance(flags.get("array"), tuple | list):
        flags["array"] = "x".join(map(str, flags["array"]))
    if not isinstance(chip, DefectMap):
        yield flags
        return
    with tempfile.TemporaryDirectory(prefix="psmcfs-") as folder:
        flags["defects"] = Path(folder, "defects.csv")
        try:
            chip.write(flags["defects"])
        except ValueError:
            raise ValueError("a generated map has no end: give defect_rate in its place") from None
        yield flags


class Target:
    """What an image and a mount have in common. Results have the keys of the command's JSON."""

    path: Path

    def info(self) -> dict[str, Any]:
        """Size, defects, redundancy and health."""
        return result("info", self.path)

    def scrub(self) -> dict[str, Any]:
        """Reads every block, and rewrites those that needed correction."""
        return result("scrub", self.path)

    def locate(self, path: AnyPath | None = None, *, offset: Size = 0) -> dict[str, Any]:
        """The cells that hold the block with this byte of a file, or of `disk`."""
        return result("locate", self.path, path, offset=offset)

    def drift(self, rate: Rate | None = None, **flags: Unpack[DriftFlags]) -> dict[str, Any]:
        """Lets programmed cells slip, without becoming defects."""
        return result("drift", self.path, rate=rate, **flags)

    def add_defects(self, **flags: Unpack[AddDefectsFlags]) -> None:
        """Breaks cells under the stored data, for good."""
        with with_map_file(flags) as given:
            run("defects add", self.path, **given)

    def report(self, output: AnyPath, *, force: bool = False) -> None:
        """Writes what `info` gives as one HTML page, with pictures."""
        run("report", self.path, output=output, force=force)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.path}>"


class Image(Target):
    """An emulated chip in a file, with a filesystem or a block device on it."""

    def __init__(self, path: AnyPath) -> None:
        """Stands for an image that exists."""
        self.path = Path(path).absolute()

    @classmethod
    def format(cls, path: AnyPath, *, size: Size, **flags: Unpack[FormatFlags]) -> Image:
        """Makes an image. `defects` may be a map's file, or a listed `DefectMap`."""
        if isinstance(chip := flags.get("defects"), DefectMap):
            if flags.setdefault("levels", chip.levels) != chip.levels:
                raise ValueError(f"the map is for {chip.levels} levels, not {flags['levels']}")
        with with_map_file(flags) as given:
            run("format", path, size=size, **given)
        return cls(path)

    def check(self, *, repair: bool = False) -> dict[str, Any]:
        """Verifies everything. The `status` is "clean", "repaired" or "damaged"."""
        return result("check", self.path, repair=repair)

    def mount(
        self,
        folder: AnyPath | None = None,
        *,
        options: str | Sequence[str] = (),
        **named: bool | int | AnyPath,
    ) -> Mount:
        """Mounts on `folder`, or on a temporary one. Options may be keywords: `volatile=True`."""
        return Mount(self, folder, [word for word in [spelled(options), *settings(named)] if word])


class Mount(Target):
    """A mounted image, at `path`. The end of a `with` block unmounts it, as does Python's exit."""

    def __init__(self, image: Image, folder: AnyPath | None, options: Sequence[str]) -> None:
        """`Image.mount` makes one."""
        self.image = image
        self._options = options
        self._is_temporary = folder is None
        self._owner = os.getpid()
        # The kernel's id of the mount, while there is one.
        self._ids: set[bytes] = set()
        self.path = Path(tempfile.mkdtemp(prefix="psmcfs-") if folder is None else folder).resolve()
        self._attach()

    def add_fault(
        self,
        path: AnyPath,
        kind: Literal["read-error", "write-error", "sync-error", "corrupt", "error", "delay"],
        **flags: Unpack[FaultFlags],
    ) -> int:
        """Makes calls on a file, or on all below a folder, go wrong. Gives the fault's id."""
        inside = Path(path)
        if not inside.is_relative_to(self.path):
            inside = self.path / inside.relative_to(inside.anchor)
        return int(result("fault add", inside, kind, **flags)["id"])

    def faults(self) -> list[Fault]:
        """Those that have not been cleared."""
        faults: list[Fault] = result("fault list", self.path)["faults"]
        return faults

    def clear_faults(self, id: int | None = None) -> None:
        """Ends one fault, or all."""
        run("fault clear", self.path, id)

    def power_cut(
        self, *, keep: Literal["none", "some"] = "none", after: int = 0, seed: int = 0
    ) -> None:
        """Loses what is not synced, on a `volatile` mount. `mount_again` shows what survived."""
        run("power-cut", self.path, keep=keep, after=after, seed=seed)

    def mount_again(self) -> None:
        """Unmounts, even with files open, and mounts with the same path and options."""
        self._detach(force=True)
        self._attach()

    def unmount(self, *, force: bool = False) -> None:
        """Returns when all is durable. It fails while files are open, unless it is forced."""
        try:
            self._detach(force)
        finally:
            self._tidy()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        # A forked child leaves its parent's mount alone.
        if os.getpid() == self._owner:
            self.unmount(force=True)

    def _attach(self) -> None:
        if self._is_temporary:
            self.path.mkdir(mode=0o700, exist_ok=True)
        before = self._mount_ids()
        try:
            run("mount", self.image.path, self.path, options=self._options or None)
        except BaseException:
            # An interrupted command may have got as far as mounting.
            self._ids = self._mount_ids() - before if self._is_temporary else set()
            self.unmount(force=True)
            raise
        self._ids = self._mount_ids() - before
        atexit.register(self.__exit__)

    def _detach(self, force: bool) -> None:
        try:
            if self._ids & self._mount_ids():
                run("unmount", self.path, force=force)
        finally:
            self._ids &= self._mount_ids()

    def _tidy(self) -> None:
        if not self._ids:
            atexit.unregister(self.__exit__)
            if self._is_temporary:
                with suppress(OSError):
                    self.path.rmdir()

    def _mount_ids(self) -> set[bytes]:
        """Of what is mounted on the folder. Asking the folder itself fails after a power cut."""
        point = re.sub(rb"[ \t\n\\]", lambda it: b"\\%03o" % ord(it[0]), bytes(self.path))
        try:
            lines = Path("/proc/self/mountinfo").read_bytes().split(b"\n")[:-1]
        except FileNotFoundError:
            return set()
        return {fields[0] for line in lines if (fields := line.split(b" "))[4] == point}
