"""What `simulate` takes and gives."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol, TypedDict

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
    """One code at one defect rate. A code that could not be sized has no blocks and no figures."""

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
