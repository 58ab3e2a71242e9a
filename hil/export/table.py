"""A table of any length, written as CSV or Parquet."""

import codecs
import csv
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import Any, BinaryIO, Literal

from hil.results.misses import as_text, utc_text

Row = tuple[Any, ...]
"""None is a missing value, and a time is in nanoseconds of UTC."""

_ROWS_A_GROUP = 65_536


@dataclass(frozen=True)
class Table:
    columns: Mapping[str, Literal["time", "text", "integer", "number"]]
    rows: Callable[[], Iterator[Row]]

    def write_csv(self, file: BinaryIO) -> None:
        spellings: dict[str, Callable[[Any], str]] = {"time": lru_cache(64)(utc_text), "text": as_text}
        spelled = [(k, spellings[kind]) for k, kind in enumerate(self.columns.values()) if kind in spellings]
        writer = csv.writer(codecs.getwriter("utf-8")(file))
        writer.writerow(self.columns)
        for row in map(list, self.rows()):
            for k, spell in spelled:
                if row[k] is not None:
                    row[k] = spell(row[k])
            writer.writerow(row)

    def write_parquet(self, file: BinaryIO) -> None:
        import pyarrow as pa
        from pyarrow.parquet import ParquetWriter

        types = {"time": pa.timestamp("ns", "UTC"), "text": pa.string(), "integer": pa.int64(), "number": pa.float64()}
        schema, rows = pa.schema({name: types[kind] for name, kind in self.columns.items()}), self.rows()
        with ParquetWriter(file, schema) as writer:
            while group := list(islice(rows, _ROWS_A_GROUP)):
                writer.write_batch(pa.record_batch(list(zip(*group, strict=True)), schema=schema))
