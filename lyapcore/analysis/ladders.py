"""The programs that may be tried for a quantity, and what each is expected to cost."""

from dataclasses import dataclass
from functools import cache
from math import comb, prod

from lyapcore.bounds.cost import cost_of
from lyapcore.bounds.request import Request
from lyapcore.bounds.restrictions import symplectic_form
from lyapcore.bounds.result import DIMENSION, spell_degrees
from lyapcore.bounds.settings import Settings
from lyapcore.bounds.tangent import LARGEST_SPLIT
from lyapcore.checker.multivectors import MOST_DIRECTIONS
from lyapcore.errors import NoBound, TooLargeError
from lyapcore.model.law import Law
from lyapcore.regions.scaled import ScaledSystem
from lyapcore.sdp.machine import memory_available

HIGHEST_DEGREE = 16
OVERHEAD = 0.05
"""Seconds for the smallest program. With the next, it covers assembly, rounding and the check."""
SECONDS_PER_ROW = 1e-3
SHIFTED_SOLVES = 2
"""A search over B takes one solve if the bound is sharp, and five to ten short ones if not."""


@dataclass(frozen=True)
class Rung:
    """A program for M_k if `orders` is (k,), and for d_L if it is (k, k + 1)."""

    orders: tuple[int, ...]
    method: str
    degree: int
    tangent_degree: int
    restrict: tuple[str, ...] = ()

    @property
    def ladder(self) -> tuple[object, ...]:
        """What the rungs of one ladder have in common."""
        return self.orders, self.method, self.tangent_degree, self.restrict

    def settings(self, solver: str) -> Settings:
        return Settings.among(vars(self), solver=solver)

    def __str__(self) -> str:
        degrees = spell_degrees(self.method, self.degree, self.tangent_degree)
        return ", ".join([f"{self.method} method", degrees, *self.restrict])


def is_hamiltonian(scaled: ScaledSystem) -> bool:
    try:
        return scaled.system.dimension <= MOST_DIRECTIONS and bool(symplectic_form(scaled).nrows())
    except NoBound:
        return False


def ladders(orders: tuple[int, ...], law: Law, *, hamiltonian: bool = False) -> list[list[Rung]]:
    """Sequences of ever stronger programs. Each method is sharp on systems where another is not.

    The first program of all bounds the instantaneous growth, which is the cheapest finite bound.
    Restrictions pay for the middle sums of a Hamiltonian system: isotropy shrinks the sphere
    programs, and tangency to the energy surface removes the Jordan block that blunts the shifted.
    """
    n, degrees, first = law.dimension, range(2, HIGHEST_DEGREE + 1, 2), Rung(orders, "sphere", 0, 0)
    if orders == (n,):  # There is only one direction for an n-volume, so the methods agree.
        return [[first, *(Rung(orders, "sphere", d, 0) for d in degrees)]]
    middle = hamiltonian and len(orders) == 1 and 1 < orders[0] < n - 1
    blades = ("isotropic",) if middle else ()
    found = [
        [first, *(Rung(orders, "sphere", d, 2, blades) for d in degrees)],
        [Rung(orders, "shifted", d, 2) for d in degrees],
        [Rung(orders, "sphere", d, 4, blades) for d in degrees[1:]],
    ]
    tangent = [Rung(orders, "shifted", d, 2, ("conserved",)) for d in degrees[1:]]
    return [ladder for ladder in found + [tangent] * middle if ladder[-1].method in law.methods]


class Prices:
    """What rungs cost. Nominal seconds decide their order, which is thus the same on any machine.

    Measured times only decide whether a rung can still end in time.
    """

    def __init__(self, scaled: ScaledSystem, solver: str) -> None:
        self.scaled, self.solver = scaled, solver
        # One request for each restriction keeps the pieces, which are slow to find.
        self._requests = cache(lambda names: Request(scaled, DIMENSION, Settings(restrict=names)))
        self.hamiltonian = is_hamiltonian(scaled)
        self._known: dict[Rung, float | None] = {}
        self._nominal = self._measured = 1.0

    def count(self, rung: Rung) -> None:
        """Work out a rung's size, which takes a while for k-vectors with many components."""
        self._known[rung] = self._price(rung)

    def knows(self, rung: Rung) -> bool:
        return rung in self._known

    def fits(self, rung: Rung) -> bool:
        """False once the rung is known to need too much memory, or not to apply."""
        return self._known.get(rung, 0.0) is not None

    def at_least(self, rung: Rung) -> float:
        """The price if it is known, and otherwise that of counting it."""
        if rung in self._known:
            return self._known[rung] or 0.0
        return OVERHEAD * (self._components(rung) / 10) ** 2

    def with_luck(self, nominal: float) -> float:
        """The seconds that a rung takes on this machine if it goes well."""
        return nominal / 2 * self._measured / self._nominal

    def record(self, nominal: float, seconds: float) -> None:
        self._nominal += nominal
        self._measured += seconds

    def _components(self, rung: Rung) -> int:
        return sum(comb(self.scaled.system.dimension, k) for k in rung.orders)

    def _price(self, rung: Rung) -> float | None:
        n, group = self.scaled.system.dimension, self.scaled.region.group
        if self._components(rung) > LARGEST_SPLIT:
            # Even counting is slow here, so first try the rows that are quadratic in everything.
            tangent = prod(comb(comb(n, k) + 1, 2) for k in rung.orders)
            if 4 * (tangent * comb(n + 2, 2) / len(group)) ** 2 > memory_available():
                return None
        try:
            cost = cost_of(
                self._requests(rung.restrict).bundles(*rung.orders), rung.settings(self.solver)
            )
        except (TooLargeError, NoBound):
            return None
        if cost.memory > memory_available():
            return None
        seconds = OVERHEAD * (1 + rung.degree) + SECONDS_PER_ROW * cost.rows + 2 * cost.seconds
        return seconds * (SHIFTED_SOLVES if rung.method == "shifted" else 1)
