"""Li and Vanfretti (2014): phasors and LCC links in one linear system, with |V| cos α and |V| cos γ as states."""

from hil.estimation.linear.model import Linear

__all__ = ["Linear"]
