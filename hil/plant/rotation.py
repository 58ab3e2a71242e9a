"""The frequency of each AC island, and how far its phasors have turned against the nominal one."""

import cmath
import math

from hil.errors import InputError, located
from hil.grid.model import Grid
from hil.inputs.tables import key_path
from hil.plant.settings import PlantSettings
from hil.plant.topology import bus_in_service

FURTHEST_FROM_NOMINAL = 0.1
_WHOLE_TURN = 10**18  # in nanohertz times nanoseconds


def island_offsets_nhz(grid: Grid, nominal_hz: float, settings: PlantSettings) -> list[int]:
    """Each island's frequency less the nominal one. A trajectory has its own, so nothing is added unasked."""
    stated_hz = settings.frequency_hz
    offsets_nhz = [0 if settings.trajectory else _default_offset_nhz(island) for island in range(grid.ac.island_count)]
    named: dict[int, str] = {}
    for bus, frequency_hz in stated_hz.items():
        with located(key_path("plant", "frequency", bus)):
            island = int(grid.ac.island_of[bus_in_service(grid, bus)])
            other = named.setdefault(island, bus)
            if stated_hz[other] != frequency_hz:
                raise InputError(f'bus "{other}" is in the same island, which has one frequency; leave one out')
            if abs(frequency_hz / nominal_hz - 1) > FURTHEST_FROM_NOMINAL:
                raise InputError(
                    f"{frequency_hz:g} Hz is more than {FURTHEST_FROM_NOMINAL * 100:g} % from the nominal "
                    f'{nominal_hz:g} Hz; give the frequency itself, such as "{nominal_hz + 0.02:g} Hz"'
                )
        offsets_nhz[island] = round((frequency_hz - nominal_hz) * 1e9)
    return offsets_nhz


def turn(offset_nhz: int, t_ns: int, further_rad: float = 0.0) -> complex:
    """Whole turns are dropped in integers, so that the angle is as exact after decades as after a second."""
    return cmath.rect(1.0, math.tau * (offset_nhz * t_ns % _WHOLE_TURN / _WHOLE_TURN) + further_rad)


def _default_offset_nhz(island: int) -> int:
    """+20 mHz, -38.5 mHz, and on between 20 and 50 mHz either way; steps of the golden ratio never repeat."""
    size_uhz = 20_000 + 18_541 * island % 30_000
    return (-1 if island % 2 else 1) * size_uhz * 1000
