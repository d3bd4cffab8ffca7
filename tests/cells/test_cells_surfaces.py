"""Cells as sweeps, the explorer and the plots offer them."""

import json
import math

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import lyapcore as lc
from lyapcore.bounds.covered import by_cells
from lyapcore.bounds.result import M
from lyapcore.explorer import compare, comparison, panel

FOLD = lc.ODE({"x": "x^2 - a"}, {"a": 1})  # From 0 it goes to -sqrt(a), where M_1 = -2 sqrt(a).
WELLS = lc.ODE("x' = x - x^3; y' = -3y")  # M_1 is -2 in each well, and 1 at the saddle between.
SPRING = lc.ODE("x' = y; y' = -x", domain="x^2 + y^2 <= 4")  # No cells trap: it keeps volume.


def run(folder, *jobs):
    """The bounds, and how many of them were read from the folder."""
    lines = []
    table = lc.sweep(jobs, results=folder, progress=lines.append)
    return [point.bound for point in table], sum("saved earlier" in line for line in lines)


def fold_job(quantity="M_1", **options):
    return lc.Job(FOLD, quantity, {"around": [0], **options})


def axes():
    return Figure().add_subplot()


def corners(ax):
    """Of the cells that were drawn, as (cell, corner, coordinate)."""
    return np.array([path.vertices[:4] for path in ax.collections[-1].get_paths()])


def is_drawn(ax, point):
    shapes = corners(ax)
    return ((shapes.min(1) <= np.add(point, 1e-9)) & (shapes.max(1) + 1e-9 >= point)).all(1).any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "point", "quantity", "value"),
    [
        (FOLD.with_domain("x^2 <= 9"), [0], "M_1", -2),
        (lc.ODE("x' = -x + cos(t)"), [0], "M_1", -1),
        (lc.ODE("a' = -sin(a)"), [1], "d_L", 0),
        (lc.Map("x' = 1 + x/2"), [0], "M_1", -math.log(2)),
    ],
)
def test_a_job_by_cells_is_saved_and_resumed(system, point, quantity, value, tmp_path):
    job = lc.Job(system, quantity, {"around": point, "method": "cells", "digits": 3})
    (bound,), saved = run(tmp_path, job)
    assert bound.method == "cells" and value <= bound.value < value + 0.01 and not saved
    assert run(tmp_path, job) == ([bound], 1)


@pytest.mark.slow
def test_only_a_job_that_names_no_program_gets_cells(tmp_path):
    jobs = fold_job(), fold_job(degree=2), fold_job("mean(x)")
    assert jobs[0].key == jobs[1].key == "0f857b59430043616330f9679d5e5c51"  # As in release 0.2.0.
    for expected in (0, 3):
        bounds, saved = run(tmp_path, *jobs)
        assert [bound.method for bound in bounds] == ["cells", "sphere", "average"]
        assert saved == expected
    assert jobs[0].memory > jobs[1].memory


def test_a_job_takes_the_programs_result_only_from_a_release_without_cells(tmp_path):
    (program,), _ = run(tmp_path, job := fold_job(degree=2))
    record = json.loads((path := tmp_path / f"{job.key}.json").read_bytes())
    (bound,), saved = run(tmp_path, fold_job(digits=6))
    assert bound.method == "cells" and not saved
    del record["constants_rounded"]
    path.write_text(json.dumps(record))
    assert run(tmp_path, fold_job()) == ([program], 1)


def test_a_claim_by_cells_suits_only_the_same_equations_and_a_job_that_may_use_them():
    covered, program = (fold_job(**o).run().certificate.claim for o in ({}, {"degree": 2}))
    assert fold_job().is_about(covered) and fold_job(method="cells").is_about(covered)
    assert fold_job().is_about(program) and not fold_job(method="cells").is_about(program)
    other = lc.Job(FOLD.with_parameters(a=4), "M_1", {"around": [0]})
    for job in (fold_job(degree=2), fold_job("d_L"), lc.Job(FOLD, "M_1"), other):
        assert not job.is_about(covered)


@pytest.mark.slow
def test_a_job_falls_back_where_cells_give_nothing(tmp_path):
    jobs = [lc.Job(SPRING, "M_1", {"around": [1, 0], **o}) for o in ({}, {"method": "cells"})]
    (free, forced), _ = run(tmp_path, *jobs)
    assert free.method == "sphere" and 0 <= free.value < 1e-4
    assert forced.status == "no_bound" and "Volume does not shrink" in forced.reason
    assert run(tmp_path, *jobs) == ([free, forced], 2)


def test_a_job_falls_back_when_cells_run_out_of_time(monkeypatch):
    monkeypatch.setattr("lyapcore.batch.jobs.CELL_SECONDS", 0)
    bound = fold_job().run()
    assert bound.method == "sphere" and bound.value == pytest.approx(-2, rel=1e-3)


def test_what_cells_cannot_do_is_refused():
    assert "Give around" in lc.sweep(FOLD, "M_1", {"a": [1]}, method="cells")[0].note
    with pytest.raises(lc.InputError, match="Unknown option 'method'"):
        fold_job("mean(x)", method="cells")
    with pytest.raises(lc.InputError, match="tangent_degree does not apply"):
        lc.estimate_cost(FOLD, method="cells", tangent_degree=4)
    with pytest.raises(lc.InputError, match="k must be"):
        lc.estimate_cost(FOLD, 2, method="cells")
    with pytest.raises(lc.InputError, match="Choose it first"):
        compare(FOLD, method="cells")
    with pytest.raises(lc.InputError, match='method="cells"'):
        lc.plots.plot_cover(fold_job(degree=2).run().certificate)


@pytest.fixture
def _own_style():
    with matplotlib.rc_context():
        yield


@pytest.mark.slow
@pytest.mark.usefixtures("_own_style")
def test_the_explorer_prefers_cells_while_it_has_a_point():
    explorer = lc.explore(WELLS, around=[2, 0])
    explorer.wait()
    assert explorer.method.value == "cells" and explorer.degree.disabled
    assert "starts in the cover" in explorer.answer.value and "= -2, " in explorer.answer.value
    explorer.around.value = ""
    explorer.wait()
    assert "cells" not in explorer.method.options and not explorer.degree.disabled
    assert "sphere method" in explorer.answer.value and "= 1, " in explorer.answer.value


@pytest.mark.slow
@pytest.mark.usefixtures("_own_style")
def test_the_explorer_falls_back_with_the_reason_and_asks_before_a_slow_program(monkeypatch):
    monkeypatch.setattr(panel, "PATIENCE", -1)
    explorer = lc.explore(SPRING, around=[1, 0])
    explorer.wait()
    assert "Volume does not shrink" in explorer.status.value and not explorer.answer.value
    explorer.solve.click()
    explorer.wait()
    for words in ("Cells gave no bound. Volume does not shrink", "sphere method", "certified"):
        assert words in explorer.answer.value


def test_cells_in_the_explorer_have_a_time_limit(monkeypatch):
    monkeypatch.setattr(comparison, "CELL_SECONDS", 0)
    found = compare(lc.around(FOLD, [0]), method="cells")
    assert "within 0 seconds" in found.bound.reason and found.witness is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "point"),
    [
        (FOLD, [0]),
        (WELLS, [2, 0]),
        (lc.ODE("x' = 1 - x; y' = 2 - 2y; z' = x + y - 3z"), [0, 0, 0]),
        (lc.ODE("a' = sin(a + 0.5)"), [1]),
        (lc.ODE("x' = -x + cos(t)"), [0]),
    ],
)
def test_a_report_draws_its_cover_around_its_witness(system, point):
    report = lc.analyze(system, around=point, k=1, digits=2, time_limit=None)
    ax, witness = report.plot(ax=axes()), report.sums[1].witness.point
    labels = ax.get_legend_handles_labels()[1]
    assert "region" not in labels and any("enlarged if tiny" in label for label in labels)
    place = [witness[0], witness[-1] if system.dimension > 1 else 0]
    if system.frequencies:  # The response is (cos t + sin t) / 2, and the first plane is t = 0.
        place = [0.5, 0]
        assert is_drawn(report.plot(variables=system.variables[::2], ax=axes()), [0.5, 1])
    assert is_drawn(ax, place) and not is_drawn(ax, np.add(place, [1, 0]))
    assert is_drawn(lc.plots.plot_cover(report.sums[1].bound.certificate, 0, ax=axes()), place)
    ax = report.plot_degrees(ax=axes())
    assert ax.get_legend_handles_labels()[1][-1] == "cells" and not len(ax.get_xticks())
    assert list(ax.lines[-1].get_ydata()) == [report.sums[1].upper] * 2


@pytest.mark.slow
def test_each_plane_of_a_cycle_is_drawn_where_the_cycle_crosses_it():
    hopf = lc.ODE("x' = x - y - x(x^2 + y^2); y' = x + y - y(x^2 + y^2)")
    certificate = lc.Job(hopf, "M_2", {"around": [2, 0]}).run().certificate
    ax = lc.plots.plot_cover(certificate, 0, ax=axes())
    name, level = ax.get_title().removeprefix("on the plane ").split(" = ")
    assert {name, ax.get_xlabel()} == {"x", "y"}
    assert np.hypot(float(level), corners(ax)[..., 0]) == pytest.approx(1, abs=0.05)
    every = corners(lc.plots.plot_cover(certificate, ax=axes()))
    assert np.linalg.norm(every, axis=2) == pytest.approx(1, abs=0.05)
    with pytest.raises(lc.InputError, match="plane must be"):
        lc.plots.plot_cover(certificate, 99)


def test_a_cover_that_stops_gaining_says_so_and_does_not_blame_the_time(monkeypatch):
    monkeypatch.setattr("lyapcore.bounds.covered._has_stalled", lambda gaps: True)
    system = lc.around(lc.Map("x' = 3.9 x (1 - x)"), [0.3])
    covered = by_cells(system, [M(1)], digits=8)
    assert covered.bounds[M(1)].certificate
    assert covered.obstacles == {M(1): "Finer cells have stopped lowering the bound."}


def test_the_cover_of_a_stable_cycle_shrinks_until_its_gap_closes():
    henon = lc.Map("x' = 1 - x^2 + y; y' = 0.3x")
    found = lc.analyze(henon, around=[0, 0], k=1, digits=3, time_limit=None).sums[1]
    assert found.closed and found.bound.method == "cells" and found.witness.period == 4


def test_a_cover_stops_shrinking_at_the_finest_cells():
    system = lc.around(lc.Map("x' = 3.55 x (1 - x)"), [0.3])
    covered = by_cells(system, [M(1)], digits=8)
    assert covered.bounds[M(1)].certificate
    assert covered.obstacles == {M(1): "The cover could not be made any finer."}
