"""Two-terminal and multi-terminal links of line-commutated converters.

The work is in kV, kA, MW and ohms, and the scheduled voltage is the DC base. The model's converter has no resistance,
so that of its transformers joins the DC network, and its order is moved to behind that resistance.
"""

import math
from dataclasses import replace
from typing import Literal

from hil.grid.elements import DcBus, DcLine, Lcc
from hil.grid.psse.case import Case, stored_magnitude
from hil.grid.psse.records import Record
from hil.grid.psse.sections import Block

BLOCKED = "DC links that are blocked, or have a converter or its bus out of service, are left out"


def add_two_terminal_link(case: Case, block: Block) -> None:
    head, sending, receiving = block
    name = case.claim_link(head)
    if not _is_running(case, name, head, block[1:]):
        return
    base_kv = head.positive("VSCHD")
    base_ohm, base_ka = base_kv**2 / case.base_mva, case.base_mva / base_kv
    rectifier = _converter(case, sending, f"{name}.rec", "rectifier", base_kv)
    inverter = _converter(case, receiving, f"{name}.inv", "inverter", base_kv)
    line_ohm, sending_ohm, receiving_ohm = head.not_negative("RDC"), _resistance(sending), _resistance(receiving)
    loop_ohm = line_ohm + sending_ohm + receiving_ohm
    if sending_ohm or receiving_ohm:
        case.warn("Commutating resistance is part of the DC line, so DC voltages are those behind it", name)

    # The inverter's DC voltage is no_load_kv - slope_ohm · I, whether it holds VSCHD or its least extinction angle.
    no_load_kv, slope_ohm = base_kv, head["RCOMP"]
    current_ka = _scheduled_current(head, no_load_kv, slope_ohm)
    gamma_rad = _least_angle(receiving)
    ideal_kv = 3 * math.sqrt(2) / math.pi * inverter.bridges * inverter.ratio * base_kv
    at_gamma_kv = ideal_kv * stored_magnitude(case.buses[inverter.bus]) * math.cos(gamma_rad)
    at_gamma_ohm = 3 / math.pi * inverter.bridges * receiving["XC"] - receiving_ohm
    out_of_reach = at_gamma_kv - at_gamma_ohm * current_ka < no_load_kv - slope_ohm * current_ka
    if holds_gamma := out_of_reach or receiving["ANMX"] == receiving["ANMN"]:
        case.warn("Inverters hold their least extinction angle, not VSCHD", name)
        no_load_kv, slope_ohm = at_gamma_kv, at_gamma_ohm
        current_ka = _scheduled_current(head, no_load_kv, slope_ohm)
    inverter_kv = no_load_kv - (slope_ohm + receiving_ohm) * current_ka
    if inverter_kv <= 0:
        raise head.mistake(f"at SETVL the inverter is left with {inverter_kv:.4g} kV; check SETVL, VSCHD and RCOMP")

    if head["MDC"] == 1:
        power_mw = (inverter_kv + loop_ohm * current_ka) * current_ka
        rectifier = replace(rectifier, control="power", order=power_mw / case.base_mva)
    else:
        rectifier = replace(rectifier, control="current", order=current_ka / base_ka)
    if holds_gamma:
        inverter = replace(inverter, control="angle", order=gamma_rad)
    else:
        inverter = replace(inverter, control="voltage", order=inverter_kv / base_kv)
    if head["RCOMP"] or (head["MDC"] == 1 and head["SETVL"] < 0):
        case.warn("Compounding and power orders at the inverter are met at the scheduled current only", name)
    ends = add_dc_line(case, name, (rectifier.name, inverter.name), base_kv, loop_ohm / base_ohm)
    case.lccs += [replace(rectifier, dc_bus=ends[0], margin=_margin(head, "DELTI")), replace(inverter, dc_bus=ends[1])]


def add_dc_line(case: Case, link: str, ends: tuple[str, str], base_kv: float, r: float) -> tuple[str, str]:
    """The DC buses of a link's two converters. Back to back, they share one."""
    if not r:
        case.dc_buses.append(DcBus(f"{link}.dc", base_kv))
        return f"{link}.dc", f"{link}.dc"
    case.dc_buses += [DcBus(end, base_kv) for end in ends]
    case.dc_lines.append(DcLine(*ends, r))
    return ends


def add_multi_terminal_link(case: Case, block: Block) -> None:
    head, name = block[0], case.claim_link(block[0])
    converters, nodes, lines = (
        [record for record in block if record.kind == f"multi-terminal {part}"] for part in ("converter", "bus", "link")
    )
    if not _is_running(case, name, head, converters):
        return
    if head["VCONVN"] or any(node["IDC2"] for node in nodes) or any(each["CNVCOD"] < 0 for each in converters):
        raise head.mistake(
            "a negative pole, or a converter between two DC buses (IDC2), is not modelled; "
            "write each pole as a link of its own with earth return, or block the link with MDC = 0"
        )
    holder = next((each for each in converters if each["IP"] == head["VCONV"]), None)
    if holder is None:
        raise head.mistake(f"VCONV is bus {head.whole('VCONV')}, which has none of the link's converters")
    base_kv = holder.positive("SETVL")
    base_ohm, base_ka = base_kv**2 / case.base_mva, case.base_mva / base_kv
    dc_bus_at = _add_dc_network(case, name, nodes, lines, base_kv)
    case.warn("Multi-terminal links do not share out a cut in their orders by DCPF", name)

    per_setvl = 1 / case.base_mva if head["MDC"] == 1 else 1e-3 / base_ka
    surplus = sum(each["SETVL"] * per_setvl for each in converters if each is not holder)
    for record in converters:
        bus, sent = case.bus(record, "IP").name, record["SETVL"] * per_setvl
        case.claim(record, f'a converter of "{name}" at bus {bus}')
        if bus not in dc_bus_at:
            raise record.mistake(f"no DC bus of the link names bus {bus} as its IB")
        role: Literal["rectifier", "inverter"] = "inverter" if record is holder or sent < 0 else "rectifier"
        lcc = _converter(case, record, f"{name}.{bus}", role, base_kv)
        lcc, r = replace(lcc, dc_bus=dc_bus_at[bus], margin=_margin(record, "MARG")), _resistance(record) / base_ohm
        if r:
            case.warn("Losses in commutating resistance enter the orders as at the scheduled DC voltage", name)
            case.dc_buses.append(DcBus(f"{lcc.name}.valves", base_kv))
            case.dc_lines.append(DcLine(f"{lcc.name}.valves", lcc.dc_bus, r))
            lcc = replace(lcc, dc_bus=f"{lcc.name}.valves")
        if record is holder:
            case.lccs.append(replace(lcc, control="voltage", order=1 - r * surplus))
        elif head["MDC"] == 1:
            case.lccs.append(replace(lcc, control="power", order=abs(sent + r * sent**2)))
        else:
            case.lccs.append(replace(lcc, control="current", order=abs(sent)))


def _add_dc_network(case: Case, link: str, nodes: Block, lines: Block, base_kv: float) -> dict[str, str]:
    """Returns the DC bus that belongs to each converter's AC bus."""
    names = {node.whole("IDC"): f"{link}.dc{node.whole('IDC')}" for node in nodes}
    for node in nodes:
        case.claim(node, f"DC bus {names[node.whole('IDC')]}")
    case.dc_buses += [DcBus(name, base_kv) for name in names.values()]
    for line in lines:
        numbers = abs(line.whole("IDC")), abs(line.whole("JDC"))
        if missing := set(numbers) - set(names):
            raise line.mistake(f"the link has no DC bus {min(missing)}")
        start, end = (names[number] for number in numbers)
        circuit = case.claim_circuit(line, "DCCKT", start, end)
        case.dc_lines.append(DcLine(start, end, line.positive("RDC") * case.base_mva / base_kv**2, circuit))
    return {str(node.whole("IB")): names[node.whole("IDC")] for node in nodes}


def _is_running(case: Case, name: str, head: Record, converters: Block) -> bool:
    if not head.code("MDC", 0, 1, 2) or not all(case.bus(record, "IP").in_service for record in converters):
        case.warn(BLOCKED, name)
        return False
    if head["MDC"] == 1 and head["VCMOD"]:
        case.warn("DC links do not change from power to current control below VCMOD", name)
    if any(record["TMX"] != record["TMN"] for record in converters):
        case.warn("Converter taps stay where the file has them, so angles may leave ANMN to ANMX", name)
    return True


def _converter(case: Case, record: Record, name: str, role: Literal["rectifier", "inverter"], base_kv: float) -> Lcc:
    if record.get("XCAP", 0):
        raise record.mistake("a capacitor-commutated converter (XCAP) is not modelled; block the link with MDC = 0")
    if record.get("IC", 0) not in (0, record["IP"]):
        case.warn("Converters measure their angle at their own bus, not at the bus IC", name)
    ratio = record.positive("EBAS") * record.positive("TR") / record.positive("TAP") / base_kv
    x = record.not_negative("XC") * case.base_mva / base_kv**2
    bus, bridges = case.bus(record, "IP").name, int(record.positive("NB"))
    return Lcc(name, role, bus, name, ratio, x, bridges, alpha_min_rad=_least_angle(record))


def _scheduled_current(head: Record, no_load_kv: float, slope_ohm: float) -> float:
    """In kA. A positive power order holds at the rectifier, and a negative one at the inverter."""
    if head["MDC"] == 2:
        return head.not_negative("SETVL") / 1e3
    power_mw, rise_ohm = abs(head["SETVL"]), (head["RDC"] if head["SETVL"] > 0 else 0) - slope_ohm
    discriminant = no_load_kv**2 + 4 * rise_ohm * power_mw
    if discriminant <= 0:
        raise head.mistake(f"the link cannot carry {power_mw:g} MW at {no_load_kv:.4g} kV; check SETVL and VSCHD")
    return 2 * power_mw / (no_load_kv + math.sqrt(discriminant))


def _resistance(converter: Record) -> float:
    """Two phases of each bridge conduct at a time."""
    return 2 * converter["NB"] * converter.not_negative("RC")


def _least_angle(converter: Record) -> float:
    if not 0 <= converter["ANMN"] < 90:
        raise converter.mistake(f"ANMN is {converter['ANMN']:g}, but must lie between 0 and 90 degrees")
    return math.radians(converter["ANMN"])


def _margin(record: Record, key: str) -> float:
    if not 0 <= record[key] < 1:
        raise record.mistake(f"{key} is {record[key]:g}, but as a share of the order it must lie between 0 and 1")
    return record[key]
