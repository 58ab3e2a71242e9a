import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.errors import InputError
from hil.grid.matpower.script import follow_script
from tests.grid.matpower.cases import AC, MATACDC, POWERMODELS, changed, read, shipped

CONVERTED = (
    AC + "[PQ, PV, REF, NONE, I, TYPE, ...\n PD, QD] = idx_bus;\nmpc.bus(:, [PD, QD]) = mpc.bus(:, 3:4) / 1e3;\n"
)
WHOLE = [CONVERTED, AC + MATACDC, AC + POWERMODELS]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("cases")


@pytest.mark.parametrize(
    "text",
    [
        pytest.param(AC.replace("mpc", "s"), id="another struct"),
        pytest.param(AC.partition("\n")[2], id="a script"),
        pytest.param(AC.replace("mpc.", "").replace("mpc", "[baseMVA, bus, gen, branch]"), id="version 1"),
        pytest.param(re.sub(r"(\d) +", r"\1, ", AC), id="commas"),
        pytest.param(AC.replace(";\n", "\n"), id="no semicolons"),
        pytest.param(AC.replace("9;\n", "9;"), id="rows on one line"),
        pytest.param(AC.replace("\n", " % it's [not] ... data; x = 1\r\n"), id="comments"),
        pytest.param(AC.replace("  230", " ... it's 100 %\n 230"), id="continuation"),
        pytest.param(AC.replace("  7 ", "%{\n 8 ]\n  %{\n%}\n9 '\n%}\n  7 ", 1), id="nested block comments"),
        pytest.param(AC.replace("0.9;", "0.9 NaN -Inf 3;"), id="extra columns"),
        pytest.param(AC.replace("230", "460/sqrt(4)").replace("0.98", "9.8D-1"), id="arithmetic in cells"),
        pytest.param(AC + "mpc.bus_name = {\n'50% ]'; 'O''Hare = {';\n\"it's\"};\n", id="cell array"),
        pytest.param(AC + "mpc.gencost = [1 2; 3]';\nmpc.gencost(:, 5) = f(2);\nx = g(1);", id="unused code"),
        pytest.param(AC + "if 0\n for k = 1:2\n  mpc.bus(k, 3) = 1;\n end\nend\nend", id="a branch not taken"),
        pytest.param(AC + "if 1, x = 100; else, x = 1; end\nmpc.baseMVA = x;\n", id="a branch taken"),
        pytest.param(AC + "return;\nmpc.baseMVA = 1;\n", id="return"),
        pytest.param(AC + "function mpc = other\nmpc.baseMVA = 1;\n", id="a second function"),
        pytest.param(AC.replace("mpc.version", "mpc = struct();\nmpc.version") + "mpc.dcline = [];", id="empties"),
    ],
)
def test_every_way_of_writing_a_case_gives_the_same_grid(folder, text):
    grid = read(folder, text)
    assert grid == read(folder, AC)
    assert grid.warnings == ()


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("-2^2", [[-4]]),
        ("2^3^2", [[64]]),
        ("2^-1 * 3", [[1.5]]),
        ("8 / 2 / 2 - 1 - 1", [[0]]),
        ("[1 -2] .* [3, 4] + 1", [[4, -7]]),
        ("6./[2 3]", [[3, 2]]),
        ("t(end, [2 1])", [[4, 3]]),
        ("t(:, PV) * cos(0)", [[2], [4]]),
    ],
)
def test_arithmetic_follows_matlabs_rules(expression, value):
    fields = follow_script(f"define_constants;\nt = [1 2; 3 4];\nx = {expression};").fields
    assert fields["x"].values.tolist() == value


@pytest.mark.parametrize("function", ["idx_bus", "idx_gen", "idx_brch", "idx_cost"])
def test_column_constants_are_those_of_matpowers_source(function):
    source = (shipped("case9").parents[1] / "lib" / f"{function}.m").read_text("utf-8")
    outputs = re.search(r"\[.*?\]", source, re.DOTALL)[0]
    wanted = {name: int(number) for name, number in re.findall(r"^(\w+) *= (\d+);", source, re.MULTILINE)}
    found = {name: each.values.item() for name, each in follow_script(f"{outputs} = {function};").fields.items()}
    assert found == wanted
    defined = follow_script("define_constants;").fields
    assert all(defined[name].values.item() == wanted[name] for name in wanted.keys() & defined.keys())


def test_a_statement_after_the_tables_takes_effect(folder):
    assert read(folder, CONVERTED).loads[0].p == pytest.approx(0.0009)


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("mpc = scale_load(2, mpc);", '"scale_load" is no number or variable'),
        ("mpc.bus(:, 3) = rand(3, 1);", '"rand" is no number or variable'),
        ("k = find(x); mpc.gen(k, 2) = 0;", '"find" is no number or variable'),
        ("mpc.branch(2, :) = [];", "rows cannot be added"),
        ("mpc.bus(4, 3) = 1;", "no row 4; it has 3"),
        ("mpc.bus(:, 3) = mpc.bus(:, 3) * mpc.bus(:, 4);", "element by element"),
        ("mpc.bus(:, 3) *= 2;", '"*" is not understood'),
        ("mpc.bus = mpc.bus';", "is not understood"),
        ("for k = 1:3, mpc.bus(k, 3) = 0; end", "never run"),
        ("adjust_loads", "never run"),
        ("if 1", 'has no "end"'),
        ("%{", "block comment"),
        ("mpc.baseMVA = " + "(" * 999 + "1" + ")" * 999 + ";", "nested too deeply"),
    ],
    ids=lambda text: text[:30],
)
def test_a_change_that_cannot_be_followed_is_refused_with_its_line(folder, statement, cause):
    with pytest.raises(InputError, match=rf"three\.m: line 18: .*{re.escape(cause)}"):
        read(folder, f"{AC}{statement}\n")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("90  30", "9O  30", 'line 6: "9O" is not a number'),
        ("90  30", "...\n90 30 2 19 1 1 6 230 1 1 1;\n8 1 x 0", 'line 8: "x" is not a number'),
        ("90  30", "90", "line 6: this row has 12 numbers, and others of its table have 13"),
        ("1     3  0", "1     3  0,5", "line 5: this row has 14 numbers"),
        ("90  30", "NaN  30", "line 6: bus row 2: Pd is nan"),
        ("7     1  90", "1     1  90", "line 6: bus row 2: bus_i is 1; an earlier row has that number"),
        ("7     1  90", "7.5   1  90", "line 6: bus row 2: bus_i is 7.5; it must be a whole number"),
        ("1866  2", "1866  5", "line 7: bus row 3: type is 5; it must be one of 1 (PQ)"),
        ("1866  40", "1868  40", "line 10: gen row 1: bus is 1868; there is no such bus"),
        ("1.01  50", "0  50", "line 10: gen row 1: Vg is 0"),
        ("0     0.2", "0     0", "line 15: branch row 2: x is 0; a branch needs an impedance"),
        ("1866  7 ", "7  7 ", "line 15: branch row 2: tbus is 7"),
        ("];\nmpc.gen", "\nmpc.gen", 'line 9: an assignment begins within the "[" of line 4'),
        ("mpc.gen = [", "mpc.gen = []]", 'line 9: this "]" closes nothing'),
        ("mpc.gen =", "mpc.gne =", 'line 17: the file ends without "gen"'),
        ("= 100", "= 0", "line 3: baseMVA must be one positive number"),
        ("'2'", "'2", "line 2: this quotation mark is not closed"),
    ],
)
@pytest.mark.parametrize("above", ["", "%{\n%}\nabove = ...\n 1;\n"], ids=["plain", "four lines down"])
def test_a_mistake_gets_its_line_and_its_cause(folder, old, new, message, above):
    with pytest.raises(InputError) as refusal:
        read(folder, above + changed(AC, old, new))
    assert re.sub(r"(?<=line )\d+", lambda n: str(int(n[0]) + above.count("\n")), message) in str(refusal.value)


def test_a_table_with_too_few_columns_names_the_one_it_lacks(folder):
    with pytest.raises(InputError, match='line 14: branch row 1: it has 10 columns, and "status" is not among them'):
        read(folder, AC.replace("  1;", ";"))


def test_a_table_that_is_not_modelled_is_named(folder):
    assert read(folder, AC + "mpc.storage = [7 1 2];\nmpc.switch = [];\n").warnings == (
        'these fields of three.m are not modelled: "storage"',
    )


@pytest.mark.parametrize("text", WHOLE, ids=["converted", "MatACDC", "PowerModelsACDC"])
def test_a_cut_file_is_refused_with_a_line_unless_what_is_left_is_a_whole_case(folder, text):
    whole, ac = read(folder, text), read(folder, AC)
    for length in range(1, len(text)):
        try:
            grid = read(folder, text[:length])
        except InputError as error:
            assert re.search(r"three\.m: line \d+: ", str(error))  # noqa: PT017
        else:
            lost = text[length:].strip(";\n")
            assert grid == whole if not lost else grid == ac
            assert not lost or lost.startswith(("[PQ", "mpc.bus(", "mpc.pol", "mpc.dcpol"))


def test_a_feeder_cut_before_its_unit_conversions_is_not_taken_for_whole(folder):
    text = shipped("case33bw").read_text("utf-8")
    assert read(folder, text).warnings == ()
    for cut in ("%% convert branch", "%% convert loads", "loads from kW"):
        assert all("may be cut short" in warning for warning in read(folder, text[: text.index(cut)]).warnings or [""])


@settings(max_examples=400)
@given(
    text=st.sampled_from(WHOLE),
    random=st.randoms(use_true_random=True),
    junk=st.sampled_from(["", "...", "Inf", "NaN", "e300", "e-300", "-0", "\nend\n", "\0", "²", "٣"])
    | st.text("0123456789 .,;:=+-*/^()[]{}%'\"\nex", max_size=3),
)
def test_a_file_corrupted_anywhere_gives_a_sound_grid_or_an_input_error(folder, text, random, junk):
    start = random.randrange(len(text))
    try:
        grid = read(folder, text[:start] + junk + text[start + random.choice((0, 1, 2, 9, 60)) :])
    except InputError:
        return
    assert abs(grid.ac.admittance).sum() + abs(grid.dc.admittance).sum() + grid.vsc.loss_b.sum() < float("inf")
