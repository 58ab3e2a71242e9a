"""The places where a flow can be measured."""

from hil.grid.model import Grid


def branch_ends(grid: Grid) -> list[str]:
    """Both ends of every closed AC branch, as they follow a quantity's kind: "2:1", or "2:1:2" among parallels."""
    return [
        f"{near}:{far}:{circuit}" if len(parallel) > 1 else f"{near}:{far}"
        for (near, far), parallel in grid.circuits.items()
        for circuit, branch in parallel.items()
        if grid.ac.closed[branch]
    ]
