"""gridhil's pytest plugin: the `bench` fixture, `--rig`, and the `needs_hardware` marker.

pytest loads this in every project of the environment, some of which have a `hil` or `drivers` of their own. So it
stands outside `hil`, and imports nothing of ours until a test asks for the fixture.
"""

from collections.abc import Generator
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from pytest_gridhil.fixture import Bench

_BENCH = pytest.StashKey["Bench"]()


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("gridhil")
    group.addoption("--rig", metavar="FILE", help="Run this rig file in place of the rig that each test names.")
    group.addoption("--keep-runs", metavar="FOLDER", help="Put the run folders here, not in the temporary folder.")


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "needs_hardware: the test is skipped without --rig.")
    if (rig := _path_option(config, "--rig")) is not None and not rig.is_file():
        raise pytest.UsageError(f"--rig {config.getoption('--rig')}: there is no such file")


def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    if config.getoption("--rig") is None:
        for item in items:
            if item.get_closest_marker("needs_hardware"):
                item.add_marker(pytest.mark.skip(reason="it needs hardware; name a rig with --rig=FILE"))


@pytest.fixture
def bench(request: pytest.FixtureRequest, tmp_path: Path) -> "Bench":
    """Runs a gridhil rig: `bench.run(rig, ...)`, or `async with bench.running(rig, ...)`."""
    from hil.shadowing import refuse_shadowed_packages

    refuse_shadowed_packages()
    from pytest_gridhil.fixture import Bench

    runs = _path_option(request.config, "--keep-runs") or tmp_path
    made = request.node.stash[_BENCH] = Bench(request.node, _path_option(request.config, "--rig"), runs)
    return made


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    report = yield
    if report.failed and _BENCH in item.stash and (add_section := getattr(report.longrepr, "addsection", None)):
        from pytest_gridhil.explanation import explain

        for result in item.stash[_BENCH].results:
            add_section("gridhil", explain(result))
    return report


def _path_option(config: pytest.Config, name: str) -> Path | None:
    """Fixed against the folder that pytest was started in, since tests may leave it."""
    given: str | None = config.getoption(name)
    return None if given is None else config.invocation_params.dir / Path(given).expanduser()
