"""Refuses a record that is not as the bench writes it, before anything is drawn from it."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from functools import cache
from typing import Any

from hil.errors import InputError
from hil.grid.quantity import parse_quantity
from hil.grid.state import State
from hil.loop.deadline import Outcome
from hil.results.record import SCHEMA, Record
from hil.rig.rig import Rig

_FACTS: dict[str, Any] = {
    "name": str, "rig": dict, "grid": dict | None, "seed": int, "clock": str, "versions": dict, "measurements": list,
    "notes": list, "ending": str, "keep": str, "timing": dict, "start_notes": list, "particulars": list, "clocks": list,
    "traces": list | None, "cap_bytes": int | None, "full_from": int | None, "dropped_chunks": int | None,
}  # fmt: skip
_TIMING = ("first_index", "start_ns", "delay_ns", "wait_ns", "deadline_ns", "host_offset_ns")
_TOO_LONG_TO_SCAN = ("traffic", "comparisons")  # a wrong cell in these shows when it is used
_COLUMNS = 'SELECT name, type, "notnull", hidden FROM pragma_table_xinfo(?)'
_TABLES = "SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage > 0"


@cache
def _schema() -> dict[str, list[Any]]:
    with closing(sqlite3.connect(":memory:")) as model:
        model.executescript(SCHEMA)
        return {name: model.execute(_COLUMNS, [name]).fetchall() for (name,) in model.execute(_TABLES).fetchall()}


def flaws_of_tables(database: sqlite3.Connection) -> Iterator[str]:
    """A view, a virtual table or a computed column in a table's place would run the file's own SQL."""
    plain = {name for (name,) in database.execute(_TABLES)}
    for table, columns in _schema().items():
        if table not in plain:
            yield f'it has no table "{table}"'
        elif database.execute(_COLUMNS, [table]).fetchall() != columns:
            yield f'its table "{table}" has other columns'


def flaws_of_contents(record: Record) -> Iterator[str]:
    """Stop at the first: each test counts on those before it."""
    facts = record.facts
    for key, kind in _FACTS.items():
        if not isinstance(facts.get(key), kind):
            yield f'its fact "{key}" is missing or of the wrong type'
    for key in _TIMING:
        if not isinstance(facts["timing"].get(key), int):
            yield f'its fact "timing" has no whole number for "{key}"'
    if "extends" in (facts["grid"] or {}):
        yield "its grid names another file"
    for text in {*(each[2] for each in facts["measurements"]), *(each["quantity"] for each in facts.get("traces", ()))}:
        try:
            parse_quantity(text)
        except InputError as error:
            yield str(error)
    for table, columns in _schema().items():
        wrong = " OR ".join(f"typeof({name}) NOT IN ('{kind.lower()}', 'null')" for name, kind, *_ in columns)
        if table not in _TOO_LONG_TO_SCAN and _has(record, table, wrong):
            yield f'its table "{table}" has a cell of the wrong type'
    (total,) = record.rows("SELECT count(*) FROM instants")[0]
    outcomes = tuple(each.value for each in Outcome)
    clocks_bytes = 4 * len(facts["clocks"])
    for table, wrong in {
        "instants": f"number NOT BETWEEN 0 AND {total - 1} OR outcome NOT IN {outcomes}",
        "kept": f"first < 0 OR last < first OR last >= {total}",
        "states": f"length(readings) != {8 * len(facts['particulars'])}",
        "traces": f"length(snapshot) != {24 * len(facts.get('traces') or ())}",
        "clock_offsets": f"length(offsets_us) != {clocks_bytes} OR length(sigmas_us) != {clocks_bytes}",
    }.items():
        if _has(record, table, wrong):
            yield f'its table "{table}" has a row of the wrong number, size or content'


def flaws_against_rig(record: Record, rig: Rig) -> Iterator[str]:
    timing, cadence, grid = record.facts["timing"], rig.cadence, rig.grid
    ends = record.rows("SELECT number, instant_ns FROM instants ORDER BY number DESC LIMIT 1")
    for number, instant_ns in [(0, timing["start_ns"]), *ends]:
        if cadence.time_ns(timing["first_index"] + number) != instant_ns:
            yield "its instants do not fit its rig's rate"
    stated_ns = timing["delay_ns"] if rig.settings.delay_ns is None else rig.settings.delay_ns
    if (stated_ns, rig.wait_ns, rig.deadline_ns) != (timing["delay_ns"], timing["wait_ns"], timing["deadline_ns"]):
        yield "its delay, wait or deadline is not its rig's"
    if [name for (name,) in record.rows("SELECT name FROM devices ORDER BY id")] != [each.name for each in rig.feeds]:
        yield "its devices are not its rig's"
    values = State.vector_size(grid) if grid else 0
    for table, blob in (("states", "length(state)"), ("latest", "key = 'state' AND length(value)")):
        if _has(record, table, f"{blob} != {16 * values}"):
            yield "its states do not fit its grid"


def _has(record: Record, table: str, condition: str) -> bool:
    return bool(record.rows(f"SELECT 1 FROM {table} WHERE {condition} LIMIT 1"))
