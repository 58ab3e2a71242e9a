import sys
from importlib import import_module

import numba
import pytest

SOURCE = """
from hil.estimation.compiled import kernel

@kernel
def twice(x: int) -> int:
    return 2 * x
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Makes the kernel as a new process would, and says whether it came from the cache."""
    (tmp_path / "twice.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)

    def cached():
        twice = import_module("twice").twice
        del sys.modules["twice"]
        assert twice(21) == 42
        return bool(twice.stats.cache_hits)

    return cached


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("share", [0, 0.5])
def test_a_cache_file_that_was_cut_short_is_made_again(start, tmp_path, suffix, share):
    start()
    (file,) = tmp_path.glob(f"__pycache__/*.{suffix}")
    file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    assert [start(), start()] == [False, True]


def test_an_install_that_cannot_be_written_uses_the_users_cache_folder(start, tmp_path):
    (tmp_path / "__pycache__").touch()  # unlike a mode, this stops root too
    assert [start(), start()] == [False, True]
    assert list(tmp_path.glob("home/**/*.nbc"))


def test_with_nowhere_to_keep_it_a_kernel_works_and_the_user_is_told_once(start, tmp_path, caplog):
    (tmp_path / "__pycache__").touch()
    (tmp_path / "home").touch()
    assert [start(), start()] == [False, False]
    assert caplog.text.count("set NUMBA_CACHE_DIR") == 1
