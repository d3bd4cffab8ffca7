"""Sum-of-squares programs whose answers are known."""

import numpy as np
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


SWAPS = [{"x": "y", "y": "x"}, {"x": "y", "y": "z", "z": "x"}]
MATRICES = [g.matrix() for g in OCTAHEDRAL[1:]]


@pytest.mark.parametrize("symmetries", [OCTAHEDRAL[1:], SWAPS, MATRICES])
def test_a_false_symmetry_of_the_polynomial_is_named(symmetries):
    p = 3 * x + x**4 + y**4 + z**4
    with pytest.raises(InputError, match=r"symmetry \{x0 -> x1, x1 -> x0\} is false"):
        maximum(-p, Region(3, symmetries=symmetries), 2)
    assert -maximum(-p, Region(3), 2) == pytest.approx(-2.0443, abs=1e-4)
    symmetric = p + 3 * y + 3 * z
    least = -maximum(-symmetric, Region(3, symmetries=symmetries), 2)
    assert least == pytest.approx(3 * -2.04426, abs=1e-4)


@pytest.mark.parametrize("symmetries", [OCTAHEDRAL[:1], [{"x0": "-x0"}], [np.diag([-1, 1, 1])]])
def test_a_false_symmetry_of_the_region_is_named(symmetries):
    with pytest.raises(InputError, match=r"Symmetry 1.* is false.*constraint x0 - 1 >= 0"):
        maximum(-(x**2), Region(3, [x - 1], symmetries=symmetries), 1)


@pytest.mark.parametrize("rate", [1, 2])
def test_an_unknown_polynomial_needs_a_symmetric_field(rate):
    region, program = Region(3, [BALL], symmetries=SWAPS), Program(3)
    B, V = program.scalar(), program.polynomial(region, Space.up_to([3], [2]))
    slack = B - x - y - z - V.along([-rate * x, -y, -z])
    module = Module(region, Space.up_to([3], [1]))
    if rate == 1:
        program.require(slack, module)
        assert program.minimize(B).value(B) == pytest.approx(0, abs=1e-6)
    else:
        with pytest.raises(InputError, match="is false"):
            program.require(slack, module)


@pytest.mark.parametrize(
    ("p", "outcome"), [(x**2 - x * y + y**2, "optimal"), (x * y, "infeasible"), (2, "optimal")]
)
def test_whether_a_plain_polynomial_is_a_sum_of_squares(p, outcome):
    program = Program(3)
    program.require(p, Module(Region(3), Space.up_to([3], [1])))
    assert program.minimize(0).outcome == outcome


@pytest.mark.parametrize(
    ("misuse", "words"),
    [
        (lambda program, B, module: program.require("x^2", module), "polynomial or a number"),
        (lambda program, B, module: program.require(B, Region(3)), "Module"),
        (lambda program, B, module: program.require(B + np.nan, module), "not a number"),
        (lambda program, B, module: program.require(B - ring(2).gen(0), module), "in 3 variables"),
        (lambda program, B, module: Program(3).require(B, module), "another program"),
        (lambda program, B, module: Program(2).require(1, module), "region has 3"),
        (lambda program, B, module: program.minimize(B * x), "depends on the variables"),
        (lambda program, B, module: Program(3).minimize(0), "no constraints"),
        (lambda program, B, module: program.combination([]), "at least one"),
        (lambda program, B, module: B * B, "not affine"),
        (lambda program, B, module: Module(Region(3), Space.up_to([2], [1])), "space 2"),
        (lambda program, B, module: Region(3, ["x >= 0"]), "exact polynomials"),
        (lambda program, B, module: Region(3, symmetries=[np.eye(2)]), "wrong shape"),
        (lambda program, B, module: Program(0), "size"),
    ],
)
def test_bad_input_is_named(misuse, words):
    program, module = Program(3), Module(Region(3), Space.up_to([3], [1]))
    B = program.scalar(at_least=0)
    with pytest.raises(InputError, match=words):
        misuse(program, B, module)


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
