from collections.abc import Callable, Iterable, Sequence
from os import PathLike
from typing import Any, Literal, TypeAlias, final

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._types import Codec, LineRow, SimulationRow

__all__ = [
    "VERSION",
    "BlockCode",
    "CannotMask",
    "CannotServe",
    "DefectMap",
    "PaperCode",
    "Undecodable",
    "bounds",
    "capacity",
    "lines",
    "plan",
    "run_command",
    "simulate",
]

_Levels: TypeAlias = NDArray[np.uint8]
_Path: TypeAlias = str | PathLike[str]
_Kind: TypeAlias = Literal["floor", "ceiling", "stuck", "mixed"]
_Sizing: TypeAlias = Literal["guarantee", "trial"]
_Direction: TypeAlias = Literal["down", "up", "both"]
_Code: TypeAlias = str | BlockCode | PaperCode | Codec

VERSION: str

class CannotMask(Exception): ...
class Undecodable(Exception): ...
class CannotServe(ValueError): ...

@final
class DefectMap:
    @staticmethod
    def from_arrays(levels: int, minimum: ArrayLike, maximum: ArrayLike) -> DefectMap: ...
    @staticmethod
    def generated(
        levels: int, rate: float, kind: _Kind = "floor", level: int | None = None, seed: int = 0
    ) -> DefectMap: ...
    @staticmethod
    def perfect(levels: int) -> DefectMap: ...
    @staticmethod
    def read(
        path: _Path,
        levels: int,
        *,
        format: Literal["csv", "grid", "badblocks", "ddrescue"] | None = None,
        tile: int | None = None,
        array: Sequence[int] | None = None,
        block_size: int = 1024,
    ) -> DefectMap: ...
    def write(self, path: _Path, cells: int | None = None) -> None: ...
    @property
    def levels(self) -> int: ...
    @property
    def tile(self) -> int | None: ...
    @property
    def shape(self) -> tuple[int, int] | None: ...
    @property
    def defect_rate(self) -> float: ...
    @property
    def limit_redundancy(self) -> float: ...
    def ranges(self, first: int, count: int) -> tuple[_Levels, _Levels]: ...
    def clamp(self, cells: ArrayLike, first: int = 0) -> _Levels: ...

@final
class BlockCode:
    @staticmethod
    def for_map(
        chip: DefectMap,
        name: str = "auto",
        *,
        correct: int | Literal["auto"] | None = None,
        block_bytes: int = 4096,
        plan_rate: float | None = None,
        sizing: _Sizing | None = None,
        drift_rate: float | None = None,
        drift_direction: _Direction | None = None,
        drift_matrix: _Path | ArrayLike | None = None,
        block_error_rate: float = 1e-12,
    ) -> BlockCode: ...
    @staticmethod
    def from_bytes(saved: bytes) -> BlockCode: ...
    def to_bytes(self) -> bytes: ...
    @property
    def name(self) -> str: ...
    @property
    def description(self) -> str: ...
    @property
    def levels(self) -> int: ...
    @property
    def block_bytes(self) -> int: ...
    @property
    def cells_per_block(self) -> int: ...
    @property
    def redundancy(self) -> float: ...
    @property
    def mask_redundancy(self) -> float: ...
    @property
    def correct(self) -> int: ...
    @property
    def correct_slips(self) -> int: ...
    def block_error_rate(
        self,
        *,
        drift_rate: float | None = None,
        drift_direction: _Direction | None = None,
        drift_matrix: _Path | ArrayLike | None = None,
    ) -> float: ...
    def encode(
        self, data: bytes | ArrayLike, low: ArrayLike | None = None, high: ArrayLike | None = None
    ) -> _Levels: ...
    def decode(self, cells: ArrayLike) -> bytes: ...

@final
class PaperCode:
    def __new__(
        cls,
        name: str,
        levels: int,
        length: int,
        masks: int,
        *,
        kind: _Kind = "floor",
        level: ArrayLike | None = None,
        matrix: ArrayLike | None = None,
        shift_store: Literal["marker", "plain", "digits", "implicit"] | None = None,
        correct: int = 0,
    ) -> PaperCode: ...
    @property
    def levels(self) -> int: ...
    @property
    def length(self) -> int: ...
    @property
    def messages(self) -> int: ...
    @property
    def redundancy(self) -> float: ...
    @property
    def description(self) -> str: ...
    def encode(
        self, message: int, low: ArrayLike | None = None, high: ArrayLike | None = None
    ) -> _Levels: ...
    def decode(self, cells: ArrayLike) -> int: ...

def bounds(
    levels: int,
    length: int,
    masks: int,
    *,
    kind: _Kind = "floor",
    level: ArrayLike | None = None,
    correct: int = 0,
) -> dict[str, Any]: ...
def capacity(levels: int, rate: float, level: int = 1) -> dict[str, Any]: ...
def plan(
    chip: DefectMap,
    *,
    size: int | None = None,
    plan_rate: float | None = None,
    correct: int | Literal["auto"] | None = None,
    sizing: _Sizing | None = None,
    drift_rate: float | None = None,
    drift_direction: _Direction | None = None,
    drift_matrix: _Path | ArrayLike | None = None,
    block_error_rate: float = 1e-12,
    layout: Literal["auto", "uniform"] = "auto",
    block_bytes: int = 4096,
) -> dict[str, Any]: ...
def lines(
    codes: _Code | Iterable[_Code],
    *,
    overhead_bits: int | None = None,
    line_bits: int = 512,
    variation: float = 0.25,
    lines_per_page: int = 64,
    trials: int = 2000,
    seed: int = 0,
    threads: int | None = None,
    plot: _Path | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> list[LineRow]: ...
def simulate(
    codes: _Code | Iterable[_Code] | None = None,
    *,
    chip: DefectMap | None = None,
    levels: int | None = None,
    defect_rate: float | Iterable[float] | None = None,
    defect_kind: _Kind | None = None,
    defect_level: int | None = None,
    plan_rate: float | None = None,
    sizing: _Sizing | Iterable[_Sizing] | None = None,
    layout: Literal["auto", "uniform"] = "auto",
    overhead_bits: int | None = None,
    check_bits: int = 64,
    correct: int | Literal["auto"] | Iterable[int | Literal["auto"]] | None = None,
    block_error_rate: float = 1e-12,
    drift_rate: float | Iterable[float] | None = None,
    drift_direction: Literal["down", "up", "both"] | None = None,
    drift_matrix: _Path | ArrayLike | None = None,
    block_bytes: int = 4096,
    blocks: int = 10000,
    seed: int = 0,
    threads: int | None = None,
    plot: _Path | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> list[SimulationRow]: ...
def run_command(words: Sequence[str], launcher: Sequence[str]) -> int: ...
