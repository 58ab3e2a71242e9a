"""Add the DC tables of MatACDC or PowerModelsACDC to a grid. docs/grids/matpower.md lists where they differ."""

import math
from dataclasses import replace

import numpy as np

from hil.errors import quoted
from hil.grid.arrays import Bools, Floats, Ints
from hil.grid.elements import DcBus, DcLine, Load, Vsc, VscControl
from hil.grid.matpower.ac import STATUSES
from hil.grid.matpower.tables import Case
from hil.grid.model import Grid
from hil.grid.vsc import with_station_buses

_RATINGS = "basekVac Vmmax Vmmin Imax status LossA LossB LossCrec LossCinv droop Pdcset Vdcset dVdcset"
_MATACDC_BUS = "busdc_i busac_i grid Pdc Vdc basekVdc"
_MATACDC_CONVERTER = f"busdc_i type_dc type_ac P_g Q_g Vtar rtf xtf bf rc xc {_RATINGS}"
_POWERMODELS_BUS = "busdc_i grid Pdc Vdc basekVdc"
_POWERMODELS_BUS_WIDTH = 8
_POWERMODELS_CONVERTER = (
    f"busdc_i busac_i type_dc type_ac P_g Q_g islcc Vtar rtf xtf transformer tm bf filter rc xc reactor {_RATINGS}"
)
_BRANCH = "fbusdc tbusdc r l c rateA rateB rateC status"
_CONTROLS: dict[int, VscControl] = {1: "power", 2: "voltage", 3: "droop"}


def with_dc_part(grid: Grid, case: Case) -> Grid:
    reader = _Reader(grid, case)
    grid = replace(grid, dc_buses=reader.buses, dc_lines=reader.lines(), dc_loads=reader.loads())
    converters = reader.with_one_ac_holder(reader.with_dc_holders(reader.converters(), grid))
    stations = [with_station_buses(vsc, grid.buses[grid.bus_index[vsc.bus]]) for vsc in converters]
    return replace(
        grid,
        buses=grid.buses + tuple(bus for _, inner in stations for bus in inner),
        vscs=tuple(vsc for vsc, _ in stations),
        warnings=grid.warnings + tuple(reader.warnings),
    )


class _Reader:
    def __init__(self, grid: Grid, case: Case) -> None:
        self._grid, self._case = grid, case
        narrow = case.matrix("busdc").values.shape[1] == _POWERMODELS_BUS_WIDTH
        self._bus = case.named_table("busdc", _POWERMODELS_BUS if narrow else _MATACDC_BUS)
        self._matacdc = self._bus.has("busac_i")
        self._converter = case.named_table("convdc", _MATACDC_CONVERTER if self._matacdc else _POWERMODELS_CONVERTER)
        self._matacdc &= not self._converter.has("busac_i")
        self._numbers = self._bus.numbers("busdc_i")
        self._bus.require(self._bus["basekVdc"] >= 0, "basekVdc", "it must be positive, or 0 if it is not known")
        rows = zip(self._numbers, self._bus["basekVdc"].tolist(), strict=True)
        self.buses = tuple(DcBus(f"d{number}", kv or None, case.poles()) for number, kv in rows)
        self.warnings: list[str] = []

    def loads(self) -> tuple[Load, ...]:
        if self._matacdc:  # there Pdc is a result
            return ()
        powers = (self._bus.get("Pdc", 0) / self._grid.base_mva).tolist()
        return tuple(Load(bus.name, p) for bus, p in zip(self.buses, powers, strict=True) if p)

    def lines(self) -> tuple[DcLine, ...]:
        table, kv = self._case.named_table("branchdc", _BRANCH), self._bus["basekVdc"]
        start, end = (table.rows_among(self._numbers, column, "DC bus") for column in ("fbusdc", "tbusdc"))
        table.require(start != end, "tbusdc", "that is the bus at its other end too")
        table.require(kv[start] == kv[end], "tbusdc", "its basekVdc differs from that of the other end")
        table.require(table["r"] > 1e-15, "r", "it must be positive; put back-to-back converters on one DC bus")
        r, closed = table["r"] * self._rebase("baseMVAdc"), table.codes("status", STATUSES) == 1
        rows = zip(start, end, r.tolist(), closed.tolist(), strict=True)
        return tuple(DcLine(self.buses[f].name, self.buses[t].name, each, in_service=on) for f, t, each, on in rows)

    def converters(self) -> list[Vsc]:
        table, base_mva = self._converter, self._grid.base_mva
        dc_bus = table.rows_among(self._numbers, "busdc_i", "DC bus")
        ac_bus = self._ac_buses(dc_bus)
        live = (table.codes("status", STATUSES) == 1) & np.array([self._grid.buses[i].in_service for i in ac_bus], bool)
        table.require(
            (table.get("islcc", 0) == 0) | ~live,
            "islcc",
            "an LCC cannot be modelled from this table, which has no bridges, valve voltage or firing angles",
        )
        kinds = table.codes("type_dc", _CONTROLS)
        droops = live & (kinds == 3)
        holds_ac = table.codes("type_ac", {1: "reactive power", 2: "voltage"}) == 2
        table.require((table["Vtar"] > 0) | ~holds_ac | ~live, "Vtar", "a held voltage must be positive")
        table.require((table.get("tm", 1) > 0) | ~live, "tm", "it must be positive")
        if droops.any():
            table.require((table["droop"] > 0) | ~droops, "droop", "it must be positive")
        self._warn(droops & (table.get("dVdcset", 0) != 0), "the dead band of the droop is not modelled")

        rebase = self._rebase("baseMVAac")
        transformer = (table["rtf"] + 1j * table["xtf"]) * rebase * (table.get("transformer", 1) != 0)
        figures = {
            "p": np.where(droops, table["Pdcset"] if droops.any() else 0, table["P_g"]) / base_mva,
            "q": np.where(holds_ac, 0, table["Q_g"]) / base_mva,
            "vdc": self._dc_voltages(dc_bus, droops),
            "droop": droops * table.get("droop", 0) * (base_mva if self._matacdc else 1),
            "voltage": np.where(holds_ac, table["Vtar"].astype(object), np.array(None)),
            "transformer": transformer,
            "ratio": np.where(transformer != 0, table.get("tm", 1), 1),
            "filter_b": table["bf"] / rebase * (table.get("filter", 1) != 0),
            "reactor": (table["rc"] + 1j * table["xc"]) * rebase * (table.get("reactor", 1) != 0),
            **self._losses(live),
        }
        return [
            Vsc(
                _name(row),
                self._grid.buses[ac_bus[row]].name,
                self.buses[dc_bus[row]].name,
                _CONTROLS[kinds[row]],
                **{key: column.item(row) for key, column in figures.items()},
            )
            for row in np.flatnonzero(live).tolist()
        ]

    def with_dc_holders(self, converters: list[Vsc], grid: Grid) -> list[Vsc]:
        """Cases meant for an optimal power flow often leave the DC voltage to no converter, or to several."""
        networks: dict[int, list[Vsc]] = {}
        for vsc in converters:
            networks.setdefault(grid.dc.island_of[grid.dc_bus_index[vsc.dc_bus]], []).append(vsc)
        changed: dict[str, VscControl] = {}
        for members in networks.values():
            slacks = [vsc.name for vsc in members if vsc.control == "voltage"]
            if all(vsc.control == "power" for vsc in members):
                changed[members[0].name] = "voltage"
                self.warnings.append(
                    f'no converter holds the DC voltage at "{members[0].dc_bus}", so "{members[0].name}" holds it '
                    "and gives up its power order; to choose another, set its type_dc to 2"
                )
            elif self._matacdc and slacks[1:]:
                changed |= dict.fromkeys(slacks[1:], "power")
                self.warnings.append(
                    f'as in MatACDC, "{slacks[0]}" alone holds the DC voltage, not {quoted(slacks[1:])}'
                )
        return [replace(vsc, control=changed.get(vsc.name, vsc.control)) for vsc in converters]

    def with_one_ac_holder(self, converters: list[Vsc]) -> list[Vsc]:
        holders = {each.bus: "" for each in self._grid.generators if each.in_service and each.voltage}
        yielding = [vsc.name for vsc in converters if vsc.voltage and holders.setdefault(vsc.bus, vsc.name) != vsc.name]
        if yielding:
            self.warnings.append(
                f"as in MatACDC, a converter holds Q = 0 where another source holds the voltage: {quoted(yielding, 6)}"
            )
        return [replace(vsc, voltage=None) if vsc.name in yielding else vsc for vsc in converters]

    def _ac_buses(self, dc_bus: Ints) -> Ints:
        numbers = np.array([int(bus.name) for bus in self._grid.buses])
        if not self._matacdc:
            return self._converter.rows_among(numbers, "busac_i", "AC bus")
        unused = ~np.isin(np.arange(len(self._bus)), dc_bus)
        self._bus.require(np.isin(self._bus["busac_i"], numbers) | unused, "busac_i", "there is no such AC bus")
        return np.array(
            [self._grid.bus_index[f"{number:.0f}"] for number in abs(self._bus["busac_i"][dc_bus])], np.int64
        )

    def _dc_voltages(self, dc_bus: Ints, droops: Bools) -> Floats:
        """A slack holds its bus's Vdc in MatACDC, and its own Vdcset in PowerModelsACDC."""
        table = self._converter
        if self._matacdc:
            self._bus.require(self._bus["Vdc"] > 0, "Vdc", "it must be positive")
        own = droops | ((table["type_dc"] == 2) & (not self._matacdc))
        if own.any():
            table.require((table["Vdcset"] > 0) | ~own, "Vdcset", "it must be positive")
        at_bus = self._bus["Vdc"][dc_bus]
        return np.where(own, table.get("Vdcset", 1), np.where(at_bus > 0, at_bus, 1))

    def _losses(self, live: Bools) -> dict[str, Floats]:
        """The file's are in MW, kV and Ω, for a line current in kA."""
        table, base_mva = self._converter, self._grid.base_mva
        table.require(table["basekVac"] > 1e-15, "basekVac", "it must be positive")
        base_ka = base_mva / (math.sqrt(3) * table["basekVac"])
        named_rec, named_inv = (table[column] * base_ka**2 / base_mva for column in ("LossCrec", "LossCinv"))
        self._warn(
            live & (named_rec != named_inv),
            "as in MatACDC's code, LossCrec applies while feeding the AC grid and LossCinv while drawing from it"
            if self._matacdc
            else "as in PowerModelsACDC, LossCinv applies in both directions and LossCrec is not used",
        )
        return {
            "loss_a": table["LossA"] / base_mva,
            "loss_b": table["LossB"] * base_ka / base_mva,
            "loss_c_rectifying": named_inv,
            "loss_c_inverting": named_rec if self._matacdc else named_inv,
        }

    def _rebase(self, base: str) -> float:
        """The factor that brings an impedance from one of MatACDC's own bases to the grid's."""
        return self._grid.base_mva / self._case.base_mva(base) if base in self._case.fields else 1.0

    def _warn(self, rows: Bools, what: str) -> None:
        if rows.any():
            self.warnings.append(f"{what}: {quoted(map(_name, np.flatnonzero(rows).tolist()), 6)}")


def _name(row: int) -> str:
    return f"c{row + 1}"
