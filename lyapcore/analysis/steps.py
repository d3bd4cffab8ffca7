"""The programs that may be tried for a quantity, and what each is expected to cost."""

from dataclasses import dataclass
from functools import cache
from itertools import product

from lyapcore.bounds.cost import Cost, cost_of
from lyapcore.bounds.settings import Settings
from lyapcore.bounds.stage import Stage
from lyapcore.bounds.tangent import augment, pieces
from lyapcore.errors import TooLargeError
from lyapcore.sdp.resources import memory_available

HIGHEST_DEGREE = 16
OVERHEAD = 0.05
"""Seconds for the smallest program, assembly and proof included."""
SHIFTED_SOLVES = 3
"""A search over B takes one solve if the bound is sharp, and five to ten short ones if not."""


@dataclass(frozen=True)
class Step:
    method: str
    degree: int
    tangent_degree: int = 2

    def __str__(self) -> str:
        if self.method == "shifted":
            return f"shifted method, degree {self.degree}"
        return f"sphere method, degrees ({self.degree}, {self.tangent_degree})"


FIRST = Step("sphere", 0, 0)
"""The largest instantaneous growth rate: the cheapest finite bound."""


def ladders(simple: bool) -> list[list[Step]]:
    """Sequences of ever stronger programs. If `simple`, there is one direction to grow in."""
    degrees = range(2, HIGHEST_DEGREE + 1, 2)
    if simple:
        return [[FIRST, *(Step("sphere", d, 0) for d in degrees)]]
    return [
        [FIRST, Step("sphere", 2, 0), *(Step("sphere", d, 2) for d in degrees)],
        [Step("shifted", d) for d in degrees],
        [Step("sphere", d, 4) for d in degrees[1:]],
    ]


class Prices:
    """Expected seconds for a step, corrected by how this machine has done so far."""

    def __init__(self, stage: Stage, solver: str) -> None:
        self.stage, self.solver = stage, solver
        self.pieces = cache(lambda k: pieces(stage, k, True))
        self._costs: dict[tuple[tuple[int, ...], Step], Cost | None] = {}
        self._predicted = self._measured = 1.0

    def seconds(self, orders: tuple[int, ...], step: Step) -> float | None:
        """For a program on k-vectors of these orders; None if it does not fit in memory."""
        if (cost := self._cost(orders, step)) is None:
            return None
        return self._nominal(cost, step) * self._measured / self._predicted

    def record(self, orders: tuple[int, ...], step: Step, seconds: float) -> None:
        if cost := self._cost(orders, step):
            self._predicted += self._nominal(cost, step)
            self._measured += seconds

    def _nominal(self, cost: Cost, step: Step) -> float:
        return (OVERHEAD + cost.seconds) * (SHIFTED_SOLVES if step.method == "shifted" else 1)

    def _cost(self, orders: tuple[int, ...], step: Step) -> Cost | None:
        if (orders, step) not in self._costs:
            settings = Settings(step.method, step.degree, step.tangent_degree, solver=self.solver)
            try:
                spaces = [augment(self.stage, ps) for ps in product(*map(self.pieces, orders))]
                cost = cost_of(spaces, settings)
            except TooLargeError:
                cost = None
            fits = cost is not None and cost.memory <= memory_available()
            self._costs[orders, step] = cost if fits else None
        return self._costs[orders, step]
