"""MATPOWER cases, with the DC tables of MatACDC and PowerModelsACDC."""

from hil.grid.matpower.files import read_matpower
from hil.grid.matpower.named import case_names, named_case

__all__ = ["case_names", "named_case", "read_matpower"]
