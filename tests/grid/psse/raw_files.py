"""Write small RAW files, section by section."""

import tempfile
from pathlib import Path

from hil.grid.psse import read_raw

SECTIONS = (
    "bus", "load", "fixed_shunt", "generator", "branch", "switch", "transformer", "area", "lcc", "vsc", "correction",
    "multi_terminal", "multi_section", "zone", "transfer", "owner", "facts", "switched_shunt", "gne", "induction",
    "substation",
)  # fmt: skip
THREE_BUSES = "1,'HV',400,3\n2,'MV',220,1\n3,'LV',20,1"


def raw_text(revision=33, **sections):
    sections = {"bus": THREE_BUSES, "generator": "1"} | sections
    lines = [f"0, 100, {revision}, 0, 0, 50 / a comment", "A title, with 'one quote", ""]
    if revision > 33:
        lines += ["GENERAL, THRSHZ=0.0001, PQBRAK=0.7", 'RATING, 1, "RATE1 ", "RATING SET 1"', "0 / END OF SYSTEM-WIDE"]
    for name in SECTIONS:
        if revision >= {"induction": 33, "switch": 34, "substation": 34}.get(name, 0):
            lines += [*sections.pop(name, "").strip().splitlines(), f"0 / END OF {name}"]
    assert not sections
    return "\n".join([*lines, "Q", ""])


def read_string(text):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "case.raw").write_text(text, "utf-8")
        return read_raw(path)


def read(revision=33, **sections):
    return read_string(raw_text(revision, **sections))


def warning(grid, word):
    (found,) = (sentence for sentence in grid.warnings if word in sentence)
    return found


# Three-winding transformers, and each value of CW, CZ and CM.
MIXED_UNITS = raw_text(
    bus=THREE_BUSES + "\n4,'',110,1\n5,'',10,1\n6,'',33,1",
    load="2,'1',1,1,1,120,30\n3,'1',1,1,1,20,8\n4,'1',1,1,1,40,10\n5,'1',1,1,1,9,3\n6,'1',1,1,1,15,5",
    generator="1,'1',0,0,9999,-9999,1.03",
    branch="",
    transformer="""
1,2,3,'1',2,3,1,0,0,2,'',1
600e3,0.14,300, 150e3,0.09,60, 170e3,0.12,60, 1,0
410,400,0
225,231,0
21,21,-30
2,4,5,'1',3,2,1,0,0,2,'',1
0.003,0.11,120, 0.004,0.07,40, 0.005,0.10,30, 1,0
0.975,230,0
1.0,115,0
1.02,10.5,30
4,6,0,'1',1,1,2,25e3,0.008,2,'',1
0.01,0.35,40
1.0,115,0
0.98,0
1,2,0,'2',2,2,1,0.001,-0.004,2,'',1
0.002,0.13,250
400,400,3
228,231
""",
)
