"""The programs that may be tried for a quantity, and what each is expected to cost."""

from dataclasses import dataclass
from functools import cache
from math import comb, prod

from lyapcore.bounds.cost import cost_of
from lyapcore.bounds.division import Division
from lyapcore.bounds.restrictions import symplectic_form
from lyapcore.bounds.result import NoBound, spell_degrees
from lyapcore.bounds.settings import Settings
from lyapcore.bounds.stage import Stage
from lyapcore.bounds.tangent import LARGEST_SPLIT
from lyapcore.certificates.restrictions import MOST_DIRECTIONS
from lyapcore.errors import TooLargeError
from lyapcore.sdp.resources import memory_available

HIGHEST_DEGREE = 16
OVERHEAD = 0.05
"""Seconds for the smallest program. With the next, it covers assembly, rounding and the check."""
SECONDS_PER_ROW = 1e-3
SHIFTED_SOLVES = 2
"""A search over B takes one solve if the bound is sharp, and five to ten short ones if not."""


@dataclass(frozen=True)
class Step:
    """A program for M_k if `orders` is (k,), and for d_L if it is (k, k + 1)."""

    orders: tuple[int, ...]
    method: str
    degree: int
    tangent_degree: int
    restrict: tuple[str, ...] = ()

    @property
    def ladder(self) -> tuple[object, ...]:
        """What the steps of one ladder have in common."""
        return self.orders, self.method, self.tangent_degree, self.restrict

    def __str__(self) -> str:
        degrees = spell_degrees(self.method, self.degree, self.tangent_degree)
        return ", ".join([f"{self.method} method", degrees, *self.restrict])


def is_hamiltonian(stage: Stage) -> bool:
    try:
        return stage.system.dimension <= MOST_DIRECTIONS and bool(symplectic_form(stage).nrows())
    except NoBound:
        return False


def ladders(orders: tuple[int, ...], n: int, *, hamiltonian: bool = False) -> list[list[Step]]:
    """Sequences of ever stronger programs. Each method is sharp on systems where another is not.

    The first program of all bounds the instantaneous growth, which is the cheapest finite bound.
    Restrictions pay for the middle sums of a Hamiltonian system: isotropy shrinks the sphere
    programs, and tangency to the energy surface removes the Jordan block that blunts the shifted.
    """
    degrees, first = range(2, HIGHEST_DEGREE + 1, 2), Step(orders, "sphere", 0, 0)
    if orders == (n,):  # There is only one direction for an n-volume, so the methods agree.
        return [[first, *(Step(orders, "sphere", d, 0) for d in degrees)]]
    middle = hamiltonian and len(orders) == 1 and 1 < orders[0] < n - 1
    blades = ("isotropic",) if middle else ()
    found = [
        [first, *(Step(orders, "sphere", d, 2, blades) for d in degrees)],
        [Step(orders, "shifted", d, 2) for d in degrees],
        [Step(orders, "sphere", d, 4, blades) for d in degrees[1:]],
    ]
    tangent = [Step(orders, "shifted", d, 2, ("conserved",)) for d in degrees[1:]]
    return [*found, tangent] if middle else found


class Prices:
    """What steps cost. Nominal seconds decide their order, which is thus the same on any machine.

    Measured times only decide whether a step can still end in time.
    """

    def __init__(self, stage: Stage, solver: str) -> None:
        self.stage, self.solver = stage, solver
        self._division = cache(lambda names: Division(stage, restrict=names))
        self.hamiltonian = is_hamiltonian(stage)
        self._known: dict[Step, float | None] = {}
        self._nominal = self._measured = 1.0

    def count(self, step: Step) -> None:
        """Work out a step's size, which takes a while for k-vectors with many components."""
        self._known[step] = self._price(step)

    def knows(self, step: Step) -> bool:
        return step in self._known

    def fits(self, step: Step) -> bool:
        """False once the step is known to need too much memory, or not to apply."""
        return self._known.get(step, 0.0) is not None

    def at_least(self, step: Step) -> float:
        """The price if it is known, and otherwise that of counting it."""
        if step in self._known:
            return self._known[step] or 0.0
        return OVERHEAD * (self._components(step) / 10) ** 2

    def with_luck(self, nominal: float) -> float:
        """The seconds that a step takes on this machine if it goes well."""
        return nominal / 2 * self._measured / self._nominal

    def record(self, nominal: float, seconds: float) -> None:
        self._nominal += nominal
        self._measured += seconds

    def _components(self, step: Step) -> int:
        return sum(comb(self.stage.system.dimension, k) for k in step.orders)

    def _price(self, step: Step) -> float | None:
        n, group = self.stage.system.dimension, self.stage.region.group
        if self._components(step) > LARGEST_SPLIT:
            # Even counting is slow here, so first try the rows that are quadratic in everything.
            tangent = prod(comb(comb(n, k) + 1, 2) for k in step.orders)
            if 4 * (tangent * comb(n + 2, 2) / len(group)) ** 2 > memory_available():
                return None
        settings = Settings(step.method, step.degree, step.tangent_degree, solver=self.solver)
        try:
            cost = cost_of(self._division(step.restrict).spaces(*step.orders), settings)
        except (TooLargeError, NoBound):
            return None
        if cost.memory > memory_available():
            return None
        seconds = OVERHEAD * (1 + step.degree) + SECONDS_PER_ROW * cost.rows + 2 * cost.seconds
        return seconds * (SHIFTED_SOLVES if step.method == "shifted" else 1)
