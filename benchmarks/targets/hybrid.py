"""1,354 buses with ten LCC links and a three-terminal VSC grid, beside the same grid without them."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import hil
from benchmarks.targets.row import Row, duration
from benchmarks.targets.series import CASES, Ours, Series, covering_pmus, ends, load_grid, median_times_s
from hil.grid.model import Grid

LINKS, TERMINALS = 10, 3


def with_dc(plain: Grid) -> Grid:
    """The converters stand at the 380 kV buses with most branches."""
    degrees = np.diff(plain.ac.admittance.indptr) * [bus.base_kv > 300 for bus in plain.buses]
    buses = [plain.buses[k].name for k in np.argsort(-degrees, kind="stable")[: 2 * LINKS + TERMINALS]]
    lines = ["format = 1", f'extends = "{CASES["1,354"]}"', 'frequency = "50 Hz"']
    links = (f'{{ kind = "lcc", from = {buses[k]}, to = {buses[LINKS + k]}, power = "100 MW" }}' for k in range(LINKS))
    cables = (f'{{ from = "d{k}", to = "d{(k + 1) % TERMINALS}", r = "3 ohm" }}' for k in range(TERMINALS))
    lines += [f"link = [{', '.join(links)}]", f"dc_line = [{', '.join(cables)}]"]
    for k, bus in enumerate(buses[2 * LINKS :]):
        control = f'control = "power", p = "{60 * k} MW"' if k else 'control = "voltage", dc_voltage = "320 kV"'
        station = 'q = "0 Mvar", reactor = { x = "0.05 pu" }, loss = { a = "1.1 MW", b = "0.9 kV", c = "2.9 ohm" }'
        lines += [
            f'dc_bus.d{k} = {{ voltage = "320 kV", poles = 2 }}',
            f'converter.vsc{k} = {{ kind = "vsc", bus = {bus}, dc_bus = "d{k}", {control}, {station} }}',
        ]
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "hybrid.toml")
        file.write_text("\n".join(lines))
        return hil.load_grid(file)


def rows() -> Iterator[Row]:
    plain = load_grid(CASES["1,354"])
    hybrid = with_dc(plain)
    dc = [f"Vdc:{bus}" for bus in hybrid.dc_bus_index] + [f"Idc:{end}" for end in ends(hybrid.dc_circuits)]
    both = Series(hybrid, covering_pmus(hybrid) + dc), Series(plain, covering_pmus(plain))
    contenders = [Ours(series, "constrained", new_sigmas=False) for series in both]
    times_s = [
        [median_times_s(series.frame, [(ours, 30)], 1)[0] for series, ours in zip(both, contenders, strict=True)]
        for _ in range(8)
    ]
    hybrid_s, plain_s = np.median(times_s, axis=0)
    work, beside = "1,354 buses, ten LCC links and a VSC grid, `constrained`", f"{duration(plain_s)} without DC"
    yield Row(work, duration(hybrid_s), beside, hybrid_s / plain_s, "times the cost", at_most=5)
