"""A device that is read by a lab's own class. Its code is imported only to read the real device."""

import inspect
import sys
import zlib
from functools import partial, reduce
from importlib import import_module, util
from pathlib import Path
from types import ModuleType
from typing import Any, Self

from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from drivers.interface import Link, Now
from drivers.links.own import OwnLink, describe_exception
from hil.errors import InputError, suggest
from hil.rig.devices.record_device import RecordDevice
from hil.rig.devices.registry import installed_drivers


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
        module_name, _, class_name = target.partition(":")
        try:
            module = _import(module_name, self._folder) if target == self.driver else import_module(module_name)
        except (Exception, SystemExit) as error:
            if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}."):
                cause = f'there is no module "{error.name}"; install it, or put it beside the rig file'
            else:
                cause = describe_exception(error)
            raise InputError(f'cannot import the driver "{self.driver}": {cause}') from None
        try:
            return reduce(getattr, class_name.split("."), module)
        except AttributeError:
            classes = [name for name, each in vars(module).items() if inspect.isclass(each)]
            raise InputError(f'"{module_name}" has no class "{class_name}"; {suggest(class_name, classes)}') from None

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


def _import(name: str, folder: Path) -> ModuleType:
    """A file beside the rig comes first. It gets a name of its own, so a serial.py there hides nobody's `serial`."""
    file = folder.joinpath(*name.split(".")).with_suffix(".py")
    if (file.is_file() or (folder / name.partition(".")[0]).is_dir()) and str(folder) not in sys.path:
        sys.path.append(str(folder))  # for its own imports
    if "." in name or not file.is_file():
        return import_module(name)
    alias = f"_{name}_{zlib.crc32(bytes(file)):08x}"
    if alias not in sys.modules:
        spec = util.spec_from_file_location(alias, file)
        assert spec is not None
        assert spec.loader is not None
        sys.modules[alias] = module = util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except BaseException:
            del sys.modules[alias]
            raise
    return sys.modules[alias]
