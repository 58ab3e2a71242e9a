"""Walks the rig's models, and writes each as a definition of JSON Schema's draft 4."""

import json
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import BaseModel

from hil.estimation.catalogue import METHODS
from hil.grid.file_tables import GridTable
from hil.rig.devices.device import EMULATED, DeviceTable
from hil.rig.devices.own import OwnDevice
from hil.rig.devices.registry import BUILT_IN, table_of
from hil.rig.placement import PlacementTable
from hil.rig.schema import RIG_FORMAT, EstimatorTable, RigTable
from tools.rig_schema.manual import Row, row_of
from tools.rig_schema.values import Schema, Slot, amounts, in_any_case, plain_forms

_MOST_EXAMPLES = 6


def schema_text() -> str:
    return _laid_out(_Definitions().of_a_rig(), levels=4) + "\n"


class _Definitions:
    def __init__(self) -> None:
        self._made: dict[str, Schema] = {}

    def of_a_rig(self) -> Schema:
        rig = self._table(RigTable)
        device = self._device()
        self._amend(rig, "format", {"type": "integer", "minimum": 1, "maximum": RIG_FORMAT})
        self._amend(rig, "grid", {"anyOf": [{"type": "string"}, self._reference(GridTable)]})
        self._amend(rig, "device", {"type": "object", "additionalProperties": device})
        self._amend(self._made[_name(EstimatorTable)], "method", {"type": "string", "examples": list(METHODS)})
        for key in ("pmu", "front_end"):
            self._amend(self._made[_name(PlacementTable)], key, device)
        whole_devices = {"device": {"additionalProperties": {"required": _required(DeviceTable)}}}
        return {
            "$schema": "http://json-schema.org/draft-04/schema#",
            "title": "A gridhil rig",
            **rig,
            "anyOf": [{"required": ["placement"]}, {"required": ["device"], "properties": whole_devices}],
            "definitions": dict(sorted(self._made.items())),
        }

    def _device(self) -> Schema:
        """No key is required here, since a placement may supply any. A package may offer a driver of any name."""
        drivers: dict[type[DeviceTable], Schema] = {
            table_of(name): {"anyOf": [{"enum": [name]}, in_any_case([name])]} for name in BUILT_IN
        }
        drivers[OwnDevice] = {"type": "string", "not": in_any_case(list(BUILT_IN))}
        self._made["device"] = self._any_of([self._reference(model) for model in drivers])
        for model, driver in drivers.items():
            table = self._made[_name(model)]
            del table["required"]
            self._amend(table, "driver", driver)
            table["properties"]["address"]["examples"] = [EMULATED]
        return {"$ref": "#/definitions/device"}

    def _any_of(self, forms: list[Schema]) -> Schema:
        """Tables get a list of all their keys too. An editor then names a misspelt one, not just the table."""
        if not all("$ref" in form for form in forms):
            return {"anyOf": forms}
        keys = [key for form in forms for key in self._made[form["$ref"].rpartition("/")[2]]["properties"]]
        return {"anyOf": forms, "additionalProperties": False, "properties": {key: {} for key in keys}}

    @staticmethod
    def _amend(table: Schema, key: str, schema: Schema) -> None:
        """For a key that the loader checks, and not its model."""
        table["properties"][key] = _described(schema, table["properties"][key].get("description"))

    def _reference(self, model: type[BaseModel]) -> Schema:
        if _name(model) not in self._made:
            self._made[_name(model)] = self._table(model)
        return {"$ref": f"#/definitions/{_name(model)}"}

    def _table(self, model: type[BaseModel]) -> Schema:
        kinds = get_args(model.model_fields["kind"].annotation) if "kind" in model.model_fields else ()
        properties = {}
        for name, field in model.model_fields.items():
            key = field.alias or name
            slot, row = Slot(model, (key,)), row_of(model, key, kinds)
            properties[key] = _described(self._value(field.annotation, slot, row), row.meaning if row else None)
        required = {"required": _required(model)} if _required(model) else {}
        return {"type": "object", "additionalProperties": False, **required, "properties": properties}

    def _value(self, annotation: Any, slot: Slot, row: Row | None = None) -> Schema:
        forms: list[Schema] = []
        plain = []
        for each in _alternatives(annotation):
            origin, arguments = get_origin(each), get_args(each)
            if each in (Any, object):
                return {}
            if origin in (list, tuple):
                forms.append({"type": "array", "items": self._value(arguments[0], slot.within(0))})
            elif origin in (dict, Mapping):
                values = self._value(arguments[1], slot.within("2"))  # which may be a name, a register or a harmonic
                forms.append({"type": "object", "additionalProperties": values})
            elif isinstance(each, type) and issubclass(each, BaseModel):
                forms.append(self._reference(each))
            else:
                plain.append(each)
        if slot.takes({}) and slot.takes([]):  # one validator reads the whole of what holds this slot
            return {}
        forms += plain_forms(plain, slot)
        schema: Schema = forms[0] if len(forms) == 1 else self._any_of(forms)
        if plain and not any("enum" in form for form in forms) and (examples := _examples(slot, row)):
            schema["examples"] = examples
        return schema


def _alternatives(annotation: Any) -> Iterator[Any]:
    if get_origin(annotation) is Annotated:
        yield from _alternatives(get_args(annotation)[0])
    elif get_origin(annotation) in (Union, UnionType):
        for each in get_args(annotation):
            yield from _alternatives(each)
    elif annotation is not NoneType:
        yield annotation


def _examples(slot: Slot, row: Row | None) -> list[object]:
    """The values in the manual's row that the key takes, or else one for each of its units."""
    shown = []
    for code in dict.fromkeys(row.code if row else ()):
        with suppress(tomllib.TOMLDecodeError):
            shown.append(tomllib.loads(f"value = {code}")["value"])
    any_text = slot.takes_any_text
    if any_text and row and (row.is_of_a_kind or len(row.subjects) > 1):  # there is no telling which key a text is for
        return []
    fitting: list[object] = [each for each in shown if type(each) in (str, int, float) and slot.takes(each)]
    return (fitting or [each for each in amounts(slot) if not any_text and slot.takes(each)])[:_MOST_EXAMPLES]


def _described(schema: Schema, description: str | None) -> Schema:
    if description is None:
        return schema
    return {"description": description, **({"allOf": [schema]} if "$ref" in schema else schema)}  # $ref stands alone


def _required(model: type[BaseModel]) -> list[str]:
    return [field.alias or name for name, field in model.model_fields.items() if field.is_required()]


def _name(model: type) -> str:
    return f"{model.__module__.rpartition('.')[2]}.{model.__name__}"


def _laid_out(value: object, levels: int, indent: str = "") -> str:
    """One line a key of the rig, so that a change reads well in a diff."""
    if not levels or not isinstance(value, dict) or not any(value.values()) or "description" in value:
        return json.dumps(value)
    lines = (
        f"{indent}  {json.dumps(key)}: {_laid_out(each, levels - 1, indent + '  ')}" for key, each in value.items()
    )
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
