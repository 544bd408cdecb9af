"""What `simulate` and `lines` take and give."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, Protocol, TypedDict

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import ArrayLike, NDArray


class Codec(Protocol):
    """A code of your own, for `simulate`. An attribute `name` labels its rows."""

    @property
    def cells_per_block(self) -> int:
        """The cells that one block takes."""

    def encode(self, data: bytes, low: NDArray[np.uint8], high: NDArray[np.uint8], /) -> ArrayLike:
        """A level for each cell, which is then clamped to its range. May raise `CannotMask`."""

    def decode(self, cells: NDArray[np.uint8], /) -> bytes | ArrayLike:
        """The data, from the cells alone. May raise `Undecodable`."""


class SimulationRow(TypedDict):
    """One code under one set of settings. One that could not be sized has no blocks or figures."""

    code: str
    defect_rate: float
    code_redundancy: float | None
    limit_redundancy: float
    blocks: int
    failed: int
    failure_rate: float | None
    failure_low: float | None
    failure_high: float | None
    cannot_mask: int
    undecodable: int
    decoded_wrongly: int
    mask_redundancy: float | None
    cells_per_block: int | None
    description: str
    chosen: str
    overhead_bits: float | None
    check_bits: int | None
    correctable_cells: int | None
    correctable_slips: int | None
    block_error_rate: float | None
    error_rate: float
    drift_redundancy: float
    rungs: int | None
    combined_redundancy: float | None
    levels: int
    block_bytes: int
    defect_kind: str
    defect_level: int | None
    defects: str
    tile: int | None
    plan_rate: float | None
    sizing: str
    layout: str
    most_overhead_bits: int | None
    length: int | None
    masks: int | None
    correct: int | Literal["auto"]
    target_block_error_rate: float
    drift_rate: float | None
    drift_direction: str
    drift_matrix: str
    seed: int


class LineRow(TypedDict):
    """One code in the line experiment. Lives are medians, in units of a cell's mean endurance."""

    code: str
    overhead_bits: int
    mean_faults: float
    line_life: float
    page_life: float
    chosen: str
    description: str
