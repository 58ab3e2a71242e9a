import re
from pathlib import Path

import pytest

import hil

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(language, wanted):
    return [
        pytest.param(block, id=f"{page.stem}-{number}")
        for page in PAGES
        for number, block in enumerate(re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
        if wanted(block)
    ]


@pytest.mark.parametrize("rig", blocks("toml", lambda block: block.startswith("format") and "[device." in block))
def test_the_manuals_rigs_pass(rig, tmp_path):
    (tmp_path / "lab.toml").write_text(rig, "utf-8")
    assert hil.run(tmp_path / "lab.toml", virtual=True, duration="1 s", out=tmp_path / "run").passed


@pytest.mark.parametrize("script", blocks("python", lambda block: "import hil\n" in block))
def test_the_manuals_scripts_run(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(script, names)
    assert names["hil"] is hil


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_manuals_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
