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
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings], path


def test_every_page_is_linked_from_another():
    links = {
        (page.parent / path).resolve()
        for page in PAGES
        for path in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    }
    assert [page.name for page in PAGES[1:] if page not in links] == []
