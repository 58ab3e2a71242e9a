"""TOML tables checked against pydantic models, with errors that name the file, the key and the cause."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, model_validator
from pydantic_core import ErrorDetails, PydanticCustomError

from hil.errors import InputError, suggest
from hil.inputs.units import split_amount

_EXPECTED = {
    "dict_type": "a table", "model_type": "a table", "model_attributes_type": "a table",
    "list_type": "a list", "tuple_type": "a list", "string_type": "text in quotes",
    "int_type": "a whole number", "int_parsing": "a whole number", "int_from_float": "a whole number",
    "float_type": "a number", "float_parsing": "a number", "finite_number": "a finite number",
    "bool_type": "true or false", "bool_parsing": "true or false",
}  # fmt: skip


class Table(BaseModel):
    """A table of a user's file. Give a field its unit in its name, and the file's key as its alias."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        if isinstance(table, Mapping):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in table:
                if key not in known:
                    context = {"key": key, "hint": suggest(str(key), known, most=24)}
                    raise PydanticCustomError("unknown_key", 'unknown key "{key}"; {hint}', context)
        return table


T = TypeVar("T", bound=BaseModel)


def defaults_of(model: type[BaseModel]) -> Any:
    """The default of a field that holds a table whose keys are all optional."""
    return Field(default_factory=lambda: model.model_validate({}))


def _beside_its_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = info.context["folder"] if info.context else Path()
    return folder / path.expanduser()


FilePath = Annotated[Path, AfterValidator(_beside_its_file)]
"""A path that is relative to the file that states it."""


def check_format(table: Mapping[str, Any], newest: int, source: str) -> None:
    """Refuse a file that does not state its format, or that a later release wrote."""
    stated = table.get("format")
    if stated is None:
        raise InputError(f'{source}: it states no format; put "format = {newest}" on its first line')
    if type(stated) is not int or stated < 1:
        raise InputError(f"{source}: format: expected a whole number such as {newest}, not {stated!r}")
    if stated > newest:
        raise InputError(f"{source}: format {stated} is newer than this gridhil reads ({newest}); upgrade it")


def validate(model: type[T], table: object, source: str, place: str = "", folder: Path = Path()) -> T:
    """Check `table`, which stands under the key `place` in the file `source`. Other spellings are mended in it."""
    while True:
        try:
            return model.model_validate(table, context={"folder": folder})
        except ValidationError as failure:
            errors = failure.errors()
        if not sum(_mend(table, error) for error in errors):
            raise InputError(": ".join(filter(None, (source, _place(place, table, errors[0]), _cause(errors[0])))))


def _mend(table: Any, error: ErrorDetails) -> bool:
    """Respells the value at fault, if it is a choice in other letter case, or a number with a decimal comma."""
    kind, context, keys = error["type"], error.get("ctx", {}), error["loc"]
    if kind == "union_tag_invalid":
        keys, given = (*keys, context["discriminator"].strip("'")), context["tag"]
    elif kind not in ("literal_error", "float_parsing") or not isinstance(given := error["input"], str):
        return False
    choices = re.findall("'([^']*)'", context.get("expected") or context.get("expected_tags", ""))
    meant: list[object] = [choice for choice in choices if choice.casefold() == given.strip().casefold()]
    if kind == "float_parsing":
        with suppress(InputError):
            number, unit = split_amount(given)
            meant = [] if unit else [number]
    if len(meant) != 1 or meant[0] == given:
        return False
    for key in keys:
        is_there = key in table if isinstance(table, dict) else isinstance(table, list) and isinstance(key, int)
        if is_there and isinstance(table[key], dict | list):
            table = table[key]
        elif is_there and table[key] == given:
            table[key] = meant[0]
            return True
    return False


def key_path(*keys: str) -> str:
    """Keys joined as TOML would write them."""
    return ".".join(key if key.replace("_", "a").replace("-", "a").isalnum() else f'"{key}"' for key in keys)


def _place(place: str, table: Any, error: ErrorDetails) -> str:
    for key in error["loc"]:
        if isinstance(table, list) and isinstance(key, int):
            place, table = f"{place}[{key + 1}]", table[key]
        elif isinstance(table, Mapping) and key in table:  # pydantic's own steps, such as union tags, are not
            place, table = f"{place}.{key_path(str(key))}".lstrip("."), table[key]
    return place


def _cause(error: ErrorDetails) -> str:
    kind, context, given = error["type"], error.get("ctx", {}), error["input"]
    if kind == "missing":
        return f'the key "{error["loc"][-1]}" is missing'
    if kind == "union_tag_not_found":
        return f"the key {context['discriminator']} is missing".replace("'", '"')
    if kind == "union_tag_invalid":
        known = [tag.strip("' ") for tag in context["expected_tags"].split(",")]
        key = context["discriminator"].strip("'")
        return f'unknown {key} "{context["tag"]}"; {suggest(context["tag"], known)}'
    if kind == "value_error":
        return str(context["error"])
    if kind == "unknown_key":
        return error["msg"]
    shown = f'"{given}"' if isinstance(given, str) else "a table" if isinstance(given, Mapping) else str(given)
    if kind in _EXPECTED:
        return f"expected {_EXPECTED[kind]}, not {shown[:60]}"
    return error["msg"].replace("Input should", "it must").replace("'", '"') + f", not {shown[:60]}"
