"""The layout of the power flow's variables, which its equations share."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.grid.arrays import Complexes, Floats, Ints
from hil.grid.model import Grid

Entries = list[tuple[Ints, Ints, Floats]]
"""Rows, columns and values of a Jacobian. Those that fall on one place add up."""


class Blocks(NamedTuple):
    """Views of one vector: of variables, of the equation paired with each, or of their positions."""

    angle: NDArray[Any]  # the balance of active power at each AC bus
    magnitude: NDArray[Any]  # of reactive power
    vdc: NDArray[Any]  # of current at each DC bus
    cos: NDArray[Any]  # each LCC's DC voltage
    idc: NDArray[Any]  # its control
    p: NDArray[Any]  # each VSC's control of active power
    q: NDArray[Any]  # and of reactive power


def block_slices(grid: Grid) -> list[slice]:
    ac, lccs, vscs = len(grid.buses), len(grid.lccs), len(grid.vscs)
    ends = np.cumsum([ac, ac, len(grid.dc_buses), lccs, lccs, vscs, vscs]).tolist()
    return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]


def power_entries(at: Blocks, buses: Ints, columns: Ints, slopes: Complexes) -> Entries:
    """The slopes of the complex power that leaves those buses."""
    return [(at.angle[buses], columns, slopes.real), (at.magnitude[buses], columns, slopes.imag)]
