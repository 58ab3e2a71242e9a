import math
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from drivers.lines import Line, LineDecoder, Status, encode_line
from drivers.reading import Quality

PAGE = (Path(__file__).parents[3] / "docs/devices/front-end.md").read_text(encoding="utf-8")
MAIN = """
int main(void)
{
    send_report(1767225600, 20000, 1, 9090909, 0);
    send_report(4294967295, 999999, 0, INT32_MIN, 0);
    send_report(1767225600, 0, 1, 0, 1);
    return crc16("123456789") != 0x29B1;
}
"""


def test_the_pages_line_is_what_the_emulator_writes():
    line = Line(1_767_225_600_020_000_000, Status.LOCKED, ("divider", "shunt"), [100 / 11, math.inf])
    assert encode_line(line).decode().strip() in PAGE.splitlines()


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_pages_c_example_writes_lines_that_the_decoder_reads(tmp_path):
    (tmp_path / "main.c").write_text(re.search(r"```c\n(.*?)```", PAGE, re.DOTALL)[1] + MAIN)
    subprocess.run(["cc", "-std=c99", "-Wall", "-Wextra", "-Werror", "main.c"], cwd=tmp_path, check=True)
    locked, unlocked, saturated = LineDecoder().feed(subprocess.check_output([tmp_path / "a.out"]), 0)
    assert (locked.timestamp_ns, locked.values[0], locked.quality[0]) == (1767225600020000000, 9.090909, 0)
    assert (unlocked.values[0], unlocked.quality[0]) == (-2147.483648, Quality.UNSYNCHRONISED)
    assert np.isnan(saturated.values[0])
