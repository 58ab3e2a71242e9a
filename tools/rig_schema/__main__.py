"""Writes docs/rig.schema.json: `python -m tools.rig_schema`."""

from hil.inputs.bundled import RIG_SCHEMA
from tools.rig_schema.tables import schema_text

RIG_SCHEMA.write_text(schema_text(), "utf-8", newline="\n")
