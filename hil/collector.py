"""Keeps the garbage collector out of the way while a rig is set up."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_NEW_OBJECTS = 200_000


@contextmanager
def seldom_collecting() -> Iterator[None]:
    """A large grid is a million objects that all stay, and searching them would take a quarter of the time."""
    usual = gc.get_threshold()
    if not 0 < usual[0] < _NEW_OBJECTS:  # whoever changed it will restore it
        yield
        return
    gc.set_threshold(_NEW_OBJECTS, *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)
