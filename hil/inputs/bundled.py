"""Where the ready rigs and grids are."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]

# A wheel carries them inside the package; a checkout keeps them beside it.
RIGS = _PACKAGE / "rigs" if (_PACKAGE / "rigs").is_dir() else _PACKAGE.parent / "rigs"
GRIDS = RIGS / "grids"


def names_in(folder: Path) -> list[str]:
    return sorted(path.stem for path in folder.glob("*.toml"))
