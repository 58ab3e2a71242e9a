"""Find and read a grid: a bundled one, a test case, or a file of ours, of MATPOWER or of PSS/E."""

from collections.abc import Mapping
from pathlib import Path

from hil.errors import InputError, located, suggest
from hil.grid.file_build import build_grid
from hil.grid.file_tables import FORMAT, GridTable, TwoFiles
from hil.grid.file_writer import grid_to_table
from hil.grid.model import Grid
from hil.inputs.bundled import GRIDS, names_in
from hil.inputs.tables import check_format, validate
from hil.inputs.toml import read_toml

__all__ = ["grid_from_table", "grid_to_table", "load_grid"]

MOST_EXTENDED = 16


def load_grid(source: str | Path) -> Grid:
    """Read a bundled grid or a case such as "case118" by its name, or a .toml, .m or .raw file."""
    return load_grid_from(source, Path())


def grid_from_table(table: object, source: str, place: str = "", folder: Path = Path()) -> Grid:
    """Read the grid that stands under the key `place` in the file `source`. Its paths start at `folder`."""
    if isinstance(table, Mapping) and "format" in table:
        check_format(table, FORMAT, f"{source}: {place}" if place else source)
    return _from_table(table, source, place, folder, ())


def load_grid_from(source: str | Path, folder: Path, extending: tuple[Path, ...] = ()) -> Grid:
    path = GRIDS / f"{source}.toml" if source in names_in(GRIDS) else folder / source
    match path.suffix.lower():
        case ".toml":
            if len(extending) > MOST_EXTENDED:
                raise InputError(f"{path}: the limit is a chain of {MOST_EXTENDED} grids that extend another")
            table = read_toml(path)
            if path.resolve() in extending:
                raise InputError(f"{path} would extend itself")
            if "rate" in table:
                raise InputError(f"{path}: this is a rig file; name the grid that it uses")
            check_format(table, FORMAT, str(path))
            return _from_table(table, str(path), "", path.parent, (*extending, path.resolve()))
        case ".m":
            from hil.grid.matpower import read_matpower

            return read_matpower(path)
        case ".raw":
            from hil.grid.psse import read_raw

            return read_raw(path)
        case "" if path.is_dir() or not path.exists() or str(source).startswith("case"):
            return _case(str(source))
    raise InputError(f'{path}: this is not a grid file; those end in ".toml", ".m" (MATPOWER) or ".raw" (PSS/E)')


def _case(name: str) -> Grid:
    from hil.grid.matpower import case_names, named_case

    if name.startswith("case"):
        return named_case(name)
    hint = suggest(name, [*names_in(GRIDS), *case_names()])
    raise InputError(f'there is no bundled grid "{name}"; {hint}')


def _from_table(table: object, source: str, place: str, folder: Path, extending: tuple[Path, ...]) -> Grid:
    written = validate(GridTable, table, source, place)
    prefix = f"{source}: {place}." if place else f"{source}: "
    with located(f"{prefix}extends"):
        parent = _parent(written.extends, folder, extending)
    return build_grid(written, parent, written.name or Path(source).stem, prefix)


def _parent(extends: str | TwoFiles | None, folder: Path, extending: tuple[Path, ...]) -> Grid | None:
    if isinstance(extends, TwoFiles):
        from hil.grid.matpower import read_matpower

        return read_matpower(folder / extends.ac, folder / extends.dc)
    return None if extends is None else load_grid_from(extends, folder, extending)
