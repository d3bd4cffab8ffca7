"""Find a first cover of an attractor, or say quickly why there is none.

Cells are halved until the cover traps. If it never does, cells far from the attractor are dropped,
and a bound is then only for trajectories that stay in the rest.
"""

import math
from contextlib import suppress

import numpy as np

from lyapcore.cells.chart import Chart
from lyapcore.cells.covering import FIRST_PATCH, Astray, Closure, Covering, TooLarge
from lyapcore.checker.validated.cover import MOST_VARIABLES
from lyapcore.checker.validated.flights import MOST_CORNERS
from lyapcore.dynamics.edges import edge_of
from lyapcore.dynamics.typical import SPREADS, Typical
from lyapcore.errors import NoBound
from lyapcore.model.system import System
from lyapcore.progress import OutOfTime, time_left, within

FIRST_CELLS, FINEST_FIRST, FINEST = 1200, 13, 18
"""The first cover is fine enough for the sample to fill so many cells; and the limits on depth."""
NEAR, FAR = 0.02, 0.15
"""How far from the sample the first cover may stray, and the last. The attractor is 0.5 wide."""
TIGHTEST, LOOSEST = 0.0025, 0.05
"""The limits on how far beyond the sample a cover reaches if it does not trap."""
THICKNESS = {1: 1, 2: 1, 3: 6, 4: 20, 5: 60}
"""A cover needs patches beside those of the sample: so many times more, by a plane's dimension."""
WIDENING = 1.5
"""An attractor may have rare excursions that the sample missed, so each try may stray further."""
KEPT, FOR_LEAKING = 0.3, 0.75
"""Once a cover has strayed, this share of the time is kept from later tries. A cover that need not
trap gets this share of what is then left. The rest is for refining it, or else for programs."""


class NoTrap(Exception):
    """No cover that traps was found, though one that leaks may be."""


def check_suits(system: System, seen: Typical | None) -> None:
    """Raise NoBound with the reason, if cells plainly cannot work."""
    if system.dimension > MOST_VARIABLES:
        raise NoBound(f"Cells are too many in more than {MOST_VARIABLES} variables.")
    if len(system.lift.signs) > (MOST_CORNERS if system.law.discrete else 0):
        raise NoBound(f"Cells take corners only in a map, and at most {MOST_CORNERS} of them.")
    if len(system.equalities) > len(system.lift.circles):
        raise NoBound("Cells cannot keep to an equality of the domain.")
    if seen is None:
        raise NoBound("The attractor's trajectory does not stay in the domain.")
    n = system.dimension
    if system.law.volume_rate == 0 or abs(seen.sums[n]) <= SPREADS * seen.spread[n]:
        raise NoBound("Volume does not shrink here, so no set of cells can trap the trajectory.")
    if edge := edge_of(system):
        raise NoBound(f"No set of cells can trap this attractor. {edge.remark}")


def first_cover(covering: Covering) -> Closure:
    depths = range(FIRST_PATCH + 1, FINEST_FIRST + 1)
    first = next((k for k in depths if _filled(covering.chart, k) >= FIRST_CELLS), FINEST_FIRST)
    sparseness = covering.chart.sparseness()
    try:
        return _trapping(covering, first, max(NEAR, 3 * sparseness))
    except NoTrap as why:
        reach = max(2 * sparseness, TIGHTEST)
        if reach <= LOOSEST and (closure := _leaking(covering, first, reach)):
            return closure
        raise NoBound(f"No cover of the attractor was found: {why}.") from None


def _trapping(covering: Covering, first: int, reach: float) -> Closure:
    """Each try has finer cells, which may stray further. Only the first may use all the time."""
    why, seconds = "there was no time for one", time_left()
    with suppress(OutOfTime):
        _prepare(covering, first)
        for depth in range(first, FINEST + 1):
            covering.restart(depth, min(reach * WIDENING ** (depth - first), FAR))
            kept = 0 if depth == first or seconds == math.inf else KEPT * seconds
            try:
                with within(time_left() - kept):
                    return covering.close()
            except Astray as error:
                why = str(error)
            except TooLarge as error:
                raise NoTrap(error) from None
    raise NoTrap(why)


def _leaking(covering: Covering, first: int, reach: float) -> Closure | None:
    with suppress(OutOfTime, TooLarge), within(FOR_LEAKING * time_left()):
        for depth in (first, first + 2):
            covering.restart(depth, reach, must_trap=False)
            with suppress(Astray):
                return covering.close()
    return None


def _prepare(covering: Covering, depth: int) -> None:
    """Fly patches on the sample itself. If that fails or is too slow, so would any cover be."""
    seconds, thickness = time_left(), THICKNESS[covering.atlas.d]
    covering.restart(depth, FAR)
    try:
        if thickness * covering.forecast() > seconds:
            raise NoBound("A cover of this attractor would take too long to follow.")
        covering.prepare()
    except (Astray, TooLarge) as why:
        raise NoBound(f"No cover of the attractor was found: {why}.") from None


def _filled(chart: Chart, depth: int) -> int:
    return sum(len(np.unique(np.floor(points * 2**depth), axis=0)) for points in chart.samples)
