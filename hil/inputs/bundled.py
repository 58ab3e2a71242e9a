"""Where the ready rigs and grids are, and the rig file's JSON Schema."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]

# A wheel carries them inside the package; a checkout keeps them beside it.
_HOME = _PACKAGE if (_PACKAGE / "rigs").is_dir() else _PACKAGE.parent
RIGS = _HOME / "rigs"
GRIDS = RIGS / "grids"
RIG_SCHEMA = _HOME / "docs" / "rig.schema.json"


def names_in(folder: Path) -> list[str]:
    return sorted(path.stem for path in folder.glob("*.toml"))
