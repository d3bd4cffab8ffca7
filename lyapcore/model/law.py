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
from lyapcore.model.units import Units

Function = TypeVar("Function", bound=Any)
"""An exact polynomial, or one whose coefficients are unknowns of a program."""


@dataclass(frozen=True)
class Law(ABC):
    """Polynomial right-hand sides. Tangent vectors lie along the first `dimension` variables."""

    field: tuple[Polynomial, ...]
    dimension: int

    kind: ClassVar[str]
    methods: ClassVar[tuple[str, ...]]
    """The methods that can bound its exponents, the default first."""

    @abstractmethod
    def change(self, V: Function) -> Function:
        """How much V changes along trajectories, per unit of time."""

    @abstractmethod
    def degree_of_change(self, degree: int) -> int:
        """The degree in the state of that change, if V has the given one."""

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
        return [[self.field[i].derivative(j) for j in own] for i in own]

    def joined(self, more: Sequence[Polynomial]) -> Self:
        """The law with further variables, which have these right-hand sides."""
        size = len(self.field) + len(more)
        return replace(self, field=(*(extend(f, size) for f in self.field), *more))


class Flow(Law):
    """dx/dt = f(x)."""

    kind = "flow"
    methods = ("sphere", "shifted", "adjoint")

    def change(self, V: Function) -> Function:
        return reduce(add, (V.derivative(i) * f for i, f in enumerate(self.field)))

    def degree_of_change(self, degree: int) -> int:
        return degree + max(1, *(int(f.total_degree()) for f in self.field)) - 1

    def compound(self, jacobian: NDArray[Any], k: int) -> NDArray[Any]:
        return additive_compound(jacobian, k)

    def gain(self, rate: fmpq) -> fmpq:
        return 2 * rate

    def exponent(self, eigenvalue: acb) -> arb:
        return eigenvalue.real

    def in_units(self, units: Units) -> Self:
        scaled = (units.substitute(f) / (r * units.rate) for f, r in zip(self.field, units.radius))
        return replace(self, field=tuple(scaled))

    @property
    def volume_rate(self) -> fmpq | None:
        divergence = reduce(add, (row[i] for i, row in enumerate(self.jacobian)))
        return divergence.leading_coefficient() if divergence.is_constant() else None
