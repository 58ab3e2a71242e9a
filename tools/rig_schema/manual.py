"""Finds what the manual's tables say of a key."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

DOCS = Path(__file__).resolve().parents[2] / "docs"

# Where a model's keys are explained: a page, perhaps with a heading, or with an entry of the column "Table".
# A model is looked up by its name, then by its module, and then its bases are.
PLACES = {
    "RigTable": ("rig-file.md#Top level", "timing.md"),
    "EstimatorTable": ("estimators/robustness.md", "rig-file.md#Top level"),
    "EmulatorsTable": ("devices/outside-system.md#Keys", "rig-file.md#Top level"),
    "DeviceTable": ("rig-file.md#[device.NAME]",),
    "ChannelTable": ("rig-file.md#Channels",),
    "EmulatorTable": ("rig-file.md#[device.NAME.emulator]",),
    "SensorTable": ("rig-file.md#[device.NAME.emulator]",),
    "PlacementTable": ("rig-file.md#[placement]",),
    "RecordTable": ("rig-file.md#[record]",),
    "ReferenceTable": ("devices/validating.md#[reference]",),
    "RunLimits": ("faults/scorecard.md#Checks", "rig-file.md#[check]"),
    "DeviceLimits": ("devices/validating.md#[device.NAME.check]", "devices/outside-system.md#Keys"),
    "PublishedStream": ("devices/outside-system.md#[publish.c37118]",),
    "BrokerLogin": ("devices/mqtt.md",),
    "PmuEmulator": ("devices/c37118-streams.md", "devices/pmu.md#Keys"),
    "hil.rig.devices.c37118": ("devices/pmu.md#Keys",),
    "hil.rig.devices.pmu_waveform": ("devices/waveform-pmu.md",),
    "hil.rig.devices.serial": ("devices/serial.md",),
    "hil.rig.devices.line": ("devices/serial.md#The line",),
    "hil.rig.devices.scpi": ("devices/scpi.md",),
    "hil.rig.devices.mqtt": ("devices/mqtt.md",),
    "hil.rig.devices.modbus": ("devices/modbus.md",),
    "hil.rig.devices.csv": ("devices/csv.md",),
    "Fault": ("faults.md", "faults/firmware-faults.md"),
    "PlantSettings": ("grids/plant.md",),
    "_Event": ("grids/plant.md#Events",),
    "GridTable": ("grids/file.md#top", "grids/file.md#Building on another grid"),
    "BusTable": ("grids/file.md#bus.NAME",),
    "LoadTable": ("grids/file.md#[[load]]",),
    "ShuntTable": ("grids/file.md#[[shunt]]",),
    "GeneratorTable": ("grids/file.md#[[generator]]",),
    "MachineTable": ("grids/file.md#[[machine]]",),
    "BranchTable": ("grids/file.md#[[branch]]",),
    "DcBusTable": ("grids/file.md#dc_bus.NAME",),
    "DcLineTable": ("grids/file.md#[[dc_line]]",),
    "DcLoadTable": ("grids/file.md#[[dc_load]]",),
    "ConverterTable": ("grids/file.md#converter.NAME",),
    "LccTable": ("grids/converters.md#Line-commutated converters",),
    "VscTable": ("grids/converters.md#Voltage-source converters",),
    "LinkTable": ("grids/file.md#Links",),
}

_CODE = re.compile(r"`([^`]+)`")
_LINK = re.compile(r"\[([^]]+)\]\([^)]+\)")
_KEY_COLUMN = re.compile(r".*\bkey\b.*|`?kind`?", re.IGNORECASE)


@dataclass(frozen=True)
class Row:
    page: str
    section: str
    subjects: tuple[str, ...]  # the keys, or the kind, that it is about
    cells: dict[str, str]  # by the column's heading

    @property
    def is_of_a_kind(self) -> bool:
        return "Keys" in self.cells

    @property
    def meaning(self) -> str:
        text = self.cells.get("Effect") or list(self.cells.values())[-1]
        default = self.cells.get("Default")
        parts = [text and text.rstrip(".") + ".", default and f"Default: {default}."]
        if text.startswith("Or "):  # it goes on from the default
            parts.reverse()
        if len(self.subjects) > 1 or self.is_of_a_kind:
            parts.insert(0, ", ".join(f"`{subject}`" for subject in self.subjects) + ":")
        return _LINK.sub(r"\1", " ".join([*filter(None, parts), f"(docs/{self.page})"]))

    @property
    def code(self) -> list[str]:
        """What it shows as code. Some of that are values for its keys."""
        return _CODE.findall(" ".join(self.cells.values()))


def row_of(model: type, key: str, kinds: tuple[str, ...]) -> Row | None:
    """The row that is closest to the key. It may be that of the model's kind, or of a path such as `vt.ratio_error`."""
    places = [place for base in model.__mro__ for place in PLACES.get(base.__name__, PLACES.get(base.__module__, ()))]
    rows = [row for place in places for row in rows_at(place)]
    of_kind = [row for row in rows if row.is_of_a_kind and row.subjects == kinds]
    of_keys = [row for row in rows if not row.is_of_a_kind]
    found = (
        *(row for row in of_kind if key == "kind" or f"`{key}`" in row.cells["Keys"]),
        *(row for row in of_keys if row.subjects == (key,)),
        *(row for row in of_keys if key in row.subjects),
        *(row for row in of_keys if key != "emulator" and key in ".".join(row.subjects).split(".")),
        *of_kind,
    )
    return next(iter(found), None)


@cache
def rows_at(place: str) -> list[Row]:
    page, _, section = place.partition("#")
    return [row for row in _rows(page) if section in ("", row.section)]


def _rows(page: str) -> Iterator[Row]:
    section = ""
    columns: list[str] = []
    for line in (DOCS / page).read_text("utf-8").splitlines():
        if not line.startswith("|"):
            section, columns = line.lstrip("# ").strip("`") if line.startswith("##") else section, []
            continue
        texts = [text.strip() for text in re.split(r"(?<!\\)\|", line)[1:-1]]
        if not columns:
            columns = texts
            continue
        cells = dict(zip(columns, texts, strict=True))
        section = cells.pop("Table", "").strip("`") or section
        heading = next(iter(cells))
        subjects = tuple(subject.strip("[]") for subject in _CODE.findall(cells.pop(heading)))
        if subjects and _KEY_COLUMN.fullmatch(heading):
            yield Row(page, section, subjects, cells)
