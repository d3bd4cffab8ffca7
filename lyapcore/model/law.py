"""The law of motion: all that bounds, regions and orbits need to know of the kind of dynamics."""

import math
import random
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any, ClassVar, Literal, Self, TypeVar

from flint import acb, arb, fmpq, fmpq_mat
from numpy.typing import NDArray

from lyapcore.algebra.compounds import additive_compound, multiplicative_compound
from lyapcore.algebra.polynomials import Polynomial, Vector, extend, rational
from lyapcore.arguments import positive, whole
from lyapcore.checker.balls import working_precision
from lyapcore.errors import InputError, TooLargeError
from lyapcore.model.lift import Lift
from lyapcore.model.units import Units
from lyapcore.parsing.limits import Arithmetic

Function = TypeVar("Function", bound=Any)
"""An exact polynomial, or one whose coefficients are unknowns of a program."""
OrbitKind = Literal["equilibrium", "fixed point", "periodic orbit"]

COLLAPSE = fmpq(-(10**6))
"""The rate that is claimed where the true one is minus infinity, and so any number is a bound."""
MOST_MINORS = 1000
"""Of one order, in a row of a map's compound matrix. Each is a determinant to expand."""
MOST_ITERATIONS = 10**7
"""In a duration that a user gives. A trajectory keeps every iterate in memory."""


@dataclass(frozen=True)
class Law(ABC):
    """Polynomial right-hand sides. Tangent vectors lie along the first `dimension` variables.

    With angles or terms, the Jacobian in those variables is `chained` through them. The law
    cannot say how the `lost` coordinates change, so no function V may depend on them.
    """

    field: tuple[Polynomial, ...]
    dimension: int
    chained: tuple[tuple[Polynomial, ...], ...] = ()
    lost: tuple[int, ...] = ()

    kind: ClassVar[str]
    discrete: ClassVar[bool]
    """Whether time counts iterations."""
    faintest: ClassVar[float]
    """Below this rate, a program in floating point cannot tell one `gain` from another."""
    methods: ClassVar[tuple[str, ...]]
    """The methods that can bound its exponents, the default first."""

    @classmethod
    @abstractmethod
    def of(cls, right_sides: Sequence[Polynomial], lift: Lift, winding: Sequence[Vector]) -> Self:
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
    def rate(self, gain: fmpq) -> fmpq:
        """The other way: a rate that |y| cannot exceed if change(|y|^2) <= gain |y|^2."""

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

    @abstractmethod
    def base_period(self, lift: Lift) -> float:
        """Every orbit's period is a whole multiple of this; 0 if any period may occur."""

    @abstractmethod
    def orbit_kind(self, period: float) -> OrbitKind:
        """What an orbit of this least period is called."""

    def duration(self, name: str, value: float) -> float:
        """A length of time that a user gives, under that name."""
        return positive(name, value)

    def samples(self, duration: float, asked: int, default: int) -> int:
        """How many states to give a user, from the start of a duration to its end."""
        return whole("samples", asked, 1)

    def sampling(self, duration: float, count: int) -> tuple[float, int]:
        """The duration and samples that give about so many states, over that duration if it can."""
        return duration, count

    def certified_gain(self, rate: fmpq) -> fmpq | None:
        """The `gain` that a certificate must hold; None if the checker derives it from the rate."""
        return None

    def collapses(self, rate: fmpq | float) -> bool:
        """Whether this rate stands for minus infinity."""
        return False

    def has_image(self, p: Polynomial, degree: int) -> bool:
        """Whether there is a next state, at which `p` is p + change(p), of at most that degree."""
        return False

    @property
    def drift(self) -> list[Polynomial]:
        """The change of each variable, which vanishes at equilibria."""
        return [
            self.change(x) if self.follows(x) else 0 * x for x in self.field[0].context().gens()
        ]

    def follows(self, p: Polynomial) -> bool:
        """Whether the change of `p` is known."""
        return all(p.degrees()[i] <= 0 for i in self.lost)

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

    def _chained_in(self, units: Units) -> tuple[tuple[Polynomial, ...], ...]:
        return tuple(
            tuple(units.substitute(p) * (s / (r * units.rate)) for p, s in zip(row, units.radius))
            for row, r in zip(self.chained, units.radius)
        )


class Flow(Law):
    """dx/dt = f(x)."""

    kind, discrete, faintest = "flow", False, -math.inf
    methods = ("sphere", "shifted", "adjoint")

    @classmethod
    def of(cls, right_sides: Sequence[Polynomial], lift: Lift, winding: Sequence[Vector]) -> Self:
        work = Arithmetic()
        f = [lift.reduced(p, work) for p in right_sides]
        chained = () if lift.is_polynomial else tuple(map(tuple, lift.jacobian(f, work)))
        return cls(tuple(lift.motion(f, 1, work)), len(f), chained, lift.rough)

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

    def rate(self, gain: fmpq) -> fmpq:
        return gain / 2

    def exponent(self, eigenvalue: acb) -> arb:
        return eigenvalue.real

    def in_units(self, units: Units) -> Self:
        scaled = (units.substitute(f) / (r * units.rate) for f, r in zip(self.field, units.radius))
        return replace(self, field=tuple(scaled), chained=self._chained_in(units))

    @property
    def volume_rate(self) -> fmpq | None:
        divergence = reduce(add, (row[i] for i, row in enumerate(self.jacobian)))
        return divergence.leading_coefficient() if divergence.is_constant() else None

    def base_period(self, lift: Lift) -> float:
        return lift.period

    def orbit_kind(self, period: float) -> OrbitKind:
        return "periodic orbit" if period else "equilibrium"


@dataclass(frozen=True)
class Iteration(Law):
    """x -> F(x), in the first `size` coordinates.

    The image of a sine, a cosine or a term is no polynomial, so those are `lost`. In the place of
    an angle's sine, `field` has the angle's image less its `winding` part, in the user's units.
    """

    size: int = 0
    winding: tuple[Vector, ...] = ()

    kind, discrete, faintest = "map", True, -12.0
    methods = ("shifted",)

    @classmethod
    def of(cls, right_sides: Sequence[Polynomial], lift: Lift, winding: Sequence[Vector]) -> Self:
        work, n = Arithmetic(), len(right_sides)
        F = [lift.reduced(p, work) for p in right_sides]
        rows = [] if lift.is_polynomial else lift.jacobian(F, work)
        for row, turns in zip(rows, winding):
            row[:] = map(add, row, turns)
        field, lost = (*F, *(0 * x for x in lift.x[n:])), (*lift.turns, *range(n, lift.size))
        return cls(field, n, tuple(map(tuple, rows)), lost, lift.size, tuple(winding))

    def change(self, V: Function) -> Function:
        return V.compose(*self.field) - V

    def degree_of_change(self, degree: int, among: int | None = None) -> int:
        degrees = [int(f.total_degree()) * (i not in self.lost) for i, f in enumerate(self.field)]
        # V is quadratic in a joined vector y, whose image A y has one degree more than A.
        return degree * max(1, *degrees[: self.size]) + 2 * (max([1, *degrees[self.size :]]) - 1)

    def compound(self, jacobian: NDArray[Any], k: int) -> NDArray[Any]:
        if math.comb(n := len(jacobian), min(k, n // 2)) > MOST_MINORS:
            raise TooLargeError(
                f"The minors of order {k} of a map in {n} variables are too long to expand. "
                "Choose a smaller k."
            )
        return multiplicative_compound(jacobian, k)

    def gain(self, rate: fmpq) -> fmpq:
        # It is rounded down, well past a float's error. The cap keeps it finite, and lowers it too.
        return rational(math.exp(min(2 * float(rate), 60)) * (1 - 2**-45)) - 1

    def rate(self, gain: fmpq) -> fmpq:
        if gain in (0, -1):
            return COLLAPSE if gain else gain
        with working_precision():
            nearest = float(arb(1 + gain).log()) / 2
        return rational(nearest + abs(nearest) * 2**-51 + 2**-100)  # Up, past a float's error.

    def exponent(self, eigenvalue: acb) -> arb:
        return arb("-inf") if eigenvalue.contains(0) else abs(eigenvalue).log()

    def in_units(self, units: Units) -> Self:
        scaled = (
            f if i in self.lost else (f - units.centre[i]) / units.radius[i]
            for i, f in enumerate(map(units.substitute, self.field))
        )
        return replace(self, field=tuple(scaled), chained=self._chained_in(units))

    @property
    def volume_rate(self) -> fmpq | None:
        """Judged at random points, since a determinant is slow to expand. No proof rests on it."""
        rng, Df = random.Random(0), self.jacobian
        points = [[fmpq(rng.getrandbits(40)) for _ in self.field] for _ in range(3)]
        first, *rest = (fmpq_mat([[p(*x) for p in row] for row in Df]).det() for x in points)
        return self.rate(first**2 - 1) if first and rest == [first] * 2 else None

    def base_period(self, lift: Lift) -> float:
        return 1.0

    def orbit_kind(self, period: float) -> OrbitKind:
        return "fixed point" if period == 1 else "periodic orbit"

    def duration(self, name: str, value: float) -> float:
        time = positive(name, value)
        if time % 1 or time > MOST_ITERATIONS:
            raise InputError(
                f"For a map, {name} counts iterations. Give a whole number up to "
                f"{MOST_ITERATIONS:,}, not {value!r}."
            )
        return time

    def samples(self, duration: float, asked: int, default: int) -> int:
        if whole("samples", asked, 1) not in (default, duration + 1):
            raise InputError(
                "samples has no meaning for a map, since every iterate is returned. Leave it out."
            )
        return round(duration) + 1

    def sampling(self, duration: float, count: int) -> tuple[float, int]:
        return count, count + 1

    def certified_gain(self, rate: fmpq) -> fmpq | None:
        return self.gain(rate)

    def collapses(self, rate: fmpq | float) -> bool:
        return rate == int(COLLAPSE)

    def has_image(self, p: Polynomial, degree: int) -> bool:
        return self.follows(p) and self.degree_of_change(int(p.total_degree())) <= degree
