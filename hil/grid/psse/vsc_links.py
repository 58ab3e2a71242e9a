"""Links of two voltage-source converters. The scheduled DC voltage is the DC base."""

import math
from dataclasses import replace

from hil.grid.elements import Generator, Vsc
from hil.grid.psse.case import Case, stored_magnitude
from hil.grid.psse.generators import reactive_power
from hil.grid.psse.lcc_links import BLOCKED, add_dc_line
from hil.grid.psse.records import Record
from hil.grid.psse.sections import Block

_HOLDS_VOLTAGE, _HOLDS_POWER = 1, 2


def add_vsc_link(case: Case, block: Block) -> None:
    head, *ends = block
    name, types = case.claim_link(head), [end.code("TYPE", 0, _HOLDS_VOLTAGE, _HOLDS_POWER) for end in ends]
    if not (head.code("MDC", 0, 1) and all(types) and all(case.bus(end, "IBUS").in_service for end in ends)):
        case.warn(BLOCKED, name)
        return
    if types[0] == types[1]:
        raise head.mistake("exactly one of its converters must hold the DC voltage, with TYPE = 1")
    holder, follower = ends if types[0] == _HOLDS_VOLTAGE else ends[::-1]
    base_kv, line_ohm = holder.positive("DCSET"), head.not_negative("RDC")
    current_ka = _scheduled_current(head, follower, base_kv)
    if any(end["BLOSS"] for end in ends):
        case.warn("VSC losses stay at their value for the scheduled DC current", name)
    if any(end["SMAX"] or end["IMAX"] or min(end["MAXQ"], -end["MINQ"]) < 9999 for end in ends):
        case.warn("The limits of VSCs (SMAX, IMAX, MAXQ, MINQ) are not enforced", name)

    names = f"{name}.1", f"{name}.2"
    dc_buses = add_dc_line(case, name, names, base_kv, line_ohm * case.base_mva / base_kv**2)
    for end, own_name, dc_bus in zip(ends, names, dc_buses, strict=True):
        loss = _loss_mw(end, current_ka) / case.base_mva
        vsc = Vsc(own_name, case.bus(end, "IBUS").name, dc_bus, "voltage", loss_a=loss)
        if end is follower:
            p = end["DCSET"] / case.base_mva
            vsc = replace(vsc, control="power", p=p)
        else:
            p = -base_kv * current_ka / case.base_mva - loss
        case.vscs.append(_with_ac_control(case, vsc, end, p))


def _with_ac_control(case: Case, vsc: Vsc, record: Record, p: float) -> Vsc:
    if record.code("MODE", 1, 2) == 2:
        if q := reactive_power(p, record, "ACSET"):
            case.warn("VSCs at a fixed power factor keep the reactive power of their scheduled flow", vsc.name)
        return replace(vsc, q=q)
    sources: list[Generator | Vsc] = [*case.generators, *case.vscs]
    if any(source.bus == vsc.bus and source.voltage for source in sources):
        case.warn("VSCs give no reactive power at a bus whose voltage is already held", vsc.name)
        return vsc
    if case.regulated_bus(record, "IBUS", "VSREG").name != vsc.bus:
        case.warn("VSCs that regulate a remote bus hold their own at its stored voltage instead", vsc.name)
        return replace(vsc, voltage=stored_magnitude(case.buses[vsc.bus]))
    return replace(vsc, voltage=record.positive("ACSET"))


def _scheduled_current(head: Record, follower: Record, held_kv: float) -> float:
    """In kA, toward the converter that holds the power. Its loss depends on the current, so iterate."""
    current_ka = 0.0
    for _ in range(50):
        taken_mw = follower["DCSET"] + _loss_mw(follower, current_ka)
        discriminant = held_kv**2 - 4 * head["RDC"] * taken_mw
        if discriminant < 0:
            break
        last_ka, current_ka = current_ka, 2 * taken_mw / (held_kv + math.sqrt(discriminant))
        if math.isclose(current_ka, last_ka, rel_tol=1e-13):
            return current_ka
    raise head.mistake(f"the link cannot carry {follower['DCSET']:g} MW at {held_kv:g} kV; check RDC and the losses")


def _loss_mw(converter: Record, current_ka: float) -> float:
    """ALOSS and MINLOSS are in kW, and BLOSS in kW for each DC amp."""
    linear_mw = converter.not_negative("ALOSS") / 1e3 + converter.not_negative("BLOSS") * abs(current_ka)
    return max(linear_mw, converter["MINLOSS"] / 1e3)
