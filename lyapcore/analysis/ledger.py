"""The best witness and the best proof so far for each quantity, kept consistent.

`joining.py` draws bounds on the dimension from it, and `verdicts.py` reads it out.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from lyapcore.algebra.polynomials import Floats, fraction
from lyapcore.analysis.findings import Attempt
from lyapcore.bounds.result import DIMENSION, Bound, M, Quantity, Status, widest_gap
from lyapcore.checker.claim import float_above
from lyapcore.dynamics.trajectories import dimension_of_sums
from lyapcore.dynamics.typical import SPREADS, Typical
from lyapcore.errors import ContradictionError, NoTrajectory, SolverError
from lyapcore.model.system import System
from lyapcore.orbits.orbit import Orbit
from lyapcore.progress import OutOfTime, is_from_listener

NOISE = 1e-9
"""The relative error that an orbit's exponents may have."""


class Ledger:
    """Only certified bounds enter, and a witness that contradicts one leaves."""

    def __init__(self, system: System, digits: int) -> None:
        self.system, self.digits = system, digits
        self.rate = 1.0
        """The size of a typical exponent, against which a value of zero is judged."""
        self.bounds: dict[Quantity, Bound] = {}
        self.values: dict[Orbit, dict[Quantity, float]] = {}
        self.warnings: list[str] = []
        self.dropped: list[tuple[Orbit, Bound]] = []
        """Each witness that left, with the bound that it contradicts."""
        self.history: dict[Quantity, list[Attempt]] = defaultdict(list)
        self.typical: Typical | None = None
        self.trace = system.law.volume_rate

    @contextmanager
    def surviving(self, work: str) -> Iterator[list[str]]:
        """Within this, an unexpected error becomes a warning, and costs no other result.

        The list gets that warning too. An error that the user must mend, or raised, passes.
        """
        failures: list[str] = []
        try:
            yield failures
        except (OutOfTime, NoTrajectory, SolverError, ContradictionError):
            raise
        except Exception as error:
            if is_from_listener(error):
                raise
            failures.append(f"{work} failed ({type(error).__name__}: {error!s:.200}).")
            self.warnings += failures

    def add_orbit(self, orbit: Orbit) -> None:
        if not any(self._alike(orbit, known) for known in self.values):
            self.values[orbit] = self._values(orbit)
            self._drop_contradictions()

    def add_bound(self, quantity: Quantity, bound: Bound) -> bool:
        """Keep the bound if it is proved and is the best so far, and say whether it was."""
        if bound.status is not Status.CERTIFIED:
            return False
        self.history[quantity].append(
            Attempt(bound.method, bound.degree, bound.tangent_degree, bound.value)
        )
        better = bound.value < self.upper(quantity)
        if better:
            self.bounds[quantity] = bound
            self._drop_contradictions()
        return better

    def witness(self, quantity: Quantity) -> Orbit | None:
        """Of the orbits that tie for the largest value, the shortest."""
        best = max((values[quantity] for values in self.values.values()), default=0.0)
        floor = best - NOISE * abs(best)
        ties = (orbit for orbit, values in self.values.items() if values[quantity] >= floor)
        return min(ties, key=lambda orbit: orbit.period, default=None)

    def lower(self, quantity: Quantity) -> float:
        if (orbit := self.witness(quantity)) is None:
            return -math.inf
        return min(self.values[orbit][quantity], self.upper(quantity))

    def best_typical(self) -> Typical | None:
        """The typical trajectory. If it ends on a stable orbit, that has the better exponents."""
        if (found := self.typical) is None:
            return None
        for orbit in self.values:
            near = all(abs(s - found.sums[k]) <= 2 * found.spread[k] for k, s in orbit.sums.items())
            if near and orbit.exponents[0] <= 0:
                return replace(found, exponents=orbit.exponents)
        return found

    def floor(self, quantity: Quantity) -> float:
        """Where the search for a bound begins. Without a witness, a low estimate will do."""
        faintest, seen = self.system.law.faintest, self.typical
        if self.lower(quantity) > faintest:
            return self.lower(quantity)
        if quantity == DIMENSION:
            return self.whole_part
        low = seen.sums[quantity.k] - SPREADS * seen.spread[quantity.k] if seen else -math.inf
        if faintest < low < self.upper(quantity):
            return low
        return min(self.upper(quantity), 0) - quantity.k * self.rate

    def upper(self, quantity: Quantity) -> float:
        return self.bounds[quantity].value if quantity in self.bounds else math.inf

    @property
    def whole_part(self) -> int:
        """Of the dimension, as far as is known. It is n if volume need not shrink."""
        if self.trace is not None and self.trace >= 0:
            return self.system.dimension
        return math.floor(self.lower(DIMENSION)) if self.values else self.system.dimension - 1

    def gap(self, quantity: Quantity) -> float:
        return self.upper(quantity) - self.lower(quantity)

    def tolerance(self, quantity: Quantity) -> float:
        return widest_gap(self.lower(quantity), quantity.unit(self.rate), self.digits)

    def closed(self, quantity: Quantity) -> bool:
        return self.gap(quantity) <= self.tolerance(quantity)

    def _values(self, orbit: Orbit) -> dict[Quantity, float]:
        """An orbit's sums and dimension. Exponents that cancel to rounding cancel exactly."""
        sums = {}
        for k, value in orbit.sums.items():
            sums[M(k)] = value if abs(value) > NOISE * _size(orbit.exponents[:k]) else 0.0
        if self.trace is not None:
            sums[M(len(sums))] = 0.0 - float_above(-fraction(self.trace))
        return {DIMENSION: dimension_of_sums([*sums.values()]), **sums}

    def _alike(self, a: Orbit, b: Orbit) -> bool:
        """Searches rediscover an orbit at another phase, and a chaotic one would list it twice."""
        if not (a.period and b.period):
            return a is b
        close = np.allclose(a.exponents, b.exponents, rtol=0, atol=NOISE * self.rate)
        return close and math.isclose(a.period, b.period, rel_tol=1e-7)

    def _drop_contradictions(self) -> None:
        for orbit, values in list(self.values.items()):
            for quantity, bound in self.bounds.items():
                size = 1.0 if quantity == DIMENSION else self.rate + _size(orbit.exponents)
                if values[quantity] > bound.value + 10 * NOISE * size:
                    del self.values[orbit]
                    self.dropped.append((orbit, bound))
                    self.warnings.append(
                        f"{orbit!r} gave {quantity} = {values[quantity]:.10g}, above the "
                        f"proved bound {bound.text}, and was dropped. One of the two is wrong, "
                        "most likely the numerical orbit. Please report this system."
                    )
                    break


def _size(exponents: Floats) -> float:
    """The scale of their rounding errors. An exponent of minus infinity has none."""
    return float(abs(exponents[np.isfinite(exponents)]).sum())
