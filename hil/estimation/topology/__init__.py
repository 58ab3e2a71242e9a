"""Which branches are closed: as the grid has them, as their breakers report, or as the measurements show."""

from hil.estimation.topology.verdict import Topology

__all__ = ["Topology"]
