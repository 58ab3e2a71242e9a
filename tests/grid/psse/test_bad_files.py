import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.errors import InputError
from tests.grid.psse.raw_files import raw_text, read_string

PLAIN = raw_text(load="2,'1',1,1,1,50,10", branch="1,2,'1',0.01,0.1", switched_shunt="2,0,0,1,1,1,0,100,'',40")
CONVERTER = "2,25,15,0.5,12,400,0.55,1.05,1.5,0.5,0.01"
EVERYTHING = raw_text(
    35,
    bus="1,'HV',400,3,1,1,1,1.0,0\n2,'MV',220,2,1,1,1,1.0,-3\n3,'LV',20,1",
    load="2,'1',1,1,1,50,10,1,1,1,1,1,1,0,5,1,1",
    fixed_shunt="3,'1',1,0,19",
    generator="1\n2,'1',40,10,50,-50,1.01,3,0,100,0,0.2",
    branch="1,2,'1',0.01,0.1,0.02",
    switch="1,2,'@1',0.0001",
    transformer="1,2,3,'1',2,3,2,2e4,0.01,2,'T',1\n6e5,0.14,300,1e5,0.09,60,1e5,0.12,60,1,0\n"
    + f"410,400,0{',0' * 19},33,1\n225,231\n21,21,-30",
    lcc=f"'A',1,10,600,500,0,4,0.1\n1,{CONVERTER}\n2,{CONVERTER}",
    vsc="'V',1,5\n2,2,2,300,0.8,1000,2\n3,1,1,400,1.01,100,1,2500",
    correction="1,0.9,0.8,0,1.1,1.4,0,0,0,0",
    multi_terminal=f"'M',2,2,1,1,2\n1,{CONVERTER},300\n2,{CONVERTER},500\n1,1\n2,2\n1,2,'1',1,3",
    switched_shunt="3,'1',1,0,1,1.05,0.95,0,0,100,'',40,1,2,20",
    gne="'G','model',1,1,1,0,0\n1,1,1\n2.5",
    substation="7,'S'\n1,'N1',1,1\n0\n0\n0",
)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" 33,", " 31,", "line 1: .*this is revision 31; save the case as a RAW file of revision 32 to 35"),
        (" 33,", " 36,", "line 1: .*this is revision 36"),
        ("0, 100, 33", "1, 100, 33", "line 1: .*change case"),
        ("0, 100, 33", "0, 0, 33", "line 1: .*SBASE is 0, but must be positive"),
        ("50,10", "5O,10", r"line 8: load data: PL \(field 6\) must be a number, not 5O"),
        ("50,10", "nan,10", "line 8: .*must be a number, not nan"),
        ("'MV'", "'MV", "line 5: a quote is opened and never closed"),
        ("220,1", "220,1.5", "line 5: .*IDE .* must be a whole number"),
        ("220,1", "220,3", "line 5: .*swing bus, but has no generator"),
        ("3,'LV'", "2,'LV'", "line 6: .*bus 2 is already on line 5"),
        ("1,2,'1'", "1,9,'1'", "line 13: branch data: J is bus 9, which is not in the bus data"),
        ("1,2,'1'", "1,1,'1'", "line 13: .*joins bus 1 to itself"),
        ("0.01,0.1", "0.01", r"line 13: .*X \(field 5\) is missing"),
        ("0.01,0.1", "0.01,0.1\n2,1,'1',0,0.2", 'line 14: .*circuit "1" between buses 1 and 2 is already on line 13'),
        ("0 / END OF owner\n0 / END OF facts\n", "", 'line 24: owner data: it has 10 fields.*missing "0" line'),
        ("Q\n", "5,'x'\n", "line 30: data follows the last section"),
    ],
)
def test_a_mistake_gets_its_file_line_and_cause(old, new, message):
    assert PLAIN.count(old) == 1
    with pytest.raises(InputError, match=rf"case\.raw: {message}"):
        read_string(PLAIN.replace(old, new))


def test_q_ends_the_data_at_any_section():
    assert read_string(PLAIN[: PLAIN.index("0 / END OF branch")] + "Q\nnotes").branches == read_string(PLAIN).branches


@pytest.mark.parametrize("text", [PLAIN, EVERYTHING], ids=["33", "35"])
def test_a_file_cut_anywhere_before_its_last_section_ends_is_refused_at_the_cut(text):
    read_string(text)
    for size in range(1, text.rindex("\n0 /") + 2):
        with pytest.raises(InputError) as error:
            read_string(text[:size])
        assert f"line {max(1, len(text[:size].splitlines()))}: " in str(error.value)


TOKENS = re.split(r"([,\n])", EVERYTHING)
SLIPS = st.sampled_from(
    ["", "0", "-1", "1", "2", "3", "4", "1e30", "-1e30", "2e-30", "1e999", "\n", ",", "'", "/", "Q"]
)


@settings(max_examples=600)
@given(st.lists(st.tuples(st.sampled_from(range(len(TOKENS))), SLIPS | st.text(max_size=3)), min_size=1, max_size=3))
def test_a_corrupt_file_gives_a_line_number_or_a_sound_grid(slips):
    tokens = list(TOKENS)
    for position, slip in slips:
        tokens[position] = slip
    try:
        grid = read_string("".join(tokens))
    except InputError as error:
        refusal = str(error)
    else:
        assert all(np.isfinite(array).all() for array in (grid.ac.admittance.data, grid.dc.admittance.data, *grid.lcc))
        return
    assert re.search(r"case\.raw: line \d+: ", refusal)
