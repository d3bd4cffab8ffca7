"""Saddles and lines that an attractor reaches, though no simulation shows it."""

import pickle

import numpy as np
import pytest

import lyapcore as lc
from lyapcore.algebra.polynomials import evaluate
from lyapcore.dynamics import edges
from lyapcore.dynamics.edges import edge_of, edges_through

VALLIS = lc.ODE({"x": "102y - 3x", "y": "x z - y", "z": "1 - z - x y"})
SPROTT_B = lc.ODE({"x": "y z", "y": "x - y", "z": "1 - x y - a z"}, {"a": 0})


def edges_from(system, start):
    return edges_through(system, lc.trajectory(system, start, 200)[-1].tolist())


def holds(local, states):
    return all((evaluate(g, np.atleast_2d(states)) >= 0).all() for g in local.inequalities)


@pytest.fixture(scope="module")
def vallis():
    return lc.around(VALLIS, [1, 0.1, 0])


@pytest.mark.slow
def test_the_region_takes_in_a_saddle_that_no_simulation_nears(vallis):
    assert lc.trajectory(VALLIS, vallis.observed, 500, samples=20_000)[:, 2].max() < 0.9
    assert holds(vallis, [0, 0, 1]) and holds(vallis, edge_of(vallis).states)
    for side in (1e-9, -1e-9):
        assert holds(vallis, lc.trajectory(VALLIS, [side, 0, 1], 10, samples=3000))
    assert lc.equilibria(vallis)[0].sums[1] == pytest.approx(-2 + 103**0.5)


@pytest.mark.slow
def test_the_edge_is_known_after_the_fit_and_is_the_same_when_found_again(vallis):
    misses = edges._edges.cache_info().misses
    edge = edge_of(vallis)
    assert edges._edges.cache_info().misses == misses
    assert edge.saddle == pytest.approx([0, 0, 1])
    assert "(x, y, z) = (0, 0, 1)" in edge.remark and "observed, not proved" in edge.remark
    edges._edges.cache_clear()
    assert np.array_equal(edge_of(pickle.loads(pickle.dumps(vallis))).states, edge.states)


@pytest.mark.slow
def test_a_saddle_outside_the_users_domain_stays_out():
    local = lc.around(VALLIS.with_domain("z <= 0.95"), [1, 0.1, 0])
    assert not holds(local, [0, 0, 1]) and holds(local, lc.trajectory(local, local.observed, 50))


@pytest.mark.parametrize(
    ("equations", "saddle"),
    [
        ({"x": "10(y - x)", "y": "28x - y - x z", "z": "x y - 8z/3"}, [0, 0, 0]),
        ({"x": "10(y - x)", "y": "40x - 2x z", "z": "exp(x y) - 5z/2"}, [0, 0, 0.4]),
    ],
)
def test_a_saddle_is_given_in_the_users_variables(equations, saddle):
    (edge,) = edges_from(lc.ODE(equations), [1, 1, 20])
    assert edge.saddle == pytest.approx(saddle)


def test_a_line_is_named_by_its_direction():
    # Sprott's flow B, sheared so that its invariant line is no axis.
    sheared = lc.ODE({"u": "y z - (1 - (u + z/2) y)/2", "y": "u + z/2 - y", "z": "1 - (u + z/2) y"})
    (edge,) = edges_from(sheared, [1, 0, 0])
    assert edge.saddle is None and "(u, y, z) = (-0.5, 0, 1)" in edge.remark
    assert "no bounded set" in edge.remark and "observed, not proved" in edge.remark


@pytest.mark.slow
def test_a_line_that_ends_at_a_distant_saddle_is_not_called_unbounded():
    (edge,) = edges_from(SPROTT_B.with_parameters(a="1/30"), [1, 0, 0])
    assert edge.saddle == pytest.approx([0, 0, 30])
    # This one is too far to reach, so nothing is said.
    assert edges_from(SPROTT_B.with_parameters(a="1/1000"), [1, 0, 0]) == ()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "start"),
    [
        (lc.ODE({"x": "-y - z", "y": "x + y/5", "z": "1/5 + z(x - 5.7)"}), [1, 1, 0]),
        # Its invariant axis leads to a saddle, as Lorenz's does, but the attractor avoids it.
        (lc.ODE({"x": "36(y - x)", "y": "18y - x z", "z": "x y - 3z"}), [1, 1, 20]),
        (lc.ODE({"x": "y", "y": "(1 - x^2)y - x"}), [2, 0]),
        (lc.ODE({"x": "y", "y": "x - x^3 - y/2"}), [2, 0]),
        (lc.Map({"x": "1 - 1.4x^2 + y", "y": "0.3x"}), [0, 0]),
    ],
)
def test_nothing_is_found_where_there_is_no_edge(system, start):
    assert edges_from(system, start) == ()


def test_a_system_without_an_observed_attractor_has_no_edge():
    assert edge_of(VALLIS) is None
