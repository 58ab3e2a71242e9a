"""Read PSS/E RAW files of revisions 33 to 35."""

from hil.grid.psse.reader import read_raw

__all__ = ["read_raw"]
