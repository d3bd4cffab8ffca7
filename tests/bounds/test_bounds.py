"""Bounds whose values are known, and properties that every bound has."""

import math
import random
from fractions import Fraction
from functools import partial

import pytest

import lyapcore as lc
from lyapcore.bounds.threshold import Probe, decimal_grid, find_threshold
from lyapcore.model import law

LORENZ_M1 = (math.sqrt(1201) - 11) / 2
LORENZ_M2 = LORENZ_M1 - 8 / 3
LORENZ_DIMENSION = 2 + LORENZ_M2 / (LORENZ_M2 + 41 / 3)
DUFFING_M1 = 0.88789738
METHODS = ["sphere", "shifted"]

LORENZ = lc.systems.lorenz()
PITCHFORK = lc.ODE({"x": "x - x^3", "y": "x^2 - 3y"})


def assert_sharp(bound, truth, tolerance):
    assert bound.status == "certified", bound.reason
    assert truth <= bound.value <= truth + tolerance
    assert lc.verify(bound.certificate).value == bound.value


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_pitchfork_is_most_unstable_at_the_origin(method):
    assert_sharp(lc.bound_exponent_sum(PITCHFORK, 1, method=method), 1, 1e-5)
    assert_sharp(lc.bound_exponent_sum(PITCHFORK, 2, method=method), -2, 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("combined", [True, False])
def test_dimension_of_a_pitchfork(method, combined):
    assert_sharp(lc.bound_dimension(PITCHFORK, method=method, combined=combined), 4 / 3, 2e-5)


@pytest.mark.slow
def test_a_linear_system_has_its_eigenvalues():
    focus = lc.ODE({"x": "-x + 5y", "y": "-x - 2y"})
    assert_sharp(lc.bound_exponent_sum(focus, 1, method="shifted", degree=0), -1.5, 2e-5)
    assert_sharp(lc.bound_dimension(focus), 0, 0)


def test_one_program_beats_two_when_different_orbits_attain_the_sums():
    # At x = 0 the exponents are (1, -4), and at x = 1 they are (1/2, -1).
    system = lc.ODE({"x": "x(1 - x)", "y": "(-4 + 4.5x)y"}, domain=["0 <= x <= 1", "y^2 <= 1"])
    assert_sharp(lc.bound_dimension(system, degree=4), 1.5, 1e-5)
    assert_sharp(lc.bound_dimension(system, degree=4, combined=False), 1 + 1 / 1.5, 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_lorenz_from_its_equations_alone(method):
    degree = 2 if method == "sphere" else 4
    bound = lc.bound_exponent_sum(LORENZ, 1, method=method, degree=degree)
    assert_sharp(bound, LORENZ_M1, 11.8278 - LORENZ_M1)
    assert bound.scope == "every trajectory"
    bound = lc.bound_dimension(LORENZ, method=method, degree=degree)
    assert_sharp(bound, LORENZ_DIMENSION, 2.4014 - LORENZ_DIMENSION)


def test_a_constant_trace_is_exact_and_needs_no_solve():
    bound = lc.bound_exponent_sum(LORENZ, 3)
    assert (bound.certificate.claim.exact, bound.solves) == (Fraction(-41, 3), 0)


@pytest.mark.slow
def test_lorenz_averages():
    assert_sharp(lc.bound_average(LORENZ, "z"), 27, 1e-5)
    assert_sharp(lc.bound_average(LORENZ, "z**4", degree=10), 592827.338, 592828 - 592827.338)


def test_an_observable_that_breaks_the_symmetry():
    assert_sharp(lc.bound_average(PITCHFORK, "x", degree=4), 1, 1e-5)


@pytest.mark.slow
def test_duffing_for_all_trajectories():
    duffing = lc.systems.duffing()
    assert_sharp(lc.bound_exponent_sum(duffing, 1, degree=4), DUFFING_M1, 0.88790 - DUFFING_M1)
    assert_sharp(lc.bound_dimension(duffing, degree=4), 3.8161591, 3.81617 - 3.8161591)


@pytest.mark.slow
def test_forcing_adds_no_exponents():
    forced = lc.ODE({"x": "v", "v": "x - x^3 - 0.2v + 0.3cos(t)"})
    assert_sharp(lc.bound_dimension(forced, degree=4), 1.8161591, 1e-5)


@pytest.mark.slow
def test_duffing_on_the_unbounded_domain_is_only_numerical():
    options = {"absorb": False, "split": False}
    bound = lc.bound_exponent_sum(lc.systems.duffing(), 1, degree=4, total_degree=4, **options)
    assert (bound.status, bound.certificate) == ("numerical", None)
    assert "absorb=False" in bound.reason and "bounded trajectory" in bound.scope
    assert DUFFING_M1 - 1e-7 <= bound.value <= DUFFING_M1 + 1e-5
    bound = lc.bound_exponent_sum(lc.systems.duffing(), 1, tangent_degree=0, **options)
    assert (bound.status, bound.value) == ("no_bound", math.inf)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("k", "options", "published"),
    [
        (1, {"tangent_degree": 0}, 1.2361),
        (3, {"tangent_degree": 0}, 2.1082),
        (1, {}, 0.4843),
        (1, {"method": "shifted", "digits": 4, "lower": 0}, 0.4311),
    ],
)
def test_published_triaxial_values(k, options, published):
    assert_sharp(lc.bound_exponent_sum(lc.systems.triaxial(), k, **options), published - 2e-4, 3e-4)


@pytest.mark.slow
def test_symmetry_reduction_changes_nothing():
    def value(**symmetries):
        system = lc.ODE(
            {"x": "x + y*z - x^3", "y": "y + 2z*x - y^3", "z": "z + 2x*y - z^3"},
            domain=["x^2 + y^2 + z^2 <= 4"],
            **symmetries,
        )
        return lc.bound_exponent_sum(system, 2, tangent_degree=0).value

    assert value() == pytest.approx(value(symmetries=[]), abs=1e-6)


@pytest.mark.slow
def test_bounds_fall_with_degree_and_certifying_costs_little():
    system = lc.systems.henon_heiles()
    values = [lc.bound_exponent_sum(system, 1, degree=d).value for d in (0, 2)]
    assert values[0] > values[1] > 0.2308108
    plain = lc.bound_exponent_sum(system, 1, degree=2, certify=False)
    assert (plain.status, plain.certificate) == ("numerical", None)
    assert values[1] == pytest.approx(plain.value, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "bound",
    [
        partial(lc.bound_dimension, LORENZ),
        partial(lc.bound_exponent_sum, lc.systems.triaxial(), tangent_degree=0),
        partial(lc.bound_exponent_sum, lc.systems.triaxial(), method="shifted", digits=4, lower=0),
    ],
)
def test_clarabel_agrees_with_the_builtin_solver(bound):
    ours, theirs = bound(solver="builtin"), bound(solver="clarabel")
    assert theirs.status == "certified"
    assert theirs.value == pytest.approx(ours.value, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_no_certified_bound_lies_below_an_orbit_of_a_random_system(seed):
    rng = random.Random(seed)
    names = "xyz"[: 1 + seed % 3]
    monomials = ["1", *names, *(f"{a}*{b}" for a in names for b in names if a <= b)]
    equations = {
        v: " + ".join(f"({rng.randint(-6, 6)}/4)*{m}" for m in rng.sample(monomials, 3))
        + f" - {v}^3"
        for v in names
    }
    ball = [" + ".join(f"{v}^2" for v in names) + " <= 16"]
    system = lc.ODE(equations, domain=ball if seed % 2 else [])
    orbits = [*lc.equilibria(system), *lc.find_orbits(system, attempts=4)]
    k, method = rng.randint(1, len(names)), METHODS[seed // 2 % 2]
    # A hint far below the truth gives the shifted search every chance to go wrong.
    bound = lc.bound_exponent_sum(system, k, method=method, digits=3, lower=-100)
    assert bound.status == "certified"
    assert bound.value >= max(orbit.sums[k] for orbit in orbits) - 1e-12
    dimension = lc.bound_dimension(system, tangent_degree=0)
    assert dimension.value >= max(orbit.dimension for orbit in orbits) - 1e-12


def test_the_checker_catches_a_wrong_sign_in_a_compound(monkeypatch):
    def wrong(A, k):
        compound = lc.additive_compound(A, k)
        compound[0, 1] *= -1
        return compound

    monkeypatch.setattr(law, "additive_compound", wrong)
    bound = lc.bound_exponent_sum(LORENZ, 1)
    assert bound.status == "no_bound" and "exact check" in bound.reason


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "words"),
    [
        (lc.ODE({"x": "x^2"}), "no absorbing set"),
        (lc.ODE({"x": "x^2"}, domain=["x >= 2", "x <= 1"]), "empty"),
        (lc.ODE({"x": "x^2"}, domain=["x == 2", "x == 1"]), "empty"),
        (lc.ODE({"x": "x*y", "y": "1"}, domain=["x^2 + y^2 <= -1"]), "empty"),
        (lc.ODE({"x": "1 + x^2"}, domain=["x^2 <= 1"]), "no trajectory stays"),
    ],
)
def test_no_bound_comes_with_its_reason(system, words):
    bound = lc.bound_exponent_sum(system, 1)
    assert (bound.status, bound.value) == ("no_bound", math.inf)
    assert words in bound.reason


def test_no_dimension_bound_applies_where_volume_is_preserved():
    assert "preserves volume" in lc.bound_dimension(lc.systems.henon_heiles()).reason


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"k": 4}, "k must be a whole number from 1 to 3, not 4"),
        ({"degree": -2}, "degree must be .* not -2"),
        ({"tangent_degree": 1.5}, "tangent_degree must be"),
        ({"method": "cube"}, "not 'cube'"),
        ({"solver": "abacus"}, "abacus"),
        ({"lower": math.nan}, "lower must be"),
        ({"certify": "no"}, "certify must be"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(lc.LyapcoreError, match=words):
        lc.bound_exponent_sum(LORENZ, **options)


@pytest.mark.slow
def test_a_program_too_large_is_refused_before_it_is_built():
    with pytest.raises(lc.TooLargeError, match=r"about [\d,]+ rows.*GB.*Lower degree"):
        lc.bound_exponent_sum(lc.systems.triaxial(), 3, degree=8, tangent_degree=4)


def test_the_residual_is_least_on_the_extremal_orbit():
    at_origin, elsewhere = lc.bound_exponent_sum(LORENZ, 1).residual([[0, 0, 0], [8, 8, 27]])
    assert abs(at_origin) < 1e-4 < elsewhere


@pytest.mark.parametrize("floor", [None, -3.0, 0.7, 0.73199])
@pytest.mark.parametrize("guide", [lambda B: None, lambda B: 0.73195, lambda B: B / 3, lambda B: B])
def test_the_search_finds_the_threshold_however_it_is_guided(floor, guide):
    def probe(B, sign_only):
        return Probe(B > 0.73195, guide(float(B)))

    found = find_threshold(probe, decimal_grid(4, smallest=0.1), floor, stride=0.1, ceiling=50)
    assert found.least and Fraction("0.732") == found.B


@pytest.mark.parametrize("order", [1, 2, 3.5])
def test_the_search_is_quick_where_the_margin_vanishes_to_high_order(order):
    tried = []

    def probe(B, sign_only):
        tried.append(B := float(B))
        return Probe(B > 0.73195, B - (B - 0.73195) / order if B > 0.73195 else None)

    found = find_threshold(probe, decimal_grid(4, smallest=0.1), 0.7, stride=0.1, ceiling=50)
    assert found.least and Fraction("0.732") == found.B and len(tried) <= 5


def test_the_search_goes_on_while_a_fading_margin_can_be_checked():
    def probe(B, sign_only):
        excess = max(float(B) - 0.72, 0)
        return Probe(excess**5 > 1e-10, float(B) - excess / 5 if excess else None)

    found = find_threshold(probe, decimal_grid(4, smallest=0.1), 0.7, stride=0.3, ceiling=50)
    assert found.least and Fraction("0.73") == found.B


@pytest.mark.slow
def test_another_solver_reads_an_exported_program_and_agrees(tmp_path):
    qics = pytest.importorskip("qics")
    bound = lc.bound_dimension(LORENZ, export=tmp_path / "sdps")
    (file,) = (tmp_path / "sdps").iterdir()
    _, name, _, a, _, b, *_ = file.read_text().splitlines()[1].split()
    optimum = -qics.Solver(qics.io.read_sdpa(str(file)), verbose=0).solve()["p_obj"]
    assert name == "B"
    assert 2 + float(a) + float(b) * optimum == pytest.approx(bound.value, abs=1e-5)
