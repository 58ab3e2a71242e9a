from itertools import combinations

import numpy as np

from hil.estimation.survey.link import RCCM, STATES, Link

COLUMNS = ("Vr", "theta_r", "delta_r", "Vrdc", "cos_alpha", "Vi", "theta_i", "delta_i", "Vidc")
DC_STATES = ("Vrdc", "Vidc", "Idc", "cos_alpha", "cos_gamma")
AC_VOLTAGES = ("Vr", "theta_r", "Vi", "theta_i")


def table_1():
    """By the paper's steps S1 to S4, which its table lists."""
    pairs = [pair for pair in combinations(("Vr", "theta_r", "delta_r", "cos_alpha"), 2) if pair != ("Vr", "cos_alpha")]
    triples = [triple for triple in combinations(COLUMNS[:5], 3) if triple != ("Vr", "Vrdc", "cos_alpha")]
    angles = ("theta_i", "delta_i")
    first = {frozenset((*pair, level, angle)) for pair in pairs for level in ("Vi", "Vidc") for angle in angles}
    return first | {frozenset((*triple, angle)) for triple in triples for angle in angles}


def test_the_working_point_solves_the_equations():
    assert np.abs(Link().equations(Link().working_point())[0]).max() < 1e-12


def test_the_jacobian_is_that_of_finite_differences():
    link, steps = Link(), 1e-6 * np.eye(len(STATES))
    x = link.working_point() + np.random.default_rng(0).uniform(-0.1, 0.1, len(STATES))
    differences = [(link.equations(x + step)[0] - link.equations(x - step)[0]) / 2e-6 for step in steps]
    np.testing.assert_allclose(link.equations(x)[1], np.transpose(differences), atol=1e-7)


def test_43_of_the_126_sets_of_four_are_observable_and_the_papers_38_are_among_them():
    sets = [frozenset(four) for four in combinations(COLUMNS, 4)]
    observable = {four for four in sets if Link().is_observable(four.union(RCCM))}
    assert (len(sets), len(observable), len(table_1())) == (126, 43, 38)
    assert observable > table_1()
    assert {tuple(sorted(four - {"theta_i", "delta_i"})) for four in observable - table_1()} == {
        ("Vr", "theta_r"), ("Vr", "delta_r"), ("delta_r", "theta_r"),
        ("cos_alpha", "theta_r"), ("cos_alpha", "delta_r"),
    }  # fmt: skip


def failing_pairs(link):
    return [pair for pair in combinations(DC_STATES, 2) if not link.is_observable((*AC_VOLTAGES, *pair))]


def test_any_two_of_the_five_dc_states_do_with_the_ac_voltages_and_no_one_does():
    assert failing_pairs(Link()) == []
    assert not any(Link().is_observable((*AC_VOLTAGES, state)) for state in DC_STATES)


def test_two_of_five_fail_where_resistances_cancel():
    assert failing_pairs(Link(drops=(0.07, 0.09), line_r=0.02)) == [("cos_alpha", "cos_gamma")]
    assert failing_pairs(Link(drops=(0.12, 0.02), line_r=0.02)) == [("Vrdc", "cos_gamma")]
