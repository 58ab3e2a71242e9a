"""The errors that users meet. Each carries the exit status that the command line gives it."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class HilError(Exception):
    """The base of every error that the bench raises on purpose."""

    exit_status = 3


class NoSolutionError(HilError):
    """A power flow or an estimate does not exist, or was not found."""

    exit_status = 1


class InputError(HilError, ValueError):
    """A file, an argument or a name is wrong."""

    exit_status = 2


class BenchError(HilError):
    """The bench could not run, as with an unreachable device or a full disk."""


@contextmanager
def located(place: str, *also: type[Exception]) -> Iterator[None]:
    """Put `place` before the message of an InputError raised within, or of an error of the types `also`."""
    caught: tuple[type[Exception], ...] = (InputError, *also)
    try:
        yield
    except caught as error:
        raise InputError(f"{place}: {error}") from None


@contextmanager
def as_input_error(kind: type[Exception]) -> Iterator[None]:
    """For an error of the drivers whose message is complete."""
    try:
        yield
    except kind as error:
        raise InputError(str(error)) from None


def suggest(wrong: str, known: Iterable[str], most: int = 12) -> str:
    """The end of a message about an unknown name: the closest known one, else a list of them."""
    names = list(known)
    by_folded = {name.casefold(): name for name in names}
    if close := get_close_matches(wrong.casefold(), by_folded, n=1, cutoff=0.7):
        return f'did you mean "{by_folded[close[0]]}"?'
    return f"choose from {quoted(names, most)}" if names else "there are none"


def quoted(names: Iterable[str], most: int = 12) -> str:
    names = list(names)
    shown = ", ".join(f'"{name}"' for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"
