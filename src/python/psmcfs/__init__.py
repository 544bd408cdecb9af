"""Codes that mask partially stuck-at memory cells, on your own defect maps.

>>> import psmcfs
>>> chip = psmcfs.DefectMap.generated(levels=4, rate=0.01)
>>> code = psmcfs.BlockCode.for_map(chip, "auto")
>>> low, high = chip.ranges(0, code.cells_per_block)
>>> cells = code.encode(bytes(4096), low, high)
>>> code.decode(chip.clamp(cells)) == bytes(4096)
True
"""

from ._command import CommandError
from ._crashes import CrashReport, Finding, Operation, crash_test
from ._images import Fault, Image, Mount
from ._native import (
    VERSION,
    BlockCode,
    CannotMask,
    CannotServe,
    DefectMap,
    PaperCode,
    Undecodable,
    bounds,
    capacity,
    lines,
    plan,
    simulate,
)
from ._types import Codec, LineRow, SimulationRow

__version__ = VERSION
__all__ = [
    "BlockCode",
    "CannotMask",
    "CannotServe",
    "Codec",
    "CommandError",
    "CrashReport",
    "DefectMap",
    "Fault",
    "Finding",
    "Image",
    "LineRow",
    "Mount",
    "Operation",
    "PaperCode",
    "SimulationRow",
    "Undecodable",
    "bounds",
    "capacity",
    "crash_test",
    "lines",
    "plan",
    "simulate",
]
