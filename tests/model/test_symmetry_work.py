"""Work on symmetries stays small, and like all long work it can stop at the time limit."""

from itertools import count

import pytest

from lyapcore import progress, systems
from lyapcore.algebra.groups import SignedPermutation, generate
from lyapcore.algebra.monomials import Space
from lyapcore.algebra.polynomials import ring
from lyapcore.algebra.subspaces import triangular_projectors
from lyapcore.analysis.loop import analyze
from lyapcore.dynamics.survey import survey
from lyapcore.model.ode import ODE
from lyapcore.sos import Module, Region
from lyapcore.sos.size import estimate

CUBE = (
    SignedPermutation((0, 1, 2), (-1, 1, 1)),
    SignedPermutation((1, 0, 2), (1, 1, 1)),
    SignedPermutation((1, 2, 0), (1, 1, 1)),
)


@pytest.mark.slow
def test_six_uncoupled_copies_close_with_few_group_products(monkeypatch):
    products, multiply = count(), SignedPermutation.__matmul__
    monkeypatch.setattr(
        SignedPermutation, "__matmul__", lambda g, h: (next(products), multiply(g, h))[1]
    )
    report = analyze(ODE({f"x{i}": f"x{i} - x{i}^3" for i in range(6)}), k=2, time_limit=None)
    assert report.sums[2].closed
    assert report.sums[2].lower == 2
    assert next(products) < 150_000


def test_generators_that_would_exceed_the_allowance_are_left_out():
    assert [len(generate(CUBE, 3, most)) for most in (1, 7, 47, 48)] == [1, 2, 8, 48]
    assert generate(CUBE, 3)[:8] == generate(CUBE, 3, 47)


def test_sign_changes_and_stabilisers_agree_with_substitution():
    x, y, z = ring(3).gens()
    walls = tuple(1 + s * v for v in (x, y) for s in (1, -1))
    region = Region(3, walls, (x * y * z,), (*CUBE[:2], SignedPermutation((0, 1, 2), (1, 1, -1))))
    assert [g.signs for g in region.sign_changes] == [(1, 1, 1), (1, 1, -1)]
    for p in (*walls, ring(3).constant(1)):
        assert region.stabiliser(p) == tuple(g for g in region.group if g.substitute(p) == p)


@pytest.mark.parametrize(
    "work",
    [
        lambda: len(generate(CUBE[::-1], 3, 100)) == 48,
        lambda: estimate(Region(3, symmetries=CUBE), Space.up_to([3], [2]))[0] == 4,
        lambda: Module(Region(3, symmetries=CUBE), Space.up_to([3], [2])).rows == 4,
        lambda: len(triangular_projectors(systems.lorenz().law.jacobian)) == 1,
        lambda: survey(ODE({"x": "7*x - x^3"})).radius[0] == pytest.approx(7**0.5),
    ],
)
def test_long_work_stops_in_time_and_can_be_done_afterwards(work, monkeypatch):
    monkeypatch.setattr(progress, "monotonic", count().__next__)
    with pytest.raises(progress.OutOfTime), progress.within(4):
        work()
    assert work()
