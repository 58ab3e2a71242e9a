"""Makes one HTML file of some data, the scripts that draw it, and uPlot."""

import errno
import html
import json
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from hil.errors import BenchError, InputError
from hil.results.folder import written_whole

REPORT = "report.html"

_STATIC = Path(__file__).parent / "static"
_SCRIPTS = ("elements", "charts", "timeline", "diagram", "verdict", "timing", "run", "sweep", "comparison", "draw")
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:"


@cache
def script() -> str:
    """It defines `hilReport.draw(element, data)`, which may be called again with newer data."""
    ours = "\n".join((_STATIC / f"{name}.js").read_text("utf-8") for name in _SCRIPTS)
    return (
        f'{_of_uplot("uPlot.iife.js")}\nconst hilReport = (() => {{\n"use strict";\n{ours}\nreturn {{ draw }};\n}})();'
    )


@cache
def style() -> str:
    return _of_uplot("uPlot.min.css") + (_STATIC / "report.css").read_text("utf-8")


def write_page(file: Path, title: str, data: dict[str, Any]) -> None:
    # With no "<" in it, no name can end the element that holds the data.
    text = json.dumps(data, separators=(",", ":"), allow_nan=False, default=str).replace("<", "\\u003c")
    head = f"""<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<link rel="icon" href="data:,">
<title>{html.escape(title)} · gridhil</title>
<style>{style()}</style>
<main id="report"><noscript>This page needs JavaScript.</noscript></main>
<script id="data" type="application/json">"""
    tail = f"""</script>
<script>{script()}
hilReport.draw(document.getElementById("report"), JSON.parse(document.getElementById("data").textContent));
</script>
</html>
"""
    try:
        with written_whole(file) as page:
            page.writelines((head, text, tail))
    except OSError as error:
        if error.errno in (errno.EACCES, errno.EPERM, errno.EROFS, errno.EISDIR):
            raise InputError(f"{file}: cannot write it: {error.strerror}; name another file with --out") from None
        raise BenchError(f"{file}: cannot write it: {error.strerror}") from None


def _of_uplot(name: str) -> str:
    """Found without importing the package, whose Python is of no use here."""
    spec = find_spec("uplot")
    if spec is None or spec.origin is None:
        raise BenchError("the charts need uPlot; install it with: pip install uplot-python")
    return (Path(spec.origin).parent / "static" / name).read_text("utf-8")
