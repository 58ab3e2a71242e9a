"""Read a case from its file, or from the two files of its AC and DC parts."""

import re
from dataclasses import replace
from pathlib import Path

from hil.errors import InputError, located, quoted
from hil.grid.matpower.ac import ac_grid
from hil.grid.matpower.dc import with_dc_part
from hil.grid.matpower.script import follow_script
from hil.grid.matpower.tables import Case
from hil.grid.model import Grid
from hil.inputs.text import read_text

_DC_FIELDS = {"baseMVAac", "baseMVAdc", "dcpol", "busdc", "convdc", "branchdc"}
_READ = {"baseMVA", "bus", "gen", "branch", "dcline", *_DC_FIELDS}
# Labels, and the costs, limits and candidates of an optimisation.
_NO_PHYSICS = re.compile(
    r"version|name|source_\w+|areas|gentype|genfuel|\w*(cost|_names?|_currents|_ne)|ne_\w+"
    r"|reserves|if|softlims|[AlNuH]|Cw|fparm|z[0lu]|order|et|success|iterations"
)
_PART = re.compile(r"[_-]?(ac|dc)_?part", re.IGNORECASE)
_OTHER_PART = str.maketrans("adAD", "daDA")


def read_matpower(path: Path, dc_path: Path | None = None) -> Grid:
    """Without `dc_path`, a file named like "x_acpart.m" or "x_dcpart.m" is read with the other of the two."""
    case, warnings = _read_case(path)
    dc_case, sibling, name = case if _has_dc(case) else None, _sibling(path), path.stem
    if dc_case and not case.fields.keys() & {"baseMVA", "bus"}:
        if dc_path or not (sibling and sibling.is_file()):
            naming = f" as {sibling.name}" if sibling else ", and name the two X_acpart.m and X_dcpart.m"
            raise InputError(
                f"{path}: this is the DC part of a case, and the AC part, with the bus, gen and branch tables, "
                f"is missing; put it beside this file{naming}"
            )
        return read_matpower(sibling, path)
    if dc_case and dc_path:
        raise InputError(f"{path}: it has DC tables of its own, so it cannot take those of {dc_path}")
    if sibling and not dc_case and not dc_path:
        if sibling.is_file():
            dc_path = sibling
        else:
            warnings.append(f"{sibling.name} is not beside {path.name}, so the grid has no DC part")
    if dc_path:
        dc_case, dc_warnings = _read_case(dc_path)
        name, warnings = _PART.sub("", name) or name, warnings + dc_warnings

    grid = ac_grid(case, name)
    if dc_case:
        grid = with_dc_part(grid, dc_case)
    return replace(grid, warnings=(*warnings, *grid.warnings))


def _read_case(path: Path) -> tuple[Case, list[str]]:
    text = read_text(path)
    with located(str(path)):
        returned = follow_script(text)
    case = Case(str(path), returned.fields, last_line=text.count("\n", 0, -1) + 1)
    unread = [
        name
        for name, value in case.fields.items()
        if name not in _READ
        and not _NO_PHYSICS.fullmatch(name.partition(".")[0])
        and (isinstance(value, InputError) or value.values.size)
    ]
    if unread:
        returned.warnings.append(f"these fields of {path.name} are not modelled: {quoted(unread)}")
    return case, returned.warnings


def _has_dc(case: Case) -> bool:
    return not _DC_FIELDS.isdisjoint(case.fields)


def _sibling(path: Path) -> Path | None:
    if not (part := _PART.search(path.name)):
        return None
    return path.with_name(path.name[: part.start(1)] + part[1].translate(_OTHER_PART) + path.name[part.end(1) :])
