"""The exponents of one long trajectory: an estimate, with its spread."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate

import numpy as np

from lyapcore.algebra.polynomials import Floats
from lyapcore.dynamics.stepper import stepper_through
from lyapcore.dynamics.trajectories import carried, dimension_of_sums, generic_basis
from lyapcore.model.system import System
from lyapcore.progress import tell

STRETCHES, STEPS = 16, 1500
"""The spread is found by comparing so many stretches, of so many steps each."""
SPREADS = 3
"""An estimate is unlikely to be wrong by more than so many standard errors."""


@dataclass(frozen=True, eq=False, repr=False)
class Typical:
    """Finite-time estimates on one trajectory. They bound nothing.

    Attributes:
        point: Where the trajectory starts.
        duration: The time over which growth was averaged.
        exponents: Its Lyapunov exponents, largest first.
        spread: The standard error of each of `sums`, and under "d_L" that of `dimension`.
    """

    point: Floats
    duration: float
    exponents: Floats
    spread: Mapping[int | str, float]

    @property
    def sums(self) -> dict[int, float]:
        """M_k, the sum of the k largest exponents, for k from 1."""
        return dict(enumerate(accumulate(self.exponents.tolist()), start=1))

    @property
    def dimension(self) -> float:
        """The Kaplan-Yorke dimension. A sum within its spread of zero counts as zero."""
        return _dimension(np.cumsum(self.exponents), [self.spread[k] for k in self.sums])

    def __repr__(self) -> str:
        exponents = ", ".join(f"{mu:.3g}" for mu in self.exponents)
        return f"<Typical: exponents about {exponents}; dimension about {self.dimension:.3g}>"


def typical(system: System, point: Floats) -> Typical | None:
    """From a state in the coordinates. None if its trajectory escapes, or leaves the domain."""
    return _typical(system, tuple(point.tolist()))


@lru_cache(maxsize=4)
def _typical(system: System, state: tuple[float, ...]) -> Typical | None:
    """A region's last test, the report and the cells all ask for the same trajectory."""
    point = np.array(state)
    stepper, own = stepper_through(system, point), system.dimension
    u, basis, durations, growths = stepper.scaled(point), generic_basis(own), [], []
    for _ in range(1 + STRETCHES):
        tell("following a typical trajectory")
        times, states, matrices = stepper.linearise(u, 1e6, STEPS)
        if (times[-1] < 1e6 and len(matrices) < STEPS) or not stepper.contains(states, 1e-6).all():
            return None
        basis, gained = carried(stepper, basis, states, matrices)
        u = states[-1]
        durations.append(times[-1] / stepper.rate)
        growths.append(gained)
    # In the first stretch the tangent vectors settle.
    growth, time = np.array(growths[1:]), np.array(durations[1:])
    growth = growth[:, np.argsort(-growth.sum(axis=0))]
    exponents = growth.sum(axis=0) / time.sum()
    collapsed = np.isinf(exponents)
    growth[:, collapsed] = 0
    # The jackknife leaves out each stretch in turn. Where the stretches' errors cancel, as on a
    # cycle, what remains is of the order of 1 / duration.
    sums = np.cumsum(growth.sum(axis=0) - growth, axis=1) / (time.sum() - time)[:, None]
    errors = np.maximum(sums.std(axis=0) * np.sqrt(STRETCHES - 1), 1 / time.sum())
    sums[:, collapsed] = -np.inf
    dimensions = np.array([_dimension(row, errors.tolist()) for row in sums])
    spread: dict[int | str, float] = dict(enumerate(errors.tolist(), start=1))
    spread["d_L"] = float(dimensions.std() * np.sqrt(STRETCHES - 1))
    return Typical(system.lift.point_of(point), float(time.sum()), exponents, spread)


def _dimension(sums: Floats, errors: list[float]) -> float:
    return float(dimension_of_sums([s if abs(s) > 2 * e else 0.0 for s, e in zip(sums, errors)]))
