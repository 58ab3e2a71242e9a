"""Turn the sections of a RAW file into a grid, and name what is left out."""

from pathlib import Path

from hil.errors import located
from hil.grid.model import Grid
from hil.grid.psse import network
from hil.grid.psse.case import Case
from hil.grid.psse.generators import add_generators
from hil.grid.psse.lcc_links import add_multi_terminal_link, add_two_terminal_link
from hil.grid.psse.records import Record
from hil.grid.psse.sections import read_sections
from hil.grid.psse.transformers import add_transformer, correction_tables
from hil.grid.psse.vsc_links import add_vsc_link
from hil.inputs.text import read_text

_ONE_LINE = {
    "bus": network.add_bus,
    "load": network.add_load,
    "fixed shunt": network.add_fixed_shunt,
    "branch": network.add_line,
    "switching device": network.add_switching_device,
    "switched shunt": network.add_switched_shunt,
}
_LINKS = {
    "two-terminal DC": add_two_terminal_link,
    "VSC DC": add_vsc_link,
    "multi-terminal DC": add_multi_terminal_link,
}


def read_raw(path: Path) -> Grid:
    text = read_text(path)
    with located(str(path)):
        header, sections = read_sections(text)
        records = {kind: [block[0] for block in blocks] for kind, blocks in sections.items()}
        case = Case(header)
        for kind, add in _ONE_LINE.items():
            for record in records[kind]:
                add(case, record)
        add_generators(case, records["generator"], records["bus"])
        tables = correction_tables(case, sections["impedance correction"])
        for block in sections["transformer"]:
            add_transformer(case, block, tables)
        for kind, add_link in _LINKS.items():
            for block in sections[kind]:
                add_link(case, block)
        _warn_of_the_rest(case, records)
    return case.grid(path.stem)


def _warn_of_the_rest(case: Case, records: dict[str, list[Record]]) -> None:
    """Zones, owners, transfers and multi-section groupings are bookkeeping, and need no word."""
    for area in records["area"]:
        if area["ISW"] and len(records["area"]) > 1:
            case.warn("Interchange is not controlled, in areas", area.name("I"))
    for device in records["FACTS"]:
        if device["MODE"]:
            case.warn("FACTS devices are left out, with any series path through them", device.name("NAME"))
    for device in records["GNE"]:
        case.warn("GNE devices are left out", device.name("NAME"))
    for machine in records["induction machine"]:
        if machine["STAT"]:
            case.warn("Induction machines are left out, at buses", machine.name("I"))
    for substation in records["substation"]:
        case.warn(
            "Node-breaker data is left out, so no open breaker splits a bus, in substations", substation.name("IS")
        )
