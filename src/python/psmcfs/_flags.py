"""The commands' flags, as keywords. A size or a rate may be a number, or text such as "64M"."""

import os
from collections.abc import Sequence
from typing import Literal, TypedDict

from ._native import DefectMap

AnyPath = str | os.PathLike[str]
Size = int | str
Rate = float | str


class DefectFlags(TypedDict, total=False):
    defects: AnyPath | DefectMap
    tile: Size
    array: str | tuple[int, int]
    defects_format: Literal["csv", "grid", "badblocks", "ddrescue"]
    defects_block_size: Size
    defect_rate: Rate
    defect_kind: Literal["floor", "ceiling", "stuck", "mixed"]
    defect_level: int
    seed: int


class FormatFlags(DefectFlags, total=False):
    levels: int
    code: str
    plan_rate: Rate
    correct: int | Literal["auto"]
    layout: Literal["auto", "uniform"]
    sizing: Literal["guarantee", "trial"]
    drift_rate: Rate
    drift_direction: Literal["down", "up", "both"]
    drift_matrix: AnyPath
    block_error_rate: Rate
    block_device: bool
    endurance: int
    spare: Rate
    force: bool


class BlockFlags(TypedDict, total=False):
    at: AnyPath
    offset: Size


class AddDefectsFlags(DefectFlags, BlockFlags, total=False):
    pass


class DriftFlags(BlockFlags, total=False):
    direction: Literal["down", "up", "both"]
    matrix: AnyPath
    seed: int


class FaultFlags(TypedDict, total=False):
    offset: Size
    length: Size
    after: int
    count: int
    rate: Rate
    seed: int
    errno: int | str
    bits: int
    on: str | Sequence[str]
    time: str
    drop: bool


class CrashFlags(TypedDict, total=False):
    setup: str
    model: Literal["weak", "ext4", "kill"]
    block_device: bool
    size: Size
    max_states: int
    seed: int
    jobs: int
    output: AnyPath
    check_timeout: float
