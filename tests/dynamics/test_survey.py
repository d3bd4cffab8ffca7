"""Equilibria, scales and samples of the domain."""

import numpy as np
import pytest

from lyapcore import systems
from lyapcore.algebra.polynomials import evaluate
from lyapcore.dynamics.sampling import sample_domain
from lyapcore.dynamics.survey import survey
from lyapcore.errors import InputError
from lyapcore.model.ode import ODE
from lyapcore.orbits.orbit import equilibria

EMPTY = ODE({"x": "-x"}, domain=["x^2 <= -1"])
# Lorenz with its first variable 1000 (x - 5000), and time 100 times faster.
DISGUISED = ODE(
    {
        "x": "1000*(y/1000 - (x - 5000))",
        "y": "100*(1000*(x - 5000)*(28 - z) - y)",
        "z": "100*(1000*(x - 5000)*y - 8*z/3)",
    }
)


def test_lorenz_equilibria():
    origin, *pair = equilibria(systems.lorenz())
    assert (origin.kind, origin.period, origin.point.tolist()) == ("equilibrium", 0, [0, 0, 0])
    assert origin.sums[1] == pytest.approx((np.sqrt(1201) - 11) / 2, rel=1e-14)
    assert origin.dimension == pytest.approx(2.40131276, abs=1e-8)
    assert sorted(e.point[0] for e in pair) == pytest.approx([-np.sqrt(72), np.sqrt(72)])


def test_equilibria_do_not_depend_on_units():
    found = [e.exponents for e in equilibria(DISGUISED)]
    expected = [100 * e.exponents for e in equilibria(systems.lorenz())]
    np.testing.assert_allclose(found, expected, rtol=1e-13)


def test_multiple_roots_have_exactly_zero_exponents():
    found = equilibria(ODE({"x": "y", "y": "(x^2 - 2)^2"}))
    assert [e.exponents.tolist() for e in found] == [[0, 0], [0, 0]]


def test_defective_eigenvalue_is_not_overstated():
    (origin,) = equilibria(ODE({"x": "y", "y": "z", "z": "-x - 3*y - 3*z"}))
    assert origin.exponents == pytest.approx([-1, -1, -1], abs=1e-14)
    assert origin.dimension == 0


def test_near_miss_is_no_equilibrium():
    assert equilibria(ODE({"x": "(x^2 - 2)^2 + 1e-20"})) == ()


def test_equilibria_respect_the_boundary_exactly():
    on, off = (ODE({"x": "x - x^3"}, domain=[f"x >= {edge}"]) for edge in ("0", "1e-20"))
    assert [e.point[0] for e in equilibria(on)] == [0, 1]
    assert [e.point[0] for e in equilibria(off)] == [1]


def test_continuum_is_followed_to_the_boundary():
    body = ODE({"x": "y*z", "y": "-2*x*z", "z": "x*y"}, domain=["x^2 + y^2 + z^2 <= 1"])
    assert equilibria(body)[0].exponents == pytest.approx([1, 0, -1], abs=1e-14)


def test_survey_boxes_the_van_der_pol_cycle():
    found = survey(ODE({"x": "y", "y": "(1 - x^2)*y - x"}))
    assert found.radius == pytest.approx([2.0086, 2.6784], rel=0.01)
    assert abs(found.centre).max() < 0.01
    assert not found.escapes


def test_survey_follows_a_change_of_units():
    plain, moved = survey(systems.lorenz()), survey(DISGUISED)
    assert moved.radius * [1000, 1, 1] == pytest.approx(plain.radius, rel=0.15)
    assert (moved.centre - [5000, 0, 0]) * [1000, 1, 1] == pytest.approx(plain.centre, abs=3)
    assert moved.rate == pytest.approx(100 * plain.rate, rel=0.15)


@pytest.mark.parametrize(
    ("equation", "escapes"),
    [("1 + x^2", True), ("1", True), ("x", True), ("-x", False), ("-x^3", False), ("0", False)],
)
def test_survey_always_gives_scales(equation, escapes):
    found = survey(ODE({"x": equation}))
    assert found.escapes == escapes
    assert 0.1 < found.radius[0] < 10
    assert 0.1 < found.rate < 10


def test_empty_domain():
    assert equilibria(EMPTY) == ()
    assert survey(EMPTY).states.shape == sample_domain(EMPTY, [0], [1], 5).shape == (0, 1)


def test_samples_lie_on_the_energy_surface():
    system = systems.triaxial()
    points = sample_domain(system, np.zeros(6), np.full(6, 1.5), 50)
    assert points.shape == (50, 6)
    assert abs(evaluate(system.equalities[0], points)).max() < 1e-11


def test_samples_reach_a_thin_domain():
    ring = ODE({"x": "y", "y": "-x"}, domain=["x^2 + y^2 >= 1", "x^2 + y^2 <= 1.0001"])
    squares = (sample_domain(ring, [0, 0], [2, 2], 20) ** 2).sum(axis=1)
    assert len(squares) == 20
    assert (abs(squares - 1.00005) <= 0.00005 + 1e-13).all()


def test_bad_box():
    with pytest.raises(InputError, match="positive radius"):
        sample_domain(EMPTY, [0], [-1], 5)


def test_survey_ignores_slow_transients():
    # The tiny term makes the balanced scale, where trajectories start, far too large.
    found = survey(ODE({"x": "y", "y": "(1 - x^2)*y - x - 1e-9*x^5"}))
    assert found.radius == pytest.approx([2.0086, 2.6784], rel=0.01)
