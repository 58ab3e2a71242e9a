"""Transformers of two and three windings, in all their unit codes.

PSS/E puts an ideal ratio between each winding's bus and the leakage impedances. These are in per unit of the winding's
own voltage, so the ratio alone carries them to the bus's base, and NOMV does not scale them.
"""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from hil.grid.elements import Branch, Bus
from hil.grid.psse.case import Case, stored_voltage
from hil.grid.psse.records import Record
from hil.grid.psse.sections import Block

Tables = dict[int, dict[float, complex]]  # table number -> ratio or angle -> factor on the impedance

_OPEN_WINDINGS = {0: (1, 2, 3), 1: (), 2: (2,), 3: (3,), 4: (1,)}  # by STAT
_MOST_RATIO = 10


def correction_tables(case: Case, blocks: list[Block]) -> Tables:
    tables: Tables = {}
    for block in blocks:
        first = block[0]
        case.claim(first, f"table {first.whole('I')}")
        points = [
            (record[f"T{n}"], factor)
            for record in block
            for n in range(1, 12)
            if (factor := complex(record.get(f"F{n}", 0), record.get(f"Im(F{n})", 0)))
        ]
        if not points or any(left[0] >= right[0] for left, right in pairwise(points)):
            raise first.mistake("a table needs points, in rising order of T")
        tables[first.whole("I")] = dict(points)
    return tables


def add_transformer(case: Case, block: Block, tables: Tables) -> None:
    head, impedances, *windings = block
    buses = [case.bus(head, key) for key in "IJK"[: len(windings)]]
    circuit = case.claim_circuit(head, "CKT", *(bus.name for bus in buses))
    name = ":".join((*(bus.name for bus in buses), circuit))
    if head["STAT"] and any(winding["COD"] > 0 for winding in windings):
        case.warn("Taps and phase shifts under automatic control stay where the file has them", name)

    ratios = [_ratio(head, winding, bus) for winding, bus in zip(windings, buses, strict=True)]
    factors = [_correction(winding, ratio, tables) for winding, ratio in zip(windings, ratios, strict=True)]
    shifts_rad = [math.radians(winding["ANG"]) for winding in windings]
    magnetising = _magnetising(case, block, buses[0])
    if len(windings) == 2:
        z = case.nonzero(_leakage(case, head, impedances, "1-2") * factors[0] * ratios[1] ** 2, name)
        ratio, closed = ratios[0] / ratios[1], bool(head.code("STAT", 0, 1))
        branch = Branch(buses[0].name, buses[1].name, z.real, z.imag, 0.0, ratio, shifts_rad[0], circuit, closed)
        case.branches.append(replace(branch, from_shunt=magnetising))
        return

    if head.get("ZCOD", 0) and any(winding["TAB"] for winding in windings):
        case.warn("Corrections of bus-to-bus impedances (ZCOD 1) are left out", name)
        factors = [1, 1, 1]
    z12, z23, z31 = (_leakage(case, head, impedances, pair) for pair in ("1-2", "2-3", "3-1"))
    legs = ((z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2)
    star, opened = "star-" + name.replace(":", "-"), _OPEN_WINDINGS[head.code("STAT", *_OPEN_WINDINGS)]
    for k, bus in enumerate(buses):
        z = case.nonzero(legs[k] * factors[k], f"{bus.name}:{star}")
        branch = Branch(bus.name, star, z.real, z.imag, 0.0, ratios[k], shifts_rad[k], circuit, k + 1 not in opened)
        case.branches.append(branch if k else replace(branch, from_shunt=magnetising))
    live = any(bus.in_service and k + 1 not in opened for k, bus in enumerate(buses))
    case.buses[star] = Bus(
        star, buses[0].base_kv, in_service=live, stored=stored_voltage(impedances, "VMSTAR", "ANSTAR")
    )


def _ratio(head: Record, winding: Record, bus: Bus) -> float:
    """In per unit of the bus's base voltage."""
    code = head.code("CW", 1, 2, 3)
    if code == 2:
        base_kv = _base_kv(winding, bus)
        ratio = winding.get("WINDV", base_kv) / base_kv
    else:
        ratio = winding.get("WINDV", 1) * (_nominal_pu(winding, bus) if code == 3 else 1)
    if not 1 / _MOST_RATIO <= ratio <= _MOST_RATIO:
        raise winding.mistake(f"WINDV makes a ratio of {ratio:.4g} pu at bus {bus.name}; check it against CW = {code}")
    return ratio


def _leakage(case: Case, head: Record, record: Record, pair: str) -> complex:
    """Between a pair of windings, on the system's power base."""
    code, r, x = head.code("CZ", 1, 2, 3), record[f"R{pair}"], record[f"X{pair}"]
    if code == 1:
        return complex(r, x)
    rating_mva = _rating_mva(case, record, pair)
    if code == 3:
        r /= rating_mva * 1e6
        if r > x:
            raise record.mistake(
                f"with CZ = 3, the load loss R{pair} makes {r:.4g} pu, more than the impedance X{pair}"
            )
        x = math.sqrt(max(0, x * x - r * r))
    return complex(r, x) * case.base_mva / rating_mva


def _magnetising(case: Case, block: Block, bus: Bus) -> complex:
    """At the bus of winding 1, on the system's bases."""
    head, impedances, winding = block[:3]
    if head.code("CM", 1, 2) == 1 or not (head["MAG1"] or head["MAG2"]):
        return complex(head["MAG1"], head["MAG2"])
    rating_mva = _rating_mva(case, impedances, "1-2")
    g, y = head.not_negative("MAG1") / (rating_mva * 1e6), head.not_negative("MAG2")
    if 0 < y < g:
        raise head.mistake(f"with CM = 2, the no-load loss MAG1 makes {g:.4g} pu, more than the exciting current MAG2")
    return complex(g, -math.sqrt(max(0, y * y - g * g))) * rating_mva / case.base_mva / _nominal_pu(winding, bus) ** 2


def _correction(winding: Record, ratio: float, tables: Tables) -> complex:
    if not winding["TAB"]:
        return 1
    if winding.whole("TAB") not in tables:
        raise winding.mistake(f"TAB is table {winding.whole('TAB')}, which is not in the impedance correction data")
    table = tables[winding.whole("TAB")]
    by_angle = min(table) < 0.5 or max(table) > 1.5
    return complex(np.interp(winding["ANG"] if by_angle else ratio, list(table), list(table.values())))


def _rating_mva(case: Case, impedances: Record, pair: str) -> float:
    return impedances.positive(f"SBASE{pair}") if f"SBASE{pair}" in impedances.values else case.base_mva


def _nominal_pu(winding: Record, bus: Bus) -> float:
    return winding["NOMV"] / _base_kv(winding, bus) if winding.not_negative("NOMV") else 1.0


def _base_kv(winding: Record, bus: Bus) -> float:
    if bus.base_kv is None:
        raise winding.mistake(f"the winding is given in kV, but bus {bus.name} has no base voltage; give it a BASKV")
    return bus.base_kv
