import pytest

from hil.errors import BenchError
from hil.extras import require


def test_a_missing_extra_is_named_with_its_library_alone():
    with pytest.raises(
        BenchError, match=r'^Parquet needs the extra gridhil\[parquet\]; .* pip install "pyarrow>=\d+"$'
    ):
        require("not_installed", "parquet", "Parquet")
