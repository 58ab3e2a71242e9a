"""Imports a lab's own class, named as "module:Class": a driver, or an estimator."""

import inspect
import sys
import zlib
from functools import reduce
from importlib import import_module, util
from pathlib import Path
from types import ModuleType
from typing import Any

from drivers.links.own import describe_exception
from hil.errors import InputError, suggest


def load_class(target: str, folder: Path | None, what: str) -> Any:
    """`folder` is searched before the installed modules. `what` is how errors call the class."""
    module_name, _, class_name = target.partition(":")
    try:
        module = import_module(module_name) if folder is None else _import(module_name, folder)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}."):
            advice = 'leave out ".py"' if module_name.endswith(".py") else "install it, or put it beside the rig file"
            cause = f'there is no module "{module_name}"; {advice}'
        else:
            cause = describe_exception(error)
        raise InputError(f"cannot import {what}: {cause}") from None
    try:
        return reduce(getattr, class_name.split("."), module)
    except AttributeError:
        classes = [name for name, each in vars(module).items() if inspect.isclass(each)]
        raise InputError(f'"{module_name}" has no class "{class_name}"; {suggest(class_name, classes)}') from None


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
