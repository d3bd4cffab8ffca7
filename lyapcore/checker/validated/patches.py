"""A patch is a cube whose flight is one jet. The images of its cells are read off that jet."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lyapcore.checker.validated.flights import Dynamics, Flight, Plane
from lyapcore.checker.validated.floats import EPS, Floats, Integers, compiled, log, up
from lyapcore.checker.validated.grid import Cubes
from lyapcore.checker.validated.jets import Algebra, algebra

INNER = 0.75
"""A patch is the part |u_j| <= INNER of its jet's polydisc. Cauchy's estimate needs the rim."""
STRIDE = 2.0
"""The longest step, in units of the fastest time scale. It binds where a flow is stiff."""
TIME, VOLUME = -2, -1


class Images(NamedTuple):
    """What flights do to cells, as functions of v in [-1, 1]^d, which spans a cell.

    For each cell there is a row for each coordinate of the `plane` that it lands on, for the TIME
    taken, and for the logarithm of the growth of VOLUME. That function is within `rest` of
    value + slope v, and its derivative is within `spread` of `slope`. For a map's volume, `value`
    is only an upper bound.

    A map with corners has the rows of the coordinates once for each of its branches, with the
    derivative of that branch. The first of them enclose the values of the whole map.
    """

    plane: Integers
    value: Floats
    slope: Floats
    rest: Floats
    spread: Floats

    @property
    def reach(self) -> Floats:
        """How far each function may be from its `value`."""
        return (abs(self.slope).sum(axis=2) + self.rest) * (1 + 16 * EPS)

    @property
    def is_sound(self) -> np.ndarray:
        """Whether each flight has been enclosed, and goes forward in time."""
        total = abs(self.value).sum(axis=1) + self.reach.sum(axis=1) + self.spread.sum(axis=(1, 2))
        return (total < 1e100) & (self.value[:, TIME] > self.reach[:, TIME])


@dataclass(frozen=True)
class Atlas:
    """The planes of a system, and how closely flights between them are followed.

    A step's remainder is below 2^-accuracy of its patch's width. If it `slides`, the points of a
    patch are not all followed for the same time before they land.
    """

    dynamics: Dynamics
    planes: Sequence[Plane]
    degree: int
    accuracy: int
    slides: bool = False

    @property
    def d(self) -> int:
        """The dimension of a plane."""
        return len(self.dynamics.within(self.planes[0]))

    @property
    def ring(self) -> Algebra:
        return algebra(self.d, self.degree)

    @property
    def wraps(self) -> np.ndarray:
        """For each plane, which of its coordinates are angles."""
        wraps = np.array(self.dynamics.box.wraps)
        return np.array([wraps[self.dynamics.within(plane)] for plane in self.planes])

    def fly(self, plane: int, depth: int, place: Integers, duration: float, target: int) -> Flight:
        dynamics, (axis, level), width = self.dynamics, self.planes[plane], 2.0**-depth
        start = dynamics.start(self.ring)
        start[axis, 0] = level
        for j, i in enumerate(dynamics.within(self.planes[plane])):
            radius = width / 2 / INNER
            start[i, [0, 1 + j, -1]] = (place[j] + 0.5) * width, radius, EPS * radius
        tolerance = max(width * 2.0**-self.accuracy, EPS)
        flights, goal = [], self.planes[target]
        for branch in dynamics.branches:
            flights.append(branch.margins(self.ring, start))
            flights.append(
                branch.fly(self.ring, start, duration, goal, tolerance, STRIDE, slides=self.slides)
            )
        return Flight(np.vstack([f.jets for f in flights]), sum(f.work for f in flights))

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of a patch's jets: the branches; a row for each margin and each function; the columns."""
        branches = self.dynamics.branches
        return len(branches), len(branches[0].signs) + self.d + 2, len(self.ring.powers) + 1

    def read(self, jets: Floats, patch: Integers, within: Cubes) -> Images:
        """The images of cells, each given as a cube of its patch, on the plane that it lands on."""
        at, half = INNER * (2 * within.centres - 1), INNER * within.widths
        discrete, branches = self.dynamics.system.discrete, []
        for part in jets.reshape(-1, *self.shape).swapaxes(0, 1):
            rows = _read(self.ring, np.ascontiguousarray(part), patch, at, half, discrete)
            branches.append(Images(within.plane, *rows))
        return branches[0] if len(branches) == 1 else _joined(branches, self.d)


def _joined(branches: list[Images], d: int) -> Images:
    """From each branch's images, which begin with its margins, those of a map with corners."""
    corners = branches[0].value.shape[1] - d - 2
    absent = np.array([(b.value < -b.reach)[:, :corners].any(axis=1) for b in branches])
    # On each cell, a branch that does not apply is replaced by one that may.
    which = np.where(absent, absent.argmin(axis=0), np.arange(len(branches))[:, None])
    cells = np.arange(absent.shape[1])
    value, slope, rest, spread = (
        np.array(part)[which, cells, corners:] for part in [*zip(*branches)][1:]
    )
    value[:, :, VOLUME] = value[:, :, VOLUME].max(axis=0)
    apart = abs(value - value[0]) + abs(slope - slope[0]).sum(axis=-1)
    rest[0] = (apart + rest).max(axis=0) * (1 + 16 * EPS)
    parts = (np.hstack([*p[:, :, :d], p[0, :, d:]]) for p in (value, slope, rest, spread))
    return Images(branches[0].plane, *parts)


@compiled
def _read(
    ring: Algebra, jets: Floats, patch: Integers, at: Floats, half: Floats, discrete: bool
) -> tuple[Floats, Floats, Floats, Floats]:
    """Expand each jet in v, where u = at + half v."""
    count, rows, (M, d) = len(patch), jets.shape[1], ring.powers.shape
    value, rest = np.empty((count, rows)), np.empty((count, rows))
    slope, spread = np.zeros((count, rows, d)), np.zeros((count, rows, d))
    at_centre, scale, shifted = np.empty(M), np.empty(M), np.empty(M)
    for c in range(count):
        for m in range(M):
            at_centre[m] = scale[m] = 1.0
            for j in range(d):
                for _ in range(ring.powers[m, j]):
                    at_centre[m], scale[m] = at_centre[m] * at[c, j], scale[m] * half[c]
        for i in range(rows):
            jet, norm = jets[patch[c], i], 0.0
            for m in range(M):
                shifted[m], norm = 0.0, norm + abs(jet[m])
            for p in range(len(ring.pairs)):
                a, b, whole = ring.pairs[p, 0], ring.pairs[p, 1], ring.pairs[p, 2]
                shifted[a] += ring.binomials[p] * at_centre[b] * jet[whole]
            radius = up(jet[M] + (M + 2 * ring.degree + 2) * EPS * norm)
            value[c, i], beyond = shifted[0], radius
            for m in range(1, M):
                term = shifted[m] * scale[m]
                if m <= d:
                    slope[c, i, m - 1] = term
                else:
                    beyond += abs(term)
                    for j in range(d):
                        spread[c, i, j] += ring.powers[m, j] * abs(term)
            rest[c, i] = up(beyond)
            for j in range(d):  # Cauchy's estimate.
                spread[c, i, j] = up(spread[c, i, j] + radius * half[c] / (1 - INNER))
        if discrete:
            largest = abs(value[c, VOLUME]) + rest[c, VOLUME]
            for j in range(d):
                largest, slope[c, VOLUME, j] = largest + abs(slope[c, VOLUME, j]), 0.0
            value[c, VOLUME], rest[c, VOLUME] = log((up(largest), 0.0))
    return value, slope, rest, spread
