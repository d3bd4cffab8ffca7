"""The programs that may be tried for a quantity, and what each is expected to cost."""

from dataclasses import dataclass, replace
from functools import cache
from math import comb, prod
from typing import Any

from lyapcore.bounds.cost import cost_of
from lyapcore.bounds.request import Request
from lyapcore.bounds.restrictions import symplectic_form
from lyapcore.bounds.result import DIMENSION, spell_degrees
from lyapcore.bounds.settings import SHIFTED, Settings
from lyapcore.bounds.tangent import LARGEST_SPLIT
from lyapcore.checker.multivectors import MOST_DIRECTIONS
from lyapcore.errors import NoBound, TooLargeError
from lyapcore.model.law import Law
from lyapcore.regions.scaled import ScaledSystem
from lyapcore.sdp.machine import require_memory

HIGHEST_DEGREE = 16
OVERHEAD = 0.05
"""Seconds for the smallest program. With the next, it covers assembly, rounding and the check."""
SECONDS_PER_ROW = 1e-3
JOINT_SOLVES = 4
"""About how many values of B a shifted search for d_L tries."""
IF_ALL_GOES_WELL = 0.8
"""A rung is begun if this share of its expected time is left. Little is lost if it is cut short."""
LESS_MEMORY = "A machine with more memory could go on."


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

    @property
    def is_trial(self) -> bool:
        """Whether it tests one B each time that it is taken, and so can be taken again."""
        return self.method in SHIFTED and len(self.orders) == 1 and self.degree > 0

    def settings(self, **more: Any) -> Settings:
        return Settings(
            method=self.method,
            degree=self.degree,
            tangent_degree=self.tangent_degree,
            restrict=self.restrict,
            **more,
        )

    def __str__(self) -> str:
        degrees = spell_degrees(self.method, self.degree, self.tangent_degree)
        return ", ".join([f"{self.method} method", degrees, *self.restrict])


def is_hamiltonian(scaled: ScaledSystem) -> bool:
    if "sphere" not in scaled.law.methods or scaled.system.dimension > MOST_DIRECTIONS:
        return False
    try:
        return bool(symplectic_form(scaled).nrows())
    except NoBound:
        return False


def ladders(orders: tuple[int, ...], law: Law, *, hamiltonian: bool = False) -> list[list[Rung]]:
    """Sequences of ever stronger programs. Each method is sharp on systems where another is not.

    The first program of all bounds the instantaneous growth, which is the cheapest finite bound.
    Restrictions pay for the middle sums of a Hamiltonian system: isotropy shrinks the sphere
    programs, and tangency to the energy surface removes the Jordan block that blunts the shifted.
    """
    # Squares have even degree, so these are the highest degrees of V for each size of program.
    top = HIGHEST_DEGREE if len(law.lost) < len(law.field) else 2  # Or else V is constant in x.
    degrees = [d for d in range(1, top + 1) if law.degree_of_change(d) % 2 == 0]
    if len(orders) > 1 and "sphere" not in law.methods:
        return []  # A joint program needs the sphere method's growth rate.
    n, first = law.dimension, Rung(orders, law.methods[0], 0, 0)
    if orders == (n,):  # There is only one direction for an n-volume, so the methods agree.
        return [[first, *(replace(first, degree=d) for d in degrees)]]
    middle = hamiltonian and len(orders) == 1 and 1 < orders[0] < n - 1
    blades, higher = ("isotropic",) if middle else (), [d for d in degrees if d > 1]
    found = [
        [first, *(Rung(orders, "sphere", d, 2, blades) for d in degrees)],
        [Rung(orders, "shifted", d, 2) for d in higher],
        [Rung(orders, "adjoint", d, 2) for d in higher if len(orders) == 1],
        [Rung(orders, "sphere", d, 4, blades) for d in higher],
        [Rung(orders, "shifted", d, 2, ("conserved",)) for d in higher if middle and d > 2],
    ]
    found = [[rung for rung in ladder if rung.method in law.methods] for ladder in found]
    return [ladder for ladder in found if ladder]


class Prices:
    """What rungs cost. Nominal seconds decide their order, which is thus the same on any machine.

    Measured times only decide whether a rung can still end in time.
    """

    def __init__(self, scaled: ScaledSystem, solver: str) -> None:
        self.scaled, self.solver = scaled, solver
        # One request for each restriction keeps the pieces, which are slow to find.
        self._requests = cache(lambda names: Request(scaled, DIMENSION, Settings(restrict=names)))
        self.hamiltonian = is_hamiltonian(scaled)
        self._known: dict[Rung, float] = {}
        self.refusals: dict[Rung, str] = {}
        """Why each rung that was counted and does not fit cannot be taken."""
        self._expected = self._measured = 1.0

    def count(self, rung: Rung) -> None:
        """Work out a rung's size, which takes a while for k-vectors with many components."""
        try:
            self._known[rung] = self._price(rung)
        except (TooLargeError, NoBound) as why:
            self._known[rung], self.refusals[rung] = 0.0, str(why)

    def knows(self, rung: Rung) -> bool:
        return rung in self._known

    def fits(self, rung: Rung) -> bool:
        """False once the rung is known to need too much memory, or not to apply."""
        return rung not in self.refusals

    def nominal(self, rung: Rung) -> float:
        """The price in nominal seconds if it is known, and otherwise that of counting it."""
        if rung in self._known:
            return self._known[rung]
        return OVERHEAD * (self._components(rung) / 10) ** 2

    def seconds(self, rung: Rung) -> float:
        """What a rung is expected to take on this machine, if it goes well."""
        return IF_ALL_GOES_WELL * self.nominal(rung) * self._measured / self._expected

    def record(self, nominal: float, seconds: float) -> None:
        self._expected += nominal
        self._measured += seconds

    def _components(self, rung: Rung) -> int:
        return sum(comb(self.scaled.system.dimension, k) for k in rung.orders)

    def _price(self, rung: Rung) -> float:
        n, group = self.scaled.system.dimension, self.scaled.region.group
        if self._components(rung) > LARGEST_SPLIT:
            # Even counting is slow here, so first try the rows that are quadratic in everything.
            tangent = prod(comb(comb(n, k) + 1, 2) for k in rung.orders)
            require_memory(4 * (tangent * comb(n + 2, 2) // len(group)) ** 2, "It", LESS_MEMORY)
        bundles = self._requests(rung.restrict).bundles(*rung.orders)
        if len(rung.orders) == 1 and all(bundle.constant_rate is not None for bundle in bundles):
            return OVERHEAD
        cost = cost_of(bundles, rung.settings(solver=self.solver))
        require_memory(cost.memory, "It", LESS_MEMORY)
        seconds = OVERHEAD * (1 + rung.degree) + SECONDS_PER_ROW * cost.rows + 2 * cost.seconds
        return seconds * (JOINT_SOLVES if rung.method == "shifted" and not rung.is_trial else 1)
