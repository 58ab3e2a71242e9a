"""The schema of a plain value, found by offering samples to its model.

An annotation says what a field holds, and not what may be written for it: "20 ms" becomes an int, and 7 a bus's name.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ValidationError

from hil.errors import InputError
from hil.inputs.tables import validate
from hil.inputs.units import _EXAMPLES

Schema = dict[str, Any]

_BOUNDS = {"greater_than": "gt", "greater_than_equal": "ge", "less_than": "lt", "less_than_equal": "le"}
_HUGE = 10**30

# Looser than the parsers, so that they may learn other spellings.
_WITH_A_UNIT = r"\d.*[^\d\s.]"
_QUOTED_NUMBER = r"^[^a-df-zA-DF-Z]+$"
_QUOTED_TRUTHS = ("true", "false", "yes", "no", "on", "off", "t", "f", "y", "n", "0", "1")


@dataclass(frozen=True)
class Slot:
    """Where a value stands in a model: under a key, or in a list or a table there."""

    model: type[BaseModel]
    path: tuple[str | int, ...]

    def within(self, step: str | int) -> "Slot":
        return Slot(self.model, (*self.path, step))

    def objections(self, value: object) -> dict[str, Any]:
        """The types of the errors that the value raises, each with its context."""
        for step in reversed(self.path):
            value = [value] if isinstance(step, int) else {step: value}
        with suppress(InputError):
            validate(self.model, value, "")  # which mends other spellings in place
        try:
            self.model.model_validate(value)
        except ValidationError as failure:
            own = (error for error in failure.errors() if error["loc"][: len(self.path)] == self.path)
            return {error["type"]: error.get("ctx") for error in own}
        return {}

    def takes(self, value: object) -> bool:
        return not self.objections(value)

    @property
    def takes_any_text(self) -> bool:
        return self.takes("some text")

    def takes_such(self, value: object) -> bool:
        """It may be out of bounds."""
        return self.objections(value).keys() <= _BOUNDS.keys()


def plain_forms(annotations: Sequence[Any], slot: Slot) -> list[Schema]:
    """`annotations` are those of the slot that are neither lists nor tables. There may be none."""
    if choices := [choice for each in annotations if get_origin(each) is Literal for choice in get_args(each)]:
        folded = slot.takes(f" {choices[0]}") or slot.takes(str(choices[0]).swapcase())
        return [{"enum": choices}, *([in_any_case(choices)] if folded else [])]
    forms = _numbers(slot) + ([{"type": "boolean"}] if slot.takes_such(True) else [])
    if slot.takes_any_text or (annotations and not forms and not amounts(slot)):
        return [*forms, {"type": "string"}]
    if slot.takes_such("1"):
        if amounts(slot) or not {int, float, bool}.issuperset(annotations):
            return [*forms, {"type": "string"}]
        if bool in annotations:
            return [{"type": "boolean"}, {"enum": [0, 1]}, in_any_case(_QUOTED_TRUTHS)]
        return [*forms, {"type": "string", "pattern": _QUOTED_NUMBER}]
    if amounts(slot):
        return [*forms, {"type": "string", "pattern": _WITH_A_UNIT}]
    return [*forms, {"type": "string"}] if str in annotations else forms


def amounts(slot: Slot) -> list[str]:
    """An example for each kind of unit that the slot takes."""
    return [example for example in _EXAMPLES.values() if slot.takes_such(example)]


def _numbers(slot: Slot) -> list[Schema]:
    if not any(map(slot.takes_such, (0, 1, 50))):
        return []
    form: Schema = {"type": "number"}
    if not any(map(slot.takes_such, (0.5, 1.5))) and slot.takes_such(1.0):
        form["multipleOf"] = 1  # draft 4's integer would refuse 1.0
    elif not any(map(slot.takes_such, (0.5, 1.5))):
        form["type"] = "integer"
    for kind, context in (slot.objections(-_HUGE) | slot.objections(_HUGE)).items():
        if kind in _BOUNDS:
            side = "minimum" if kind.startswith("greater") else "maximum"
            form[side] = context[_BOUNDS[kind]]
            if not kind.endswith("equal"):
                form[f"exclusive{side.title()}"] = True
    return [form]


def in_any_case(words: Sequence[object]) -> Schema:
    choices = re.sub("[a-zA-Z]", lambda letter: f"[{letter[0].lower()}{letter[0].upper()}]", "|".join(map(str, words)))
    return {"type": "string", "pattern": rf"^\s*({choices.replace('.', '[.]')})\s*$"}
