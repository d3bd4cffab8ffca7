"""The best witness and the best proof so far for each quantity, kept consistent."""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np
from flint import fmpq

from lyapcore.algebra.polynomials import Floats, fraction, rational
from lyapcore.analysis.findings import Attempt, Enclosure, Stop
from lyapcore.bounds.neutral import why_withheld
from lyapcore.bounds.result import DIMENSION, Bound, M, Quantity, Status, widest_gap
from lyapcore.bounds.solving import quotable
from lyapcore.checker.claim import float_above
from lyapcore.dynamics.trajectories import dimension_of_sums
from lyapcore.dynamics.typical import Typical
from lyapcore.errors import CertificateError, ContradictionError, NoTrajectory, SolverError
from lyapcore.model.law import COLLAPSE
from lyapcore.model.system import System
from lyapcore.orbits.orbit import Orbit
from lyapcore.progress import OutOfTime, is_from_listener
from lyapcore.proofs.certificate import join_sums

NOISE = 1e-9
"""The relative error that an orbit's exponents may have."""
ENDINGS = {
    Stop.TIME_LIMIT: "The time limit allows no further program; raise it, or narrow the work by k.",
    Stop.INTERRUPTED: "The work was interrupted.",
    Stop.FAILED: "An error ended the work; see the warnings.",
}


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

    def settled(self) -> Typical | None:
        """The typical trajectory. If it ends on a stable orbit, that has the better exponents."""
        if (found := self.typical) is None:
            return None
        for orbit in self.values:
            near = all(abs(s - found.sums[k]) <= 2 * found.spread[k] for k, s in orbit.sums.items())
            if near and orbit.exponents[0] <= 0:
                return replace(found, exponents=orbit.exponents)
        return found

    def floor(self, quantity: Quantity) -> float:
        """Where the search for a bound begins. Without a witness, any low value will do."""
        if self.lower(quantity) > self.system.law.faintest:
            return self.lower(quantity)
        if quantity == DIMENSION:
            return self.whole_part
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

    def enclosure(self, quantity: Quantity, cause: Stop, obstacle: str) -> Enclosure:
        ends = self.lower(quantity), self.upper(quantity)
        evidence = self.witness(quantity), self.bounds.get(quantity)
        verdict = self._verdict(quantity, cause, obstacle)
        return Enclosure(
            str(quantity), *ends, *evidence, *verdict, self.digits, tuple(self.history[quantity])
        )

    def contracts(self, k: int) -> bool:
        """Whether M_k < 0 is proved, and so firmly that a bound on d_L may rest on it."""
        return self.upper(M(k)) < 0 and not self._withheld(k)

    def _withheld(self, k: int) -> str:
        rate = self.upper(M(k))
        return why_withheld(self.system, k, rate) if rate < 0 else ""

    def join_sums(self) -> None:
        """Enter d_L <= k + B_k / (B_k - B_(k+1)) where B_(k+1) < 0, if that is an improvement."""
        options = []
        for k in range(self.system.dimension):
            if self.contracts(k + 1) and (k == 0 or M(k) in self.bounds):
                growth = rational(max(self.upper(M(k)), 0.0)) if k else fmpq(0)
                value = quotable(dimension_of_sums([growth] * k + [rational(self.upper(M(k + 1)))]))
                options += [(value, k)] if value < k + 1 else []
        if not options or float(min(options)[0]) >= self.upper(DIMENSION):
            return
        value, k = min(options)
        source, contracting = self.bounds[M(k or 1)], self.bounds[M(k + 1)].certificate
        assert source.certificate and contracting
        certificate = join_sums(source.certificate, contracting, k, value)
        with suppress(CertificateError):
            claim = certificate.claim  # Runs the exact check.
            joined = replace(source, quantity=claim.quantity, value=claim.value, scope=claim.scope)
            self.add_bound(DIMENSION, replace(joined, method="sums", certificate=certificate))

    def sums_can_close(self) -> bool:
        """Whether that formula would close the gap if both bounds fell to their witnesses."""
        if not self.values:
            return True
        k = self.whole_part
        growth = max(self.lower(M(k)), 0.0) if k else 0.0
        best = dimension_of_sums([growth] * k + [self.lower(M(k + 1))])
        return bool(best <= self.lower(DIMENSION) + self.tolerance(DIMENSION) / 2)

    def _verdict(self, quantity: Quantity, cause: Stop, obstacle: str) -> tuple[Stop, str]:
        """`cause` is what ended the work, unless none was left to do."""
        n, bound = self.system.dimension, self.bounds.get(quantity)
        if self.closed(quantity):
            return Stop.CLOSED, ""
        if cause is Stop.NOT_REQUESTED:
            return cause, "This was not asked for; pass dimension=True."
        if cause is Stop.EMPTY:
            return cause, obstacle
        if bound and self.system.law.discrete and bound.value == float(COLLAPSE):
            return Stop.NOT_APPLICABLE, bound.reason
        if quantity == DIMENSION and not bound and (why := self._withheld(n)):
            return Stop.NOT_APPLICABLE, why
        if quantity == DIMENSION and self.whole_part == n:
            where = "Volume does not shrink along the witness"
            if self.trace is not None:
                where = (
                    f"The {self.system.law.kind} {'expands' if self.trace else 'preserves'} volume"
                )
            return Stop.NOT_APPLICABLE, f"{where}, so no dimension bound applies."
        if cause is Stop.UNBOUNDED and not bound:
            return cause, obstacle
        ending = ENDINGS.get(cause, obstacle)
        if quantity == DIMENSION and bound and (why := self._withheld(self.whole_part + 1)):
            ending = f"A sharper bound on {why}"
        if not bound:
            lift, Df = self.system.lift, self.system.law.jacobian
            degree = max(0, *(int(p.total_degree()) for row in Df for p in row))
            size = (
                f" With its angles and functions the system has {lift.size} coordinates, in which "
                f"its Jacobian has degree {degree}; programs grow steeply with both."
            )
            return cause, f"No upper bound was proved. {ending}{size * (not lift.is_polynomial)}"
        if self.witness(quantity) and self.lower(quantity) == -math.inf:
            return cause, f"{quantity} is minus infinity on the witness, which no bound can reach."
        if self.witness(quantity):
            return cause, f"The gap is open. {ending}"
        clear = " off the corners (one on a corner is no witness)" if self.system.lift.signs else ""
        missing = f"no equilibrium or periodic orbit was found{clear}"
        return cause, f"The gap is open: {missing}. {ending}"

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
