"""Every display says what is proved: for which trajectories, in which directions, and no more."""

import json
from fractions import Fraction
from functools import cache

import pytest

import lyapcore as lc
from lyapcore.checker.wording import legible
from lyapcore.cli import main
from lyapcore.explorer.comparison import Comparison
from lyapcore.proofs.certificate import encode

FORCED = lc.ODE({"x": "-x + sin(t)"})
CONFINED = lc.ODE({"x": "-x/5"}, domain="x^2 <= 1")


@cache
def displays(system):
    report, lines = lc.analyze(system), []
    enclosure = report.sums[1]
    bound, claim = enclosure.bound, enclosure.bound.certificate.claim
    sweep = lc.sweep([lc.Job(system, "M_1")], progress=lines.append)
    comparison = Comparison(system, 1, bound, None)
    shown = [str(report), str(claim), claim._repr_html_(), lines[-1], sweep.to_csv()]
    shown += [item._repr_markdown_() for item in (report, enclosure, bound)]
    shown += [item._repr_html_() for item in (sweep, comparison)]
    shown += map(repr, (report, enclosure, bound, claim, sweep[0], comparison))
    data = json.loads(report.to_json())
    return [
        *shown,
        json.dumps(
            [data["system"]["setting"], data["sums"]["1"]["proof"], data["sums"]["1"]["rounded"]]
        ),
    ], repr(sweep)


@pytest.mark.slow
def test_forcing_is_shown_as_typed_with_no_region():
    shown, sweep = displays(FORCED)
    for text in [*shown, sweep]:
        assert "in the directions of x alone" in text
        assert not any(word in text for word in ("domain", "region", "dsin_t", "cos_t^2")), text
    assert all("dx/dt = -x + sin(t)\n" in text for text in shown[:2])


def test_every_display_gives_the_region_as_a_hypothesis_and_the_exact_bound():
    shown, sweep = displays(CONFINED)
    assert all("trajectory that stays in the region for ever" in text for text in [*shown, sweep])
    assert [text for text in shown if "-0.2" not in text or "0.1999" in text] == []


def test_the_command_gives_the_scope(tmp_path, capsys):
    lc.bound_dimension(FORCED).certificate.save(path := tmp_path / "d.cert")
    assert main(["verify", str(path)]) == 0
    first = capsys.readouterr().out.splitlines()[0]
    assert first.endswith("d_L <= 0 for every trajectory, in the directions of x alone")


@pytest.mark.parametrize("system", [FORCED, CONFINED])
def test_a_numerical_bound_has_the_words_of_a_proof(system):
    proved, numerical = (lc.bound_exponent_sum(system, certify=c) for c in (True, False))
    assert numerical.scope == proved.scope == proved.certificate.claim.scope


def test_a_mean_counts_no_directions_and_explains_its_names():
    claim = lc.bound_average(FORCED, "x*sin(t)").certificate.claim
    assert claim.scope == "every trajectory" and "sin_t stands for sin(t)" in str(claim)


def driven(forcing, equalities=(), names=("x", "s", "c", "u", "v")):
    """The claim M_1 <= -1 for x' = -x + s, whatever drives it."""
    size = 1 + len(forcing)
    sphere = [[1, [1, size, size], [-1]], [1, [1]]]
    decrease = {"symmetries": [list(range(1, size + 2))], "squares": [], "multiples": [sphere]}
    field = [[1, [-1, 0], [1, 1]], *forcing]
    system = {"variables": names[:size], "dimension": 1, "field": field, "inequalities": []}
    data = {
        "system": system | {"equalities": equalities},
        "claim": {"quantity": "sum", "k": 1, "value": -1},
        "enclosure": [],
        "tangent_scale": [1],
        "projectors": {"1": [[[1]]]},
        "proofs": [{"method": "sphere", "weight": 0, "rate": -1, "V": [1], "decrease": decrease}],
    }
    return lc.verify(lc.Certificate.of(data))


def rotation(w, i=1):
    return [[w, [1, i + 1]], [w, [-1, i]]]


def circle(i=1, radius=1):
    return [1, [1, i, i], [1, i + 1, i + 1], [-(radius**2)]]


def test_several_circles_cover_every_relative_phase():
    claim = driven(rotation("2/3") + rotation(7, 3), [circle(), circle(3)])
    assert claim.setting == (
        "    dx/dt = -x + sin(2*t/3)",
        "with any constant phase added to each of the angles 2*t/3, 7*t",
    )


@pytest.mark.parametrize(
    "parts",
    [
        (rotation(1), []),
        (rotation(1), [circle(radius=2)]),
        (rotation(0), [circle()]),
        (rotation(-1), [circle()]),
        (rotation(1)[:1] + rotation(2)[1:], [circle()]),
        ([[1, [1, 2], [1]], rotation(1)[1]], [circle()]),
        ([*rotation(1), [1]], [circle()]),
        (rotation(1) + rotation(2, 3), [circle()]),
        (rotation(1) + rotation(1, 3), [circle(), circle(3)]),
        (rotation(1), [circle()], ("t", "s", "c")),
    ],
)
def test_only_confirmed_circles_are_shown_as_waves(parts):
    text = str(driven(*parts))
    assert "sin(" not in text and "ds/dt" in text and "in the directions of" in text
    assert ("in the region" in text) == bool(parts[1])


def test_a_further_constraint_on_the_forcing_is_shown():
    claim = driven(rotation(1), [circle(), [1, [1, 1]]])
    assert "    sin(t) = 0" in claim.setting and "stays in the region" in claim.scope


def test_a_sum_is_called_a_growth_rate_of_volumes():
    """Here the separate upper limits of the two exponents, 0.8 each, add up to more than M_2."""
    field = {"x": "u*x", "y": "-u*y", "u": "(1 - u^2)(v + u/2)", "v": "(1 - v^2)(v/2 - u)"}
    system = lc.ODE(field)
    data = lc.bound_exponent_sum(lc.ODE({"x": "x", "y": "-y"}), 2).certificate.data

    data["system"] |= {"variables": system.variables, "field": encode(system.field)}
    data["proofs"][0]["decrease"] |= {"squares": [], "multiples": [], "symmetries": []}
    data |= {"enclosure": []}
    text = str(lc.verify(lc.Certificate.of(data)))
    assert "M_2 <= 0" in text and "growth rate of 2-volumes" in text
    assert "Where the Lyapunov exponents converge" in text


NU, RHO = "\N{GREEK SMALL LETTER NU}", "\N{GREEK SMALL LETTER RHO}"


def test_nu_cannot_pass_for_v_and_keeps_its_saved_results():
    system = lc.ODE({NU: f"-{NU}"}, domain=f"{NU}^2 <= 1")
    assert system.identity.equations == (f"d{NU}/dt = -{NU}",)
    mean = lc.bound_average(system, NU)
    assert lc.Job(system, f"mean({NU})").is_about(mean.certificate.claim)
    shown = [repr(mean), mean._repr_markdown_(), str(mean.certificate.claim)]
    assert all(r"'\u03bd'" in text for text in shown)
    assert all(NU not in text for text in [*shown, *displays(system)[0]])


def test_other_greek_letters_are_escaped_beside_their_twins():
    assert legible(f"d{RHO}/dt = {RHO}*q") == f"d{RHO}/dt = {RHO}*q"
    assert legible(f"d{RHO}/dt = {RHO}*p") == r"d'\u03c1'/dt = '\u03c1'*p"


@pytest.mark.parametrize(
    ("a", "b", "frequencies"),
    [
        (0.1, 3 * 0.1, ["1/10"]),
        (3 * 0.1, 0.1, ["1/10"]),
        (1, 1 / 3, ["1/3"]),
        (0.2, 3 * 0.1, ["1/10"]),
        (0.1, 7 * 0.1, ["1/10", "7/10"]),
    ],
)
def test_frequencies_within_rounding_of_a_ratio_are_taken_to_be_in_it(a, b, frequencies):
    system = lc.ODE({"x": "-x + sin(a*t) + sin(b*t)"}, {"a": a, "b": b})
    assert system.frequencies == tuple(map(Fraction, frequencies))
    assert "is taken as" in repr(system) and "is taken as" in system._repr_latex_()
    assert system.polynomial("-x + sin(a*t) + sin(b*t)") == system.field[0]


@pytest.mark.slow
def test_such_frequencies_have_an_orbit_and_the_report_says_why():
    report = lc.analyze(lc.ODE({"x": "-x + sin(a*t) + sin(b*t)"}, {"a": 0.1, "b": 3 * 0.1}), k=1)
    assert report.sums[1].closed and report.sums[1].witness.period == pytest.approx(62.831853)
    assert "The frequency 0.30000000000000004 is taken as 3/10" in str(report)


@pytest.mark.parametrize("b", [0.3000000001, 0.1 * 2**0.5])
def test_other_frequencies_stay_apart(b):
    system = lc.ODE({"x": "-x + sin(t/10) + sin(b*t)"}, {"b": b})
    assert len(system.frequencies) == 2 and not system.remarks
