import json
import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import lyapcore as lc
from lyapcore import progress as clock
from lyapcore.analysis import loop, witnesses
from lyapcore.analysis.findings import ends
from lyapcore.analysis.ledger import Ledger
from lyapcore.bounds.result import DIMENSION, M
from lyapcore.cli import main
from lyapcore.progress import watched
from lyapcore.regions.absorbing import prove_box, why_unbounded
from lyapcore.text import decimal_below

LORENZ_M1 = (math.sqrt(1201) - 11) / 2
LORENZ_M2 = LORENZ_M1 - 8 / 3
LORENZ_DIMENSION = 2 + LORENZ_M2 / (LORENZ_M2 + 41 / 3)
BISTABLE = lc.ODE({"x": "x - x^3", "y": "-4y"})


def analyze(system, **options):
    return lc.analyze(system, time_limit=None, **options)


def strict(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


@pytest.fixture(scope="module")
def lorenz():
    return analyze(lc.systems.lorenz(), digits=5)


@pytest.fixture
def bistable_file(tmp_path):
    path = tmp_path / "bistable.toml"
    path.write_text('[equations]\nx = "x - x^3"\ny = "-4y"\n', encoding="utf-8")
    return str(path)


@pytest.mark.slow
def test_lorenz_is_enclosed_to_five_digits(lorenz):
    truths = LORENZ_M1, LORENZ_M2, -41 / 3, LORENZ_DIMENSION
    for enclosure, truth in zip(lorenz.enclosures, truths, strict=True):
        assert enclosure.lower == pytest.approx(truth, rel=1e-12)
        assert truth <= enclosure.upper <= truth + 1e-5 * abs(truth)
        assert enclosure.closed and enclosure.witness.kind == "equilibrium"
        claim = lc.verify(enclosure.bound.certificate)
        assert (claim.quantity, claim.value) == (enclosure.quantity, enclosure.upper)
    assert lorenz.sums[3].bound.solves == 0
    assert lorenz.dimension.bound.method == "sums"


@pytest.mark.slow
def test_units_origin_time_and_names_do_not_matter():
    x, y, z = "(1000E)", "I", "(S - 500)"
    disguised = lc.ODE(
        {
            "S": f"100*({x}*{y} - 8/3*{z})",
            "I": f"100*({x}*(28 - {z}) - {y})",
            "E": f"{y} - {x}",
        }
    )
    report = analyze(disguised, digits=5, k=(), dimension=True)
    assert report.closed and not report.sums
    assert report.dimension.upper == pytest.approx(LORENZ_DIMENSION, rel=1e-5)


@pytest.mark.slow
def test_forced_duffing_is_reported_in_its_own_variables():
    report = analyze(lc.ODE({"x": "y", "y": "x - x^3 - 0.2y + 0.3cos(t)"}), digits=5)
    assert list(report.sums) == [1, 2] and report.closed
    assert 1.816159 < report.dimension.lower <= report.dimension.upper < 1.81618
    assert report.dimension.witness.period == pytest.approx(2 * math.pi)


@pytest.mark.slow
def test_the_residual_leads_to_the_extremal_orbit(monkeypatch):
    """On a limit cycle M_1 is 0, where the digits are those of the system's rate."""
    monkeypatch.setattr(witnesses, "improving_orbits", lambda *args, **options: iter(()))
    hopf = lc.ODE(
        {"x": "x - y - x(x^2 + y^2)", "y": "x + y - y(x^2 + y^2)"}, domain="1/2 <= x^2 + y^2 <= 2"
    )
    report = analyze(hopf)
    assert report.closed and report.sums[1].witness.kind == "periodic orbit"
    assert report.sums[1].lower == 0 <= report.sums[1].upper < 1e-4
    assert report.dimension.lower == 1 <= report.dimension.upper < 1.0001


@pytest.mark.slow
def test_a_stable_focus_has_dimension_zero():
    report = analyze(lc.ODE({"x": "y", "y": "-4x - 0.1y"}))
    assert (report.dimension.lower, report.dimension.upper) == (0, 0)
    assert report.closed and report.sums[1].upper == pytest.approx(-0.05, rel=1e-4)


def test_one_variable():
    report = analyze(lc.ODE({"x": "x - x^3"}))
    assert report.sums[1].lower == 1 and report.sums[1].closed
    assert report.dimension.stop is lc.Stop.NOT_APPLICABLE and report.dimension.lower == 1


@pytest.mark.parametrize("equations", [{"x": "y", "y": "-x"}, {"x": 0, "y": 0}])
def test_no_dimension_bound_applies_if_volume_is_preserved(equations):
    report = analyze(lc.ODE(equations))
    assert [(e.lower, e.upper) for e in report.sums.values()] == [(0, 0), (0, 0)]
    assert report.dimension.upper == math.inf and "preserves volume" in report.dimension.reason
    assert "every bounded trajectory" in str(report)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "stop", "words"),
    [
        (lc.ODE({"x": "1 + x^2"}), lc.Stop.UNBOUNDED, "escape to infinity"),
        (lc.ODE({"x": "-x^3"}, domain=["x^2 <= 1", "x >= 2"]), lc.Stop.EMPTY, "to be empty"),
    ],
)
def test_no_bound_comes_with_its_reason(system, stop, words):
    report = analyze(system)
    for enclosure in report.enclosures:
        assert (enclosure.lower, enclosure.upper, enclosure.stop) == (-math.inf, math.inf, stop)
        assert words in enclosure.reason
    entry = strict(report.to_json())["sums"]["1"]
    assert entry["lower"] is entry["upper"] is entry["witness"] is entry["proof"] is None


def test_k_narrows_the_work():
    lines = []
    report = analyze(BISTABLE, k=2, progress=lines.append)
    assert list(report.sums) == [2] and report.closed
    assert report.dimension.stop is lc.Stop.NOT_REQUESTED
    assert not any(line.startswith("M_1") for line in lines)


def test_ctrl_c_keeps_what_is_finished(lorenz):
    def progress(line):
        if line.startswith("M_2, sphere method, degrees (1, 2)"):
            raise KeyboardInterrupt

    report = analyze(lorenz.system, progress=progress)
    assert report.interrupted and report.sums[3].closed and not report.closed
    assert report.sums[2].stop is lc.Stop.INTERRUPTED
    assert LORENZ_M2 + 0.1 < report.sums[2].upper < math.inf


def test_the_time_limit_ends_a_solve_and_leaves_the_gap_open(lorenz, monkeypatch):
    now, lines = [0.0], []
    monkeypatch.setattr(clock, "monotonic", lambda: now[0])

    def progress(line):
        lines.append(line)
        now[0] += 100 * (
            line.startswith("M_2, sphere method, degrees (1, 2)") and "iteration 3" in line
        )

    report = lc.analyze(lorenz.system, time_limit=50, progress=progress)
    assert "iteration 3" in lines[-2] and lines[-1] == "proving that the equilibrium exists"
    assert report.dimension.stop is lc.Stop.TIME_LIMIT and "open" in str(report)
    assert LORENZ_DIMENSION + 0.01 < report.dimension.upper < 3


def test_a_witness_above_a_proved_bound_is_dropped_loudly(monkeypatch):
    saddle = lc.equilibria(BISTABLE)[0]
    false = replace(saddle, exponents=np.array([1.001, -4.0]))
    monkeypatch.setattr(loop, "equilibria", lambda system: (false, saddle))
    with pytest.warns(RuntimeWarning, match="was dropped"):
        report = analyze(BISTABLE)
    assert report.orbits == (saddle,) and report.sums[1].witness is saddle
    assert 1 - 1e-15 < report.sums[1].lower <= 1
    assert "Warning" in str(report)


def test_rounding_noise_is_no_contradiction():
    oscillator = lc.ODE({"x": "y", "y": "-x"})
    ledger = Ledger(oscillator, digits=4)
    ledger.add_orbit(replace(lc.equilibria(oscillator)[0], exponents=np.array([1e-16, -2e-16])))
    ledger.add_bound(M(1), lc.bound_exponent_sum(oscillator))
    assert not ledger.warnings and ledger.closed(M(1))
    assert (ledger.lower(M(1)), ledger.lower(M(2)), ledger.lower(DIMENSION)) == (0, 0, 2)


def test_only_certified_bounds_count():
    ledger = Ledger(BISTABLE, digits=4)
    assert not ledger.add_bound(M(1), lc.bound_exponent_sum(BISTABLE, certify=False))
    assert ledger.upper(M(1)) == math.inf


def test_ends_are_rounded_outward(lorenz):
    for enclosure in lorenz.enclosures:
        lower, upper = ends(enclosure)
        assert float(lower) <= enclosure.lower and Fraction(upper) >= Fraction(enclosure.upper)
        for shown in (str(lorenz), repr(lorenz), lorenz._repr_markdown_(), repr(enclosure)):
            assert lower in shown and upper in shown
    assert [decimal_below(x, 3) for x in (0.0, -0.0, 0.9999, -0.1231)] == [
        "0",
        "0",
        "0.999",
        "-0.124",
    ]


def test_a_name_stays_text(lorenz):
    named = lc.ODE({"x": "-x"}, name="<b>a</b> | *b*")
    assert r"&lt;b&gt;a&lt;/b&gt; \| \*b\*" in replace(lorenz, system=named)._repr_markdown_()


def test_saving_replaces_an_earlier_report(lorenz, tmp_path):
    lorenz.save(tmp_path)
    assert lc.verify(tmp_path / "d_L.cert").value == lorenz.dimension.upper
    assert (tmp_path / "attractor.png").read_bytes().startswith(b"\x89PNG")
    (tmp_path / "mine.cert").touch()
    analyze(BISTABLE, k=1).save(tmp_path)
    assert {path.name for path in tmp_path.glob("*.cert")} == {"M_1.cert", "mine.cert"}


@pytest.mark.parametrize(
    "options",
    [{"k": 3}, {"k": "1"}, {"k": []}, {"digits": 0}, {"time_limit": 0}, {"time_limit": math.nan}],
)
def test_bad_options_are_named(options):
    with pytest.raises(lc.InputError, match=next(iter(options))):
        lc.analyze(BISTABLE, **options)


def test_the_command_prints_json_and_saves(bistable_file, tmp_path, capsys):
    out = tmp_path / "new" / "folder"
    assert main(["analyze", bistable_file, "--json", "--time-limit=inf", "--out", str(out)]) == 0
    data = strict(capsys.readouterr().out)
    assert (data["format"], data["version"], data["closed"]) == ("lyapcore report", 1, True)
    assert 1.25 - 1e-15 < data["dimension"]["lower"] <= 1.25 <= data["dimension"]["upper"] < 1.2502
    assert strict((out / "report.json").read_text(encoding="utf-8")) == data


def test_the_command_reports_after_ctrl_c(bistable_file, capsys, monkeypatch):
    def interrupt(self, line):
        if line.startswith("M_2"):
            raise KeyboardInterrupt

    monkeypatch.setattr(clock.Relay, "overwrite", interrupt)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    assert main(["analyze", bistable_file, "--time-limit=inf"]) == 130
    printed = capsys.readouterr().out
    assert "M_1: the gap closed" in printed and "interrupted" in printed


def test_the_command_refuses_an_unwritable_folder_before_the_work(bistable_file, capsys):
    assert main(["analyze", bistable_file, "--out", f"{bistable_file}/out"]) == 2
    printed = capsys.readouterr()
    assert not printed.out and "Cannot write" in printed.err


def test_a_needlessly_wide_domain_shrinks_to_an_absorbing_set():
    scaled = prove_box(BISTABLE.with_domain("x^2 + y^2 <= 10^8"), True)
    assert scaled.boxed and 1 <= scaled.units.radius[0] < 2


def test_the_search_for_a_box_can_be_stopped_and_begun_again():
    system = lc.ODE({"x": "3x - x^3"})

    def stop(line):
        raise TimeoutError

    with pytest.raises(TimeoutError), watched(stop):
        prove_box(system, True)
    assert prove_box(system, True).boxed


def test_a_region_is_suggested_when_no_absorbing_set_is_known():
    advice = why_unbounded(lc.ODE({"x": "y", "y": "(1 - x^2)y - x"}))
    assert '"-3 <= x <= 3", "-4 <= y <= 4"' in advice
