"""The best witness and the best proof so far for each quantity, kept consistent."""

import math
from fractions import Fraction
from typing import Literal

from lyapcore.algebra.polynomials import fraction, total
from lyapcore.analysis.report import Enclosure, Stop
from lyapcore.bounds.result import Bound, Status
from lyapcore.certificates.claim import float_above
from lyapcore.dynamics.ode import ODE
from lyapcore.dynamics.witness import Orbit

Quantity = int | Literal["d_L"]
"""M_k goes by its k."""
DIMENSION: Literal["d_L"] = "d_L"

NOISE = 1e-9
"""The relative error that an orbit's exponents may have."""


def name_of(quantity: Quantity) -> str:
    return quantity if quantity == DIMENSION else f"M_{quantity}"


class Ledger:
    """Only certified bounds enter, and a witness that contradicts one leaves."""

    def __init__(self, system: ODE, digits: int) -> None:
        self.system, self.digits = system, digits
        self.rate = 1.0
        """The size of a typical exponent, against which a value of zero is judged."""
        self.bounds: dict[Quantity, Bound] = {}
        self.values: dict[Orbit, dict[Quantity, float]] = {}
        self.warnings: list[str] = []
        self.trace = _constant_trace(system)

    def add_orbit(self, orbit: Orbit) -> None:
        if not any(self._alike(orbit, known) for known in self.values):
            self.values[orbit] = self._values(orbit)
            self._drop_contradictions()

    def add_bound(self, quantity: Quantity, bound: Bound) -> bool:
        """Keep the bound if it is proved and is the best so far, and say whether it was."""
        better = bound.status is Status.CERTIFIED and bound.value < self.upper(quantity)
        if better:
            self.bounds[quantity] = bound
            self._drop_contradictions()
        return better

    def witness(self, quantity: Quantity) -> Orbit | None:
        """Of the orbits that tie for the largest value, the first found: usually the simplest."""
        best = max((values[quantity] for values in self.values.values()), default=0.0)
        floor = best - NOISE * abs(best)
        return next((o for o, values in self.values.items() if values[quantity] >= floor), None)

    def lower(self, quantity: Quantity) -> float:
        if (orbit := self.witness(quantity)) is None:
            return -math.inf
        return min(self.values[orbit][quantity], self.upper(quantity))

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
        """The widest gap that counts as closed. Zero has no digits, so the unit lends its own."""
        size, unit = abs(self.lower(quantity)), self.unit(quantity)
        fineness = 10.0**-self.digits
        return fineness * (size if fineness * unit < size < math.inf else unit)

    def closed(self, quantity: Quantity) -> bool:
        return self.gap(quantity) <= self.tolerance(quantity)

    def enclosure(self, quantity: Quantity, stop: Stop, reason: str) -> Enclosure:
        ends = self.lower(quantity), self.upper(quantity)
        evidence = self.witness(quantity), self.bounds.get(quantity)
        return Enclosure(name_of(quantity), *ends, *evidence, stop, reason, self.digits)

    def unit(self, quantity: Quantity) -> float:
        return 1.0 if quantity == DIMENSION else self.rate

    def _values(self, orbit: Orbit) -> dict[Quantity, float]:
        """An orbit's sums and dimension. Exponents that cancel to rounding cancel exactly."""
        n, sums = self.system.dimension, {0: 0.0}
        for k, value in orbit.sums.items():
            sums[k] = value if abs(value) > NOISE * abs(orbit.exponents[:k]).sum() else 0.0
        if self.trace is not None:
            sums[n] = 0.0 - float_above(-self.trace)
        j = next((k for k in range(n) if sums[k + 1] < 0), n)
        dimension = j + (sums[j] / (sums[j] - sums[j + 1]) if j < n else 0.0)
        return {DIMENSION: dimension, **{k: sums[k] for k in range(1, n + 1)}}

    def _alike(self, a: Orbit, b: Orbit) -> bool:
        """Searches rediscover an orbit at another phase, and a chaotic one would list it twice."""
        if not (a.period and b.period):
            return a is b
        close = abs(a.exponents - b.exponents).max() <= NOISE * self.rate
        return bool(close) and math.isclose(a.period, b.period, rel_tol=1e-7)

    def _drop_contradictions(self) -> None:
        for orbit, values in list(self.values.items()):
            for quantity, bound in self.bounds.items():
                size = 1.0 if quantity == DIMENSION else self.rate + abs(orbit.exponents).sum()
                if values[quantity] > bound.value + 10 * NOISE * size:
                    del self.values[orbit]
                    self.warnings.append(
                        f"{orbit!r} gave {name_of(quantity)} = {values[quantity]:.10g}, above the "
                        f"proved bound {bound.text}, and was dropped. One of the two is wrong, "
                        "most likely the numerical orbit. Please report this system."
                    )
                    break


def _constant_trace(system: ODE) -> Fraction | None:
    own = system.field[: system.dimension]
    trace = total([f.derivative(i) for i, f in enumerate(own)], len(system.field))
    return fraction(trace.leading_coefficient()) if trace.is_constant() else None
