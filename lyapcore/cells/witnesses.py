"""The true orbits behind cycles of cells, and whether a cover holds them."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from lyapcore.algebra.polynomials import Floats, Indices
from lyapcore.cells.chart import Chart
from lyapcore.cells.covering import Closure
from lyapcore.checker.validated.grid import Cubes, take
from lyapcore.checker.validated.patches import TIME
from lyapcore.dynamics.stepper import Arc
from lyapcore.errors import OrbitError
from lyapcore.orbits.iterated import MapOrbits
from lyapcore.orbits.orbit import Orbit
from lyapcore.orbits.periodic import allowed_period, arc_of, as_orbit, least_period
from lyapcore.orbits.shooting import close

LONGEST_CYCLE = 150
"""In flights. Newton's method would take too long on more."""
NEAR = 4
"""In widths of a cell."""


class Witness(NamedTuple):
    """An orbit, and where it crosses the planes."""

    orbit: Orbit
    planes: Indices
    points: Floats

    @classmethod
    def of(cls, chart: Chart, orbit: Orbit) -> "Witness":
        if not orbit._is_curve:
            found = [chart.z(chart.stepper.scaled(orbit._nodes))]
        else:
            arc = arc_of(chart.stepper, orbit)
            found = [chart.crossings(arc, i).points for i in range(len(chart.planes))]
        return cls(orbit, np.repeat(np.arange(len(found)), [*map(len, found)]), np.vstack(found))

    def passes(self, cells: Cubes) -> bool:
        """Whether it comes near every one of the cells."""
        gaps = abs(cells.centres[:, None] - self.points).max(axis=2) / cells.widths[:, None]
        return bool(((gaps < NEAR) & (cells.plane[:, None] == self.planes)).any(axis=1).all())

    def is_in(self, chart: Chart, closure: Closure) -> bool:
        """Whether it starts in a cell, and lands in one after every flight."""
        return bool((self._cells(chart, closure) >= 0).any())

    def _cells(self, chart: Chart, closure: Closure) -> Indices:
        """The cell of each crossing from which its flights go on for ever; otherwise -1."""
        cell, images = closure.locate(self.planes, self.points), closure.graph.images
        following = np.arange(len(cell))
        for i in np.flatnonzero(cell >= 0):
            target, d = images.plane[cell[i]], self.points.shape[1]
            axes = chart.dynamics.within(chart.planes[target])
            gaps = abs(chart.difference(self.points, images.value[cell[i], :d], axes)).max(axis=1)
            following[i] = np.where(self.planes == target, gaps, np.inf).argmin()
        while (lost := (cell >= 0) & (cell[following] < 0)).any():
            cell[lost] = -1
        return cell


def orbits_along(
    chart: Chart, closure: Closure, cycle: Indices, known: list[Witness]
) -> list[Orbit]:
    """What Newton's method makes of a cycle of cells, unless it follows a known orbit."""
    system, stepper, cells = chart.system, chart.stepper, take(closure.graph.cells, cycle)
    if any(witness.passes(cells) for witness in known):
        return []
    if chart.at_rest or not 0 < len(cycle) <= LONGEST_CYCLE:
        return []
    times = closure.graph.images.value[cycle, TIME] * stepper.rate
    starts = chart.states(cells.plane, cells.centres)
    if system.law.discrete:
        runs = [stepper.arc(u, round(time) - 1).states for u, time in zip(starts, times)]
        return MapOrbits(system).through(stepper.unscaled(np.vstack(runs)))
    times *= allowed_period(system, times.sum() / stepper.rate) * stepper.rate / times.sum()
    guess = Arc.joined([stepper.arc(u, time) for u, time in zip(starts, times)])
    with suppress(OrbitError):
        if loop := close(stepper, guess, stepper.equalities, patience=30 + len(cycle)):
            return [as_orbit(stepper, least_period(stepper, loop, stepper.equalities))]
    return []
