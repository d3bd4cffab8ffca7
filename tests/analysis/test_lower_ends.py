"""A report proves its witnesses, says which ends are proved, and hides no contradiction."""

import json
import math
import re
from dataclasses import replace

import pytest

import lyapcore as lc
from lyapcore.analysis import lower_ends
from lyapcore.analysis.lower_ends import LowerEnds
from lyapcore.analysis.nearness import caution
from lyapcore.progress import within

BISTABLE = lc.ODE("x' = x - x^3; y' = x^2 - 4y")


@pytest.fixture(scope="module")
def report():
    return lc.analyze(BISTABLE, time_limit=None)


@pytest.mark.slow
def test_both_ends_are_proved_by_default(report):
    for enclosure in report.enclosures:
        assert enclosure.proved and not enclosure.unproved
        assert (enclosure.lower, enclosure.upper) == (enclosure.theorem.low, enclosure.theorem.high)
    assert "lower (proved)" in str(report) and "both ends proved" in repr(report.sums[1])
    assert str(report).index("upper (certified)") < str(report).index("dx/dt")


def test_both_proofs_are_saved_and_stale_ones_removed(report, tmp_path):
    report.save(tmp_path)
    entry = json.loads((tmp_path / "report.json").read_bytes())["sums"]["1"]
    assert (entry["lower_status"], entry["upper_status"]) == ("proved", "certified")
    assert lc.verify(tmp_path / "M_1.orbit").sums[1][0] == entry["lower"]
    assert lc.verify(tmp_path / "M_1.cert").value == entry["upper"]

    numerical = lc.analyze(BISTABLE, k=1, prove_witnesses=False)
    assert numerical.sums[1].lower == 1 and not numerical.sums[1].proved
    assert "lower (numerical)" in str(numerical)
    numerical.save(tmp_path)
    assert not list(tmp_path.glob("*.orbit"))


def test_an_orbit_that_cannot_be_proved_stays_numerical_with_the_reason(monkeypatch):
    def refuse(orbit):
        raise lc.OrbitError("It is too near a fold.")

    monkeypatch.setattr(lower_ends, "prove_orbit", refuse)
    found = lc.analyze(BISTABLE, k=1)
    assert found.closed and not found.sums[1].proved and found.sums[1].lower == 1
    assert "The lower end of M_1 is numerical. It is too near a fold." in str(found)
    assert json.loads(found.to_json())["sums"]["1"]["lower_status"] == "numerical"


def test_a_proof_that_is_too_blunt_is_quoted_rounded_down(report):
    higher = replace(report.sums[1], lower=2.0, upper=2.0, orbit_proof=None, theorem=None)
    found = LowerEnds().proved(higher, 1.0)
    assert not found.proved and "M_1 >= 0.999999." in found.unproved


def test_a_proof_ends_with_the_time(report):
    plain = replace(report.sums[1], orbit_proof=None, theorem=None)
    ends = LowerEnds()
    assert ends.proved(plain, 1.0).proved
    with within(0):  # The orbit is known by now, so it is the checker that gives way.
        late = ends.proved(plain, 1.0)
    assert not late.proved and "No time" in late.unproved


def test_a_proved_orbit_above_a_proved_bound_is_raised(monkeypatch):
    monkeypatch.setattr(lc.Theorem, "low", property(lambda theorem: 2.0))
    with pytest.raises(lc.ContradictionError):
        lc.analyze(BISTABLE, k=1)


@pytest.mark.slow
def test_a_witness_off_the_attractor_gets_a_caution():
    local = lc.around(lc.systems.van_der_pol(), [1, 1])
    (centre,) = lc.equilibria(lc.systems.van_der_pol())
    assert "strays" in caution(local, centre)
    assert caution(local, lc.periodic_orbit(local, local.observed, 2 * math.pi)) == ""


@pytest.mark.slow
def test_a_near_pass_does_not_put_a_saddle_on_the_attractor():
    def at_origin(system, point):
        origin = min(lc.equilibria(system), key=lambda orbit: abs(orbit.point).max())
        return caution(lc.around(system, point), origin)

    moore_spiegel = lc.ODE("x' = y; y' = z; z' = -z + (14 - 20 x^2) y - 6 x")
    assert "nearest pass missed it by" in at_origin(moore_spiegel, [0.1, 0, 0])
    assert at_origin(lc.systems.lorenz(), [1, 1, 1]) == ""  # Edge tracking leads there.


@pytest.mark.slow
def test_a_report_and_its_theorem_name_the_same_point_of_an_orbit():
    cycle = lc.ODE("x' = x - y - x (x^2 + y^2); y' = x + y - y (x^2 + y^2)")
    report = lc.analyze(cycle, around=[0.6, 0.8], k=1, digits=1)
    shown = re.search(r"through x = (\S+), y = (\S+)\.", " ".join(str(report).split())).groups()
    proved = [low for low, _ in report.sums[1].theorem.orbit.point]
    assert [*map(float, shown)] == pytest.approx(proved, abs=1e-5)
    assert "chaos" not in f"{report} {report.sums[1].theorem}"


@pytest.mark.slow
def test_an_unstable_witness_is_not_passed_off_as_chaos():
    report = lc.analyze(lc.Map("x[n+1] = 3.8 x[n] (1 - x[n])"), around=[0.3], k=1, digits=1)
    theorem = report.sums[1].theorem
    assert all("or that there is chaos" in str(text) for text in (report, theorem, theorem.latex))
    assert "<= sup M_1 <=" in repr(report.sums[1])
