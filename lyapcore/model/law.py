"""The law of motion: all that bounds, regions and orbits need to know of the kind of dynamics."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any, ClassVar, Self, TypeVar

from flint import acb, arb, fmpq
from numpy.typing import NDArray

from lyapcore.algebra.compounds import additive_compound
from lyapcore.algebra.polynomials import Polynomial, extend
from lyapcore.model.lift import Lift
from lyapcore.model.units import Units
from lyapcore.parsing.limits import Arithmetic

Function = TypeVar("Function", bound=Any)
"""An exact polynomial, or one whose coefficients are unknowns of a program."""


@dataclass(frozen=True)
class Law(ABC):
    """Polynomial right-hand sides. Tangent vectors lie along the first `dimension` variables.

    With angles or terms, the Jacobian in those variables is `chained` through them.
    """

    field: tuple[Polynomial, ...]
    dimension: int
    chained: tuple[tuple[Polynomial, ...], ...] = ()

    kind: ClassVar[str]
    methods: ClassVar[tuple[str, ...]]
    """The methods that can bound its exponents, the default first."""

    @classmethod
    @abstractmethod
    def of(cls, right_sides: Sequence[Polynomial], lift: Lift) -> Self:
        """The law of all the coordinates, from the right-hand sides of the own variables."""

    @abstractmethod
    def change(self, V: Function) -> Function:
        """How much V changes along trajectories, per unit of time."""

    @abstractmethod
    def degree_of_change(self, degree: int, among: int | None = None) -> int:
        """The degree in the state of that change, if V has the given one.

        It covers the tangent vectors' change too, unless V is `among` so many first coordinates.
        """

    @abstractmethod
    def compound(self, jacobian: NDArray[Any], k: int) -> NDArray[Any]:
        """The matrix A such that A y is the right-hand side for a k-vector y."""

    @abstractmethod
    def gain(self, rate: fmpq) -> fmpq:
        """A c such that change(|y|^2) <= c |y|^2 lets |y| grow no faster than exp(rate t)."""

    @abstractmethod
    def exponent(self, eigenvalue: acb) -> arb:
        """The Lyapunov exponent that an eigenvalue of the Jacobian gives an equilibrium."""

    @abstractmethod
    def in_units(self, units: Units) -> Self:
        """The same motion in scaled variables."""

    @property
    @abstractmethod
    def volume_rate(self) -> fmpq | None:
        """The rate at which volumes grow, if it is the same everywhere."""

    @property
    def drift(self) -> list[Polynomial]:
        """The change of each variable, which vanishes at equilibria."""
        return [self.change(x) for x in self.field[0].context().gens()]

    @property
    def jacobian(self) -> list[list[Polynomial]]:
        own = range(self.dimension)
        if self.chained:
            return [*map(list, self.chained)]
        return [[self.field[i].derivative(j) for j in own] for i in own]

    def joined(self, more: Sequence[Polynomial]) -> Self:
        """The law with further variables, which have these right-hand sides."""
        size = len(self.field) + len(more)
        return replace(self, field=(*(extend(f, size) for f in self.field), *more))


class Flow(Law):
    """dx/dt = f(x)."""

    kind = "flow"
    methods = ("sphere", "shifted", "adjoint")

    @classmethod
    def of(cls, right_sides: Sequence[Polynomial], lift: Lift) -> Self:
        work = Arithmetic()
        f = [lift.reduced(p, work) for p in right_sides]
        chained = () if lift.is_polynomial else tuple(map(tuple, lift.jacobian(f, work)))
        return cls(tuple(lift.motion(f, 1, work)), len(f), chained)

    def change(self, V: Function) -> Function:
        return reduce(add, (V.derivative(i) * f for i, f in enumerate(self.field)))

    def degree_of_change(self, degree: int, among: int | None = None) -> int:
        state = max(1, *(int(f.total_degree()) for f in self.field[:among])) - 1
        if among or not self.chained:
            return degree + state
        tangent = max(0, *(int(p.total_degree()) for row in self.chained for p in row))
        return degree + max(state, tangent) if degree else tangent

    def compound(self, jacobian: NDArray[Any], k: int) -> NDArray[Any]:
        return additive_compound(jacobian, k)

    def gain(self, rate: fmpq) -> fmpq:
        return 2 * rate

    def exponent(self, eigenvalue: acb) -> arb:
        return eigenvalue.real

    def in_units(self, units: Units) -> Self:
        scaled = (units.substitute(f) / (r * units.rate) for f, r in zip(self.field, units.radius))
        chained = (
            tuple(units.substitute(p) * (s / (r * units.rate)) for p, s in zip(row, units.radius))
            for row, r in zip(self.chained, units.radius)
        )
        return replace(self, field=tuple(scaled), chained=tuple(chained))

    @property
    def volume_rate(self) -> fmpq | None:
        divergence = reduce(add, (row[i] for i, row in enumerate(self.jacobian)))
        return divergence.leading_coefficient() if divergence.is_constant() else None
