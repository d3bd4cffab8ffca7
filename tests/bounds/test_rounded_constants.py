"""Rounding must not create the contraction on which a bound on d_L rests, nor go unmentioned."""

import json
import math

import pytest

import lyapcore as lc
from lyapcore.batch.store import Store
from lyapcore.bounds import dimension

DISC = "x^2 + y^2 <= 1"
TURN = "x' = c x - s y; y' = s x + c y"
NEUTRAL = {
    "rotation": lc.Map("x' = cos(1) x - sin(1) y; y' = sin(1) x + cos(1) y", domain=DISC),
    "rotation in floats": lc.Map(TURN, {"c": math.cos(0.3), "s": math.sin(0.3)}, DISC),
    "rest": lc.ODE("x' = (sqrt(2) sqrt(3) - sqrt(6)) x", domain="x^2 <= 1"),
}
DECAY = lc.ODE("x' = -sqrt(2) x")


@pytest.mark.slow
@pytest.mark.parametrize("name", NEUTRAL)
def test_d_L_is_withheld_where_rounding_made_volume_shrink(name):
    system = NEUTRAL[name]
    assert -1e-13 < lc.bound_exponent_sum(system, system.dimension).value < 0
    for options in ({}, {"k": 0}, {"certify": False}):
        bound = lc.bound_dimension(system, **options)
        assert bound.status == "no_bound" and "withheld" in bound.reason
    enclosure = lc.analyze(system, time_limit=None).dimension
    assert enclosure.upper == math.inf and "withheld" in enclosure.reason


@pytest.mark.slow
def test_firm_contraction_still_gives_its_dimension():
    system = lc.ODE("x' = (sqrt(2) sqrt(3) - sqrt(6)) x; y' = -y", domain=DISC)
    assert lc.bound_dimension(system).value == 1
    enclosure = lc.analyze(system, time_limit=None).dimension
    assert enclosure.upper == 1 and "withheld" in enclosure.reason
    assert lc.bound_dimension(DECAY).value == 0


def test_slight_contraction_counts_in_exact_equations():
    assert lc.bound_dimension(lc.ODE("x' = y - x/10^12; y' = -x - y/10^12", domain=DISC)).value == 0


@pytest.mark.parametrize("options", [{}, {"certify": False}])
def test_a_sweep_solves_again_what_an_earlier_release_let_through(options, tmp_path, monkeypatch):
    job = lc.Job(NEUTRAL["rotation"], "d_L", options)
    with monkeypatch.context() as earlier:
        earlier.setattr(dimension, "why_withheld", lambda *_: "")
        assert Store(tmp_path).get(job).value == 0
    record = json.loads((path := tmp_path / f"{job.key}.json").read_bytes())
    del record["constants_rounded"]
    path.write_text(json.dumps(record))
    (point,) = lc.sweep([job], results=tmp_path)
    assert point.value == math.inf and "withheld" in point.note


def test_one_line_forms_say_that_constants_were_rounded(tmp_path):
    def lines(system):
        report, jobs = lc.analyze(system, k=1, time_limit=None), [lc.Job(system, "M_1")]
        proved, numerical = report.sums[1].bound, lc.bound_exponent_sum(system, certify=False)
        lc.sweep(jobs, results=tmp_path)
        saved = lc.sweep(jobs, results=tmp_path)
        shown = [proved, numerical, report.sums[1], proved.certificate.claim, report, saved, *saved]
        typeset = [item._repr_markdown_() for item in shown[:3]]
        return [*map(repr, shown), *map(str, shown[:3]), *typeset, saved.to_csv()]

    assert all("with rounded constants" in line for line in lines(DECAY))
    assert not any("rounded" in line for line in lines(lc.ODE("x' = -1.4 x")))
