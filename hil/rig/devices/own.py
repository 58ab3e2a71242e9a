"""A device that is read by a lab's own class. Its code is imported only to read the real device."""

import inspect
from functools import partial
from pathlib import Path
from typing import Any, Self

from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from drivers.interface import Link, Now
from drivers.links.own import OwnLink
from hil.errors import InputError, suggest
from hil.rig.devices.record_device import RecordDevice
from hil.rig.devices.registry import installed_drivers
from hil.rig.own_code import load_class


class OwnDevice(RecordDevice):
    options: dict[str, Any] = Field(default_factory=dict)
    _folder: Path = PrivateAttr(Path())

    @model_validator(mode="after")
    def _remember_folder(self, info: ValidationInfo) -> Self:
        self._folder = (info.context["folder"] if info.context else Path()).absolute()
        return self

    def real_link(self, address: str, now: Now) -> Link:
        driver = self._load()
        if not callable(driver) or not inspect.isasyncgenfunction(getattr(driver, "read", None)):
            raise InputError(f'the driver "{self.driver}" must be a class with an "async def read(self)" that yields')
        self._check_options(inspect.signature(driver))
        return OwnLink(partial(driver, address, **self.options), now)

    def _load(self) -> Any:
        target = self.driver if ":" in self.driver else installed_drivers()[self.driver]
        return load_class(target, self._folder if target == self.driver else None, f'the driver "{self.driver}"')

    def _check_options(self, signature: inspect.Signature) -> None:
        try:
            signature.bind(self.address, **self.options)
        except TypeError as error:
            parameters = list(signature.parameters.values())
            known = [parameter.name for parameter in parameters[1:]]
            if all(parameter.kind is not parameter.VAR_KEYWORD for parameter in parameters):
                for key in sorted(self.options.keys() - known):
                    raise InputError(
                        f'the driver "{self.driver}" has no option "{key}"; {suggest(key, known)}'
                    ) from None
            raise InputError(f'cannot build "{self.driver}" from its address and its options: {error}') from None
