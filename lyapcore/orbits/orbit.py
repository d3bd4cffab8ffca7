"""An equilibrium or periodic orbit, whose exponents bound the largest ones from below."""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from lyapcore.algebra.polynomials import Floats
from lyapcore.arguments import whole
from lyapcore.dynamics.stationary import stationary_points
from lyapcore.dynamics.stepper import stepper_through
from lyapcore.dynamics.trajectories import dimension_of_sums
from lyapcore.model.law import OrbitKind
from lyapcore.model.system import System, check_system

SAMPLES = 500


@dataclass(frozen=True, eq=False, repr=False)
class Orbit:
    """An equilibrium or a periodic orbit, found numerically.

    Attributes:
        system: The equations that it solves.
        point: A state on it, over all of `system.variables`.
        period: Its least period; 0 for an equilibrium, and 1 for a map's fixed point.
        exponents: Its Lyapunov exponents, largest first, one for each of the own variables.
        residual: The largest error left in its defining equations, in scaled variables.
    """

    system: System
    point: Floats
    period: float
    exponents: Floats
    residual: float
    _nodes: Floats
    """Coordinates along the orbit, close enough to integrate between however unstable it is."""
    _times: Floats

    def __post_init__(self) -> None:
        for array in (self.point, self.exponents):
            array.flags.writeable = False

    @property
    def kind(self) -> OrbitKind:
        return self.system.law.orbit_kind(self.period)

    @property
    def _is_curve(self) -> bool:
        """Whether it moves between its nodes. If not, they are all of its states."""
        return bool(self.period) and not self.system.law.discrete

    @property
    def sums(self) -> dict[int, float]:
        """M_k, the sum of the k largest exponents, for k from 1."""
        return dict(enumerate(accumulate(self.exponents.tolist()), start=1))

    @property
    def dimension(self) -> float:
        """The Kaplan-Yorke dimension: 0 if all exponents are negative, n if their sum is not."""
        return float(dimension_of_sums([*self.sums.values()]))

    def path(self, *, samples: int = SAMPLES) -> Floats:
        """States at equally spaced times over one period, one a row; the last repeats the first.

        An angle may end some whole turns from where it began. For a map, the rows are the iterates.

        >>> cycle = lc.periodic_orbit(lc.systems.van_der_pol(), [2, 0], 6)
        >>> cycle.path(samples=100).shape
        (100, 2)
        """
        return self._path(self.system.law.samples(self.period, samples, SAMPLES))

    def _path(self, samples: int) -> Floats:
        if not self.period:
            return np.tile(self.point, (samples, 1))
        if not self._is_curve:
            return self.system.lift.point_of(np.vstack([self._nodes, self._nodes[:1]]))
        times = np.linspace(0, self.period, samples)
        stepper = stepper_through(self.system, self._nodes[0])
        which = np.searchsorted(self._times, times, side="right") - 1
        states, near = np.empty((samples, len(self.point))), self.point
        for i, length in enumerate(np.diff([*self._times, self.period])):
            offsets = (times[which == i] - self._times[i]) * stepper.rate
            whole_way = length * stepper.rate if self.system.lift.angles else 0  # To count turns.
            offsets = np.append(offsets, offsets.max(initial=whole_way))
            arc = stepper.arc(stepper.scaled(self._nodes[i]), offsets[-1], 200_000)
            points = stepper.points(arc, offsets, near)
            states[which == i], near = points[:-1], points[-1]
        return states

    def __repr__(self) -> str:
        point = ", ".join(f"{x:.6g}" for x in self.point)
        period = f", period={self.period:.7g}" if self.kind == "periodic orbit" else ""
        return f"Orbit({self.kind} at ({point}){period}, M_1={self.exponents[0]:.7g})"


def equilibria(system: System, *, seed: int = 0) -> tuple[Orbit, ...]:
    """The equilibria found in the domain by Newton's method from many starts, largest M_1 first.

    A continuum is represented by some of its points, among them those on the domain's boundary.
    A forced system has none: a state that it leaves at rest counts as a periodic orbit. Those of a
    map are its fixed points. One on a corner has no single Jacobian, and is left out.

    >>> [round(orbit.sums[1], 3) for orbit in lc.equilibria(lc.systems.lorenz())]
    [11.828, 0.094, 0.094]
    """
    check_system(system)
    point_of, period = system.lift.point_of, system.base_period
    return tuple(
        Orbit(system, point_of(state), period, exponents, residual, state[None], np.zeros(1))
        for state, exponents, residual in stationary_points(system, whole("seed", seed, 0))
    )
