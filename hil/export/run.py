"""The files that a stored run is exported to."""

from collections.abc import Collection
from functools import partial
from pathlib import Path

from hil.errors import InputError
from hil.export.files import Fill, write_new
from hil.export.instants import estimates_table, timings_table
from hil.export.pcapng import write_pcapng
from hil.export.readings import measurements_table, readings_table
from hil.extras import require
from hil.results.stored import StoredRun


def export_run(stored: StoredRun, formats: Collection[str], out: Path | None) -> list[Path]:
    record, rig = stored.record, stored.rig()
    tables = {"timings": timings_table(record)}
    if record.facts["keep"] != "none":
        tables = {"readings": readings_table(record, rig), **tables}
        if rig.grid and rig.estimates:
            tables |= {"measurements": measurements_table(record, rig), "estimates": estimates_table(record, rig.grid)}
    elif "pcapng" in formats:
        raise InputError(f'{stored.folder.path}: it has no frames for pcapng, as its record.keep was "none"')
    fills: dict[str, Fill] = {}
    if "csv" in formats:
        fills |= {f"{name}.csv": table.write_csv for name, table in tables.items()}
    if "parquet" in formats:
        require("pyarrow", "parquet", "Parquet")
        fills |= {f"{name}.parquet": table.write_parquet for name, table in tables.items()}
    if "pcapng" in formats:
        fills["frames.pcapng"] = partial(write_pcapng, record, rig)
    inside = stored.folder.path / "export"
    if out is None and inside.is_symlink():
        raise InputError(f"{inside}: this is a link, which may lead anywhere; name a folder with --out")
    return write_new(out or inside, fills)
