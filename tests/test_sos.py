"""Sum-of-squares programs whose answers are known."""

import pytest

from lyapcore import InputError
from lyapcore.algebra.groups import SignedPermutation
from lyapcore.algebra.polynomials import ring
from lyapcore.sos import Module, Program, Region, Space
from lyapcore.sos.size import estimate

x, y, z = ring(3).gens()
OCTAHEDRAL = (
    SignedPermutation((0, 1, 2), (-1, 1, 1)),
    SignedPermutation((1, 0, 2), (1, 1, 1)),
    SignedPermutation((1, 2, 0), (1, 1, 1)),
)
BALL = 1 - x**2 - y**2 - z**2


def maximum(p, region, degree, solver="builtin"):
    program = Program(3)
    B = program.scalar()
    program.require(B - p, Module(region, Space.up_to([3], [degree])))
    result = program.minimize(B, solver=solver)
    return result.value(B) if result.outcome == "optimal" else result.outcome


@pytest.mark.parametrize("symmetries", [(), OCTAHEDRAL[:1], OCTAHEDRAL[2:], OCTAHEDRAL])
@pytest.mark.parametrize(
    ("p", "inequalities", "equalities", "expected"),
    [
        (x**2 + y**2 + z**2 - x**4 - y**4 - z**4, (), (), 3 / 4),
        (x**2 * y**2 + y**2 * z**2 + z**2 * x**2, (BALL,), (), 1 / 3),
        (-(x**4) - y**4 - z**4, (), (BALL,), -1 / 3),
        (x**2 + y**2 + z**2, tuple(1 + s * v for v in (x, y, z) for s in (1, -1)), (), 3),
        (x**2 + y**2 + z**2, (), tuple(v**2 - 2 for v in (x, y, z)), 6),
    ],
)
def test_maxima_with_and_without_symmetry(p, inequalities, equalities, expected, symmetries):
    region = Region(3, inequalities, equalities, symmetries)
    assert maximum(p, region, 2) == pytest.approx(expected, abs=1e-7)


def test_motzkins_polynomial_is_no_sum_of_squares():
    motzkin = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1
    assert maximum(-motzkin, Region(3), 3) == "infeasible"


def test_too_small_a_module_is_an_error():
    with pytest.raises(InputError, match="raise the degree"):
        maximum(x**4, Region(3, (BALL,)), 1)


@pytest.mark.parametrize("equalities", [(), (BALL,)])
def test_rows_are_counted_without_building(equalities):
    region, squares = Region(3, (), equalities, OCTAHEDRAL), Space.up_to([3], [4])
    assert estimate(region, squares)[0] == Module(region, squares).rows
