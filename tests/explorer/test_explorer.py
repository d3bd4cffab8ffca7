"""The explorer's computation and its controls, without a browser."""

import math
import threading

import matplotlib
import pytest
from matplotlib.figure import Figure

import lyapcore as lc
from lyapcore.explorer import compare, panel

# M_1 is largest at the origin, where it is a.
WELL = lc.ODE({"x": "a*x - x^3", "y": "-y"}, {"a": 1}, "x^2 + y^2 <= 4", name="<i>Well</i>")


@pytest.fixture
def explorer():
    with matplotlib.rc_context():
        explorer = lc.explore(WELL)
        explorer.wait()
        yield explorer
        explorer.wait()


def shown(widget):
    return widget.layout.display != "none"


def test_the_witness_and_the_bound_enclose_the_maximum():
    found = compare(WELL, method="shifted")
    assert found.lower == pytest.approx(1) and found.bound.status == "certified"
    assert 0 <= found.gap < 1e-4
    ax = Figure().subplots()
    assert found.plot(ax=ax) is ax and ax.get_xlabel() == "x"


@pytest.mark.slow
def test_no_bound_and_no_witness_are_said_plainly():
    found = compare(lc.ODE({"x": "1 + x^2"}))
    assert found.witness is None and found.gap == math.inf
    assert "No bound" in found._repr_html_() and "None was found" in found._repr_html_()
    assert "≤" not in found._repr_html_()


@pytest.mark.parametrize("call", [compare, lc.explore])
def test_a_name_is_not_a_system(call):
    with pytest.raises(lc.InputError, match="ODE or Map, not 'lorenz'"):
        call("lorenz")


@pytest.mark.slow
def test_a_parameter_changes_the_answer(explorer):
    assert "= 1, numerically" in explorer.answer.value
    explorer.parameters.children[0].value = "3/2"
    explorer.wait()
    assert "a = 3/2" in explorer.answer.value and "≤ 1.5" in explorer.answer.value
    assert "&lt;i&gt;Well" in explorer.answer.value
    assert shown(explorer.picture) and bytes(explorer.picture.value).startswith(b"\x89PNG")


def test_an_error_replaces_the_answer_and_is_escaped(explorer):
    explorer.parameters.children[0].value = "<img src=x>"
    explorer.wait()
    assert "&lt;img src=x&gt;" in explorer.status.value and "<img" not in explorer.status.value
    assert not explorer.answer.value and not shown(explorer.picture)


def test_a_slow_solve_shows_its_cost_and_waits_for_a_click(explorer, monkeypatch):
    monkeypatch.setattr(panel, "PATIENCE", -1)
    explorer.degree.value = 4
    explorer.wait()
    assert f"{lc.estimate_cost(WELL, degree=4).rows} rows" in explorer.status.value
    assert shown(explorer.solve) and not explorer.answer.value and not shown(explorer.picture)
    explorer.solve.click()
    explorer.wait()
    assert "degrees (4, 2)" in explorer.answer.value and not shown(explorer.solve)


def test_an_answer_that_comes_too_late_is_never_shown(explorer, monkeypatch):
    solved, released, answers = threading.Event(), threading.Event(), []

    def held_up(*arguments, **options):
        found = compare(*arguments, **options)
        solved.set()
        released.wait(120)
        return found

    monkeypatch.setattr(panel, "compare", held_up)
    explorer.answer.observe(lambda change: answers.append(change.new), "value")
    explorer.degree.value = 4
    assert solved.wait(120)
    explorer.degree.value = 0
    released.set()
    explorer.wait()
    cleared, answer = answers
    assert cleared == "" and "degrees (0, 2)" in answer


def test_the_lower_end_is_rounded_down():
    system = lc.ODE({"x": "2/3*x - x^3"})
    assert repr(compare(system)).startswith("<Comparison: 0.66666666 <= max M_1 <= 0.6666666")


def test_a_small_parameter_is_spelt_so_that_any_system_reads_it_back():
    system = lc.ODE({"e": "-a*e"}, {"a": "1/100000"})
    assert system.with_parameters(a=panel._spelt(system.parameters["a"])) == system
