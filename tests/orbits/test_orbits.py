"""Trajectories, spectra, periodic orbits and the searches for them."""

import pickle
from itertools import count, islice

import numpy as np
import pytest

from lyapcore import progress, systems
from lyapcore.dynamics.stepper import Stepper
from lyapcore.dynamics.survey import surveyed_stepper
from lyapcore.dynamics.trajectories import lyapunov_spectrum, trajectory
from lyapcore.errors import InputError, OrbitError
from lyapcore.model.ode import ODE
from lyapcore.model.units import Units
from lyapcore.orbits.cycles import LegGraph
from lyapcore.orbits.orbit import equilibria
from lyapcore.orbits.search import (
    find_orbits,
    improving_orbits,
    known_orbits,
    orbits_near,
    periodic_orbit,
    section_orbits,
)

TURN = 2 * np.pi
FORCED_DUFFING = ODE({"x": "y", "y": "x - x^3 - 0.2*y + 0.3*cos(t)"})


def circle(growth="1 - x^2 - y^2", domain=(), **others):
    """Rotation at unit speed, with r' = r * growth."""
    equations = {"x": f"x*({growth}) - y", "y": f"y*({growth}) + x"}
    return ODE(equations | others, domain=list(domain))


def test_trajectory_is_exact_to_rounding():
    t = np.linspace(0, 30_000, 7)
    states = trajectory(ODE({"x": "y", "y": "-x"}), [0, 1], t[-1], samples=7)
    np.testing.assert_allclose(states, np.c_[np.sin(t), np.cos(t)], atol=1e-8)


def test_forced_trajectory_starts_at_time_zero():
    states = trajectory(ODE({"x": "cos(2*t)"}), [0], 1, samples=2)
    assert states[-1] == pytest.approx([np.sin(2) / 2, np.sin(2), np.cos(2)], abs=1e-13)


def test_blow_up_is_reported_with_its_time():
    system = ODE({"x": "x^2"})
    with pytest.raises(OrbitError, match="escapes to infinity near t = 1"):
        trajectory(system, [1], 2)
    with pytest.raises(OrbitError, match="escapes"):
        lyapunov_spectrum(system, [1], duration=2)


def test_spectrum_of_a_limit_cycle():
    assert lyapunov_spectrum(circle(), [0.3, 0], duration=200) == pytest.approx([0, -2], abs=1e-6)


def test_spectrum_of_chaotic_duffing():
    spectrum = lyapunov_spectrum(FORCED_DUFFING, [0, 0], duration=20_000)
    assert spectrum == pytest.approx([0.158, -0.358], abs=0.01)


def test_limit_cycle_is_reduced_to_its_least_period():
    orbit = periodic_orbit(circle(), [1.2, 0.1], 19)
    assert orbit.period == pytest.approx(TURN, rel=1e-12)
    assert orbit.exponents == pytest.approx([0, -2], abs=1e-11)
    assert (orbit.kind, orbit.dimension) == ("periodic orbit", 1)
    assert pickle.loads(pickle.dumps(orbit)).sums == orbit.sums


@pytest.mark.parametrize("period", [15.3, 17, 18.6, 19.5, 21, 22.9])
def test_rough_period_of_a_relaxation_cycle_is_corrected(period):
    orbit = periodic_orbit(ODE({"x": "y", "y": "10*(1 - x^2)*y - x"}), [2, 0], period)
    assert orbit.period == pytest.approx(19.0783696, abs=1e-7)
    assert orbit.exponents == pytest.approx([0, -16.3454334], abs=1e-7)


@pytest.mark.parametrize("period", [1.25, 1.87])
def test_rough_period_of_a_saddle_cycle_is_corrected(period):
    orbit = periodic_orbit(systems.lorenz(), [-13.76, -19.58, 27], period)
    assert orbit.period == pytest.approx(1.5586522107162)


def test_extreme_multipliers_and_complex_pairs():
    system = circle("100*(1 - x^2 - y^2)", a="40*a", b="-3*b + 0.3*c", c="-3*c - 0.3*b")
    orbit = periodic_orbit(system, [1, 0, 0, 0, 0], 6.2)
    assert orbit.exponents == pytest.approx([40, 0, -3, -3, -200], abs=1e-9)


def test_strongly_repelling_cycle_and_its_path():
    orbit = periodic_orbit(circle("10*(x^2 + y^2 - 1)"), [0.99, 0], 6)
    assert orbit.exponents == pytest.approx([20, 0], abs=1e-9)
    np.testing.assert_allclose(np.linalg.norm(orbit.path(samples=50), axis=1), 1, atol=1e-10)


def test_jordan_block_is_not_overstated():
    orbit = periodic_orbit(circle(a="b", b="c", c="-a/8 - 3*b/4 - 3*c/2"), [1, 0, 0, 0, 0], 6)
    assert orbit.exponents == pytest.approx([0, -0.5, -0.5, -0.5, -2], abs=1e-9)


def test_family_with_an_undeclared_integral():
    orbit = periodic_orbit(ODE({"x": "x*(1 - y)", "y": "y*(x - 1)"}), [2, 1], 6.5)
    assert orbit.exponents.tolist() == [0, 0]


def test_small_orbit_beside_a_distant_equilibrium():
    system = circle("(1 - x^2 - y^2)*(1 - z/1000000)", z="z*(z/1000000 - 1)")
    assert periodic_orbit(system, [1.1, 0, 0], 6).exponents == pytest.approx([0, -1, -2], abs=1e-9)


@pytest.mark.slow
def test_fold_of_cycles_never_looks_unstable():
    found = find_orbits(circle("(1 - x^2 - y^2)^2"), attempts=20)
    assert max((orbit.sums[1] for orbit in found), default=0) == 0


def test_slow_spiral_is_no_orbit():
    with pytest.raises(OrbitError, match="No periodic orbit"):
        periodic_orbit(circle("-1e-7"), [1, 0], TURN)


def test_orbit_may_touch_the_boundary_but_not_cross_it():
    touching = circle(domain=["3*x + 4*y <= 5"])
    assert periodic_orbit(touching, [-1, 0], 6).period == pytest.approx(TURN)
    with pytest.raises(OrbitError, match="leaves the domain"):
        periodic_orbit(circle(domain=["3*x + 4*y <= 4.9999999"]), [-1, 0], 6)


def test_two_frequencies_stay_in_phase():
    (orbit,) = find_orbits(ODE({"x": "-x + cos(2*t) + cos(2.3*t)"}), attempts=10)
    assert orbit.period == pytest.approx(10 * TURN)
    assert orbit.point == pytest.approx([1 / (1 + 2**2) + 1 / (1 + 2.3**2), 0, 1, 0, 1], abs=1e-10)
    assert orbit.exponents == pytest.approx([-1])


@pytest.mark.slow
@pytest.mark.parametrize(("system", "n"), [(systems.duffing(), 4), (FORCED_DUFFING, 2)])
def test_search_finds_the_extremal_duffing_orbit(system, n):
    orbit = find_orbits(system, attempts=60)[0]
    assert orbit.sums[1] == pytest.approx(0.88789738, abs=1e-8)
    assert orbit.dimension == pytest.approx(n - 1 + 0.81615913, abs=1e-8)


def test_search_finds_the_shortest_lorenz_orbit():
    orbit = min(find_orbits(systems.lorenz(), attempts=20), key=lambda orbit: orbit.period)
    assert orbit.period == pytest.approx(1.5586522107162, abs=1e-11)
    assert (orbit.path()[:-1, 2] ** 4).mean() == pytest.approx(592827.338, abs=1e-3)


@pytest.mark.slow
def test_search_reaches_the_highest_energy_of_henon_heiles():
    orbit = find_orbits(systems.henon_heiles(), attempts=40)[0]
    assert orbit.exponents == pytest.approx([0.2308108, 0, 0, -0.2308108], abs=5e-8)


@pytest.mark.slow
@pytest.mark.parametrize("section", [False, True])
def test_searches_find_each_triaxial_family_once(section):
    system = systems.triaxial()
    if section:
        found = section_orbits(system, system.variables[2], attempts=50)
        assert all(abs(orbit.point[2]) < 1e-10 for orbit in found)
    else:
        found = find_orbits(system, attempts=60)
    assert found[0].sums[1] == pytest.approx(0.42913031, abs=1e-8)
    assert max(orbit.sums[2] for orbit in found) == pytest.approx(0.51837013, abs=1e-8)
    for period in (5.27779640, 4.85690675):
        assert sum(abs(orbit.period - period) < 1e-7 for orbit in found) == 1


def test_search_is_reproducible():
    first, second = (find_orbits(systems.lorenz(), attempts=10) for _ in range(2))
    assert [o.point.tolist() for o in first] == [o.point.tolist() for o in second] != []


def attains(system, k, value, guesses, **options):
    """Whether the first of the orbits to come near a value has it, among so many guesses."""
    found = filter(None, islice(improving_orbits(system, k, seed=0, **options), guesses))
    best = next((orbit.sums[k] for orbit in found if orbit.sums[k] > value - 1e-4), None)
    return best == pytest.approx(value, abs=1e-4)


def test_improving_search_finds_the_extremal_rossler_orbit():
    system = ODE({"x": "-y - z", "y": "x + y/5", "z": "1/5 + z*(x - 5.7)"})
    assert attains(system, 1, 0.14914156, 60, start=[6.5, 0, 0.1])


@pytest.mark.slow
def test_improving_search_handles_forcing_and_a_higher_order():
    assert attains(FORCED_DUFFING, 1, 0.88789738, 100)
    assert attains(systems.triaxial(), 2, 0.51837013, 200)


@pytest.mark.slow
def test_improving_search_follows_a_family_to_the_boundary():
    """The circles of radius r have M_1 = r^2, and the domain ends the family at r = 1."""
    system = ODE({"x": "-y", "y": "x", "z": "z*(x^2 + y^2)"}, domain=["x^2 + 2*y^2 + z^2 <= 2"])
    found = filter(None, islice(improving_orbits(system, 1, seed=0), 50))
    assert 0.98 < max(orbit.sums[1] for orbit in found) <= 1 + 1e-9


def test_cycles_of_legs_close_through_a_symmetry():
    stepper = surveyed_stepper(systems.lorenz())
    stepper = Stepper(stepper.system, Units.of(stepper.centre * [0, 0, 1], stepper.radius))
    group = np.array([np.eye(3), np.diag([-1, -1, 1])])
    graph = LegGraph(stepper, group, 1, np.full((1, 3), 0.1), np.random.default_rng(0))
    graph.grow()
    curves = [(c, c.curve(stepper)) for c in graph.cycles(-np.inf) if c.gap < 0.05]
    assert {round(curve.times[-1] / c.time) for c, curve in curves} == {1, 2}
    assert all(abs(curve.states[-1] - curve.states[0]).max() < 0.06 for _, curve in curves)


def test_improving_search_is_reproducible():
    first, second = (
        [o and o.period for o in islice(improving_orbits(systems.lorenz(), 1, seed=3), 8)]
        for _ in range(2)
    )
    assert first == second
    assert any(first)


@pytest.mark.slow
def test_an_interrupted_search_returns_a_part_only_if_it_was_given_a_limit(monkeypatch):
    system = circle("2 - x^2 - y^2")
    surveyed_stepper(system)
    monkeypatch.setattr(progress, "monotonic", count().__next__)
    assert find_orbits(system, time_limit=3) == ()
    with pytest.raises(progress.OutOfTime), progress.within(30):
        known_orbits(system)
    assert [orbit.kind for orbit in known_orbits(system)] == ["equilibrium", "periodic orbit"]


def test_orbits_near_reaches_a_very_unstable_saddle():
    system = ODE({"x": "y", "y": "100*x - x^3 + 30*cos(t)"})
    orbit = orbits_near(system, [[-0.25, 0.05]])[0]
    assert orbit.period == pytest.approx(TURN)
    assert orbit.point[0] == pytest.approx(-30 / 101, abs=1e-3)
    assert orbit.sums[1] == pytest.approx(np.sqrt(100 - 1.5 * (30 / 101) ** 2), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "system",
    [
        ODE({"x": "x - x^3"}),
        ODE({"x": "-x + y", "y": "-x - y"}),
        ODE({"x": "1 + x^2", "y": "x"}),
        ODE({"x": "0", "y": "0"}),
        circle(domain=["x^2 <= -1"]),
    ],
)
def test_no_orbit_is_invented(system):
    assert find_orbits(system, attempts=15) == ()
    assert not any(islice(improving_orbits(system, 1, seed=0), 12))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: periodic_orbit(s, [1, 2, 3], 6), "2 finite numbers, for x, y"),
        (lambda s: periodic_orbit(s, [1, 0], -6), "period must be a positive.*-6"),
        (lambda s: trajectory(s, [np.nan, 0], 1), "finite numbers"),
        (lambda s: find_orbits(s, attempts=0), "attempts must be"),
        (lambda s: section_orbits(s, "z"), "one of x, y; got 'z'"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call(circle())


@pytest.mark.parametrize(
    "call",
    [
        equilibria,
        find_orbits,
        lambda system: orbits_near(system, [1]),
        lambda system: section_orbits(system, "x"),
        lambda system: periodic_orbit(system, [1], 1),
        lambda system: trajectory(system, [1], 1),
        lambda system: lyapunov_spectrum(system, [1], duration=1),
    ],
)
def test_equations_in_place_of_a_system_get_a_remedy(call):
    with pytest.raises(InputError, match=r"Make one with lyapcore\.ODE"):
        call({"x": "-x"})


def test_orbits_belong_to_the_system_that_was_given_though_an_equal_one_is_cached():
    first, second = ODE({"x": "-a*x"}, {"a": 1}), ODE({"x": "-x"}, {"a": 1})
    assert first == second
    assert all(known_orbits(system)[0].system is system for system in (first, second))


def test_an_orbit_is_closed_from_a_point_inside_a_steep_switch():
    system = ODE("x' = y; y' = tanh(2000 y) - x - y")
    orbit = periodic_orbit(system, [-1.39, 0], 7.25)
    once = trajectory(system, orbit.point, orbit.period)
    assert once[-1] == pytest.approx(orbit.point, abs=1e-9)
    assert orbit.period == pytest.approx(7.25, rel=0.02)
