"""A system's polynomials as SymPy expressions. SymPy is slow to load, so it is loaded late."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from flint import fmpq

from lyapcore.algebra.polynomials import Polynomial, Vector
from lyapcore.model.lift import Lift

if TYPE_CHECKING:
    import sympy


def as_expression(polynomial: Polynomial, variables: Sequence[str], lift: Lift) -> sympy.Expr:
    """A polynomial in the lift's coordinates, as a function of the variables."""
    import sympy

    def converted(p: Polynomial) -> sympy.Expr:
        terms = ((_number(c), *(v ** int(e) for v, e in zip(x, m))) for m, c in p.terms())
        return sympy.Add(*(sympy.Mul(*factors) for factors in terms))

    x = [sympy.Symbol(name) for name in variables]
    for i, w in lift.angles:
        x.append(sympy.cos(_number(w) * x[i]))
        x[i] = sympy.sin(_number(w) * x[i])
    for function, argument, exponent in lift.terms:
        a = converted(argument)
        x.append(a ** _number(exponent) if function == "power" else getattr(sympy, function)(a))
    return converted(polynomial)


def as_right_sides(
    field: Sequence[Polynomial], winding: Sequence[Vector], variables: Sequence[str], lift: Lift
) -> dict[str, sympy.Expr]:
    """The right-hand side for each variable, with the part that is linear in a map's angles."""
    import sympy

    sides = [as_expression(p, variables, lift) for p in field]
    for i, row in enumerate(winding):
        for c, name in zip(row, variables):
            sides[i] += _number(c) * sympy.Symbol(name)
    return dict(zip(variables, sides))


def as_matrix(
    rows: Sequence[Sequence[Polynomial]], variables: Sequence[str], lift: Lift
) -> sympy.Matrix:
    import sympy

    return sympy.Matrix([[as_expression(p, variables, lift) for p in row] for row in rows])


def _number(c: fmpq) -> sympy.Expr:
    import sympy

    return sympy.Rational(int(c.p), int(c.q))
