"""Whether a flow's attractor reaches a saddle or infinity, by edge tracking. Nothing is proved.

Two close states of the attractor line up with its unstable direction, so the segment between them
belongs to it too. The segment is cut whenever it has grown, and the piece whose ends part soonest
is kept. Once it straddles a surface that separates two futures, it goes on doing so, and is carried
to where that surface leads. A simulation never gets there, because it falls off to one side.

Distances are relative to the attractor's half-widths.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from lyapcore.algebra.polynomials import Floats
from lyapcore.dynamics.sampling import zeros
from lyapcore.dynamics.stepper import CHUNK, Arc, Stepper
from lyapcore.model.system import System
from lyapcore.model.units import Units, balanced_units
from lyapcore.progress import in_time, tell

SEED_GAP, CLOSE, APART = 1e-10, 1e-4, 0.3
"""A segment's length at first, when it is cut, and when its ends have parted. A cut leaves the
attractor by about CLOSE squared, which is far less than any region's margin."""
PIECES = 4
"""Cutting into three or four gains the most digits for each trajectory that is followed."""
TRACKS, MOST_TRAVEL = 3, 25
"""A track is given up after so long a way. One that finds an edge stops going round and round."""
MOST_WORK = 1_000_000
"""A track's steps, times the number of series in each: a fraction of a second."""
STAY, NEAR, FAR = 12, 0.01, 5
"""A track has arrived if it stays for so many cuts this near an equilibrium, or this far out.
A trajectory that merely passes by would have to be on the edge to seven more digits."""
STRAIGHT = 0.01
"""How far a line may bend, relative to its length."""


@dataclass(frozen=True, eq=False)
class Edge:
    """A saddle that the attractor was observed to reach, or a line along which it runs off."""

    saddle: Floats | None
    """In the user's variables; None if there is only a line."""
    states: Floats = field(repr=False)
    """The track that leads there, in the system's coordinates."""
    remark: str


@dataclass(frozen=True)
class _Question:
    """The domain plays no part, so a system shares its answer with the region fitted to it."""

    equations: tuple[str, ...]
    point: tuple[float, ...]
    system: System = field(compare=False)


def edge_of(system: System) -> Edge | None:
    """An edge of the attractor that a region was fitted to: a saddle, if any was found.

    The remark tells of all that were found. None does not show that there is no edge.
    """
    edges = edges_through(system, system.observed) if system.observed else ()
    return replace(edges[0], remark=" ".join(e.remark for e in edges)) if edges else None


def edges_through(system: System, point: Sequence[float]) -> tuple[Edge, ...]:
    """The edges found from a point on an attractor: saddles, and then at most one line."""
    if system.law.discrete:
        return ()
    return _edges(_Question(system.identity.equations, tuple(point), system))


@lru_cache(maxsize=64)
def _edges(question: _Question) -> tuple[Edge, ...]:
    system, lift, rng = question.system, question.system.lift, np.random.default_rng(0)
    units = balanced_units(lift.free, system.dimension, system.law.drift, lift.facts()[1])
    outer = Stepper(system, units)
    arc = outer.arc(outer.scaled(lift.complete(np.array(question.point))), 1e12)
    if arc.escaped or (radius := np.ptp(arc.states, axis=0) / 2)[lift.spatial].max() < 1e-7:
        return ()
    # A variable that the attractor holds constant still needs a scale.
    radius = np.maximum(radius, NEAR * min(radius[lift.spatial].max(), 1))
    centre = outer.unscaled((arc.states.max(axis=0) + arc.states.min(axis=0)) / 2)
    stepper = Stepper(system, Units.of(centre, outer.radius * radius, outer.rate))
    found = []
    for start in stepper.scaled(outer.unscaled(rng.choice(arc.states, TRACKS))):
        tell("tracking the attractor's edges")
        pair = np.array([start, start])
        pair[1, lift.spatial] += SEED_GAP * rng.normal(size=len(lift.spatial))
        if edge := _destination(stepper, _track(stepper, pair)):
            found.append(edge)
    saddles = {edge.remark: edge for edge in found if edge.saddle is not None}
    return (*saddles.values(), *[edge for edge in found if edge.saddle is None][:1])


def _track(stepper: Stepper, pair: Floats) -> Iterator[Floats]:
    """The segment's middle at each cut. It ends if nothing parts, as on a stable cycle."""
    own, steps = stepper.lift.spatial, 100
    budget = stepper.steps_taken + MOST_WORK // (stepper.size + len(stepper.field.tape.factors))
    while steps <= CHUNK and stepper.steps_taken + PIECES * steps < budget:
        pair, grown = _advanced(stepper, pair, steps)
        if not grown:
            steps *= 2
            continue
        points = np.linspace(pair[0], pair[1], PIECES + 1)
        paths = _by_length([stepper.arc(u, 1e9, steps) for u in points], own)
        gaps = abs(np.diff(paths, axis=0)).max(axis=1)
        if not len(parted := np.flatnonzero(gaps.max(axis=0) > APART)):
            steps *= 2
            continue
        piece = gaps[:, parted[0]].argmax()
        pair = points[piece : piece + 2]
        # The next cut probably needs to look about as far ahead as this one did.
        steps = 20 + int(1.3 * steps * parted[0] / gaps.shape[1])
        yield pair.mean(axis=0)


def _advanced(stepper: Stepper, pair: Floats, steps: int) -> tuple[Floats, bool]:
    """The pair just before it is no longer close, or after these steps; and whether the former."""
    one = stepper.arc(pair[0], 1e9, steps)
    other = stepper.arc(pair[1], one.times[-1], 2 * steps)
    times = one.times[one.times <= other.times[-1]]
    ends = np.array([one.states[: len(times)], other(times)])
    wide = np.flatnonzero(abs(ends[0] - ends[1])[:, stepper.lift.spatial].max(axis=1) > CLOSE)
    return (ends[:, max(wide[0] - 1, 0)], True) if len(wide) else (ends[:, -1], False)


def _by_length(arcs: Sequence[Arc], own: list[int]) -> Floats:
    """Each coordinate of each arc, at equal distances along them.

    At equal times, an arc that lingers by a saddle would seem far from those on its own side.
    """
    runs = [arc.states[:, own] for arc in arcs]
    lengths = [np.linalg.norm(np.diff(r, axis=0, prepend=r[:1]), axis=1).cumsum() for r in runs]
    grid = np.linspace(0, min(length[-1] for length in lengths), 2 * len(runs[0]))
    return np.array([[np.interp(grid, s, x) for x in run.T] for s, run in zip(lengths, runs)])


def _destination(stepper: Stepper, track: Iterator[Floats]) -> Edge | None:
    """Follow a track until it arrives somewhere, or has wandered for too long."""
    own, seen = stepper.lift.spatial, []
    for count, state in enumerate(in_time(track), start=1):
        seen.append(state)
        if count % STAY:
            continue
        states = np.array(seen)
        sizes = abs(states[:, own]).max(axis=1)
        if np.ptp(states[-STAY:, own], axis=0).max() < NEAR and (edge := _saddle(stepper, states)):
            return edge
        if sizes[-STAY:].min() > FAR and (edge := _line(stepper, states, sizes)):
            return edge
        hops = abs(np.diff(states[:, own], axis=0)).max(axis=1) / np.maximum(sizes[1:], 1)
        if hops.sum() > MOST_TRAVEL:
            break
    return None


def _saddle(stepper: Stepper, states: Floats) -> Edge | None:
    """The equilibrium at which a track has come to rest, if there is one."""
    rests, own = _equilibria(stepper, states[-1:]), stepper.lift.spatial
    if not len(rests) or abs(states[-STAY:] - rests[0])[:, own].max() > NEAR:
        return None
    rest = stepper.unscaled(rests[0])
    saddle = stepper.lift.point_of(np.where(abs(rest) < 1e-10 * stepper.radius, 0, rest))
    remark = (
        f"The attractor appears to reach the saddle at {_written(stepper, saddle)}: bisection "
        "between its trajectories leads there. This is observed, not proved."
    )
    return Edge(saddle, stepper.unscaled(states), remark)


def _line(stepper: Stepper, states: Floats, sizes: Floats) -> Edge | None:
    """The line along which a track is leaving, unless it bends or an equilibrium lies ahead."""
    lift, last = stepper.lift, states[-1]
    outward = states[np.flatnonzero(sizes < sizes[-1] / 2).max(initial=0) :]
    chord = last - outward[0]

    def on_line(points: Floats) -> Floats:
        """How many chords beyond the last state those points lie that are on the line."""
        offsets, direction = (points - last)[:, lift.spatial], chord[lift.spatial]
        along = offsets @ direction / (direction @ direction)
        aside = np.linalg.norm(offsets - np.outer(along, direction), axis=1)
        return along[aside < STRAIGHT * np.linalg.norm(direction) * np.maximum(along, 1)]

    rests = _equilibria(stepper, last + np.outer(2.0 ** np.arange(-2, 12), chord))
    if len(on_line(outward)) < len(outward) or (on_line(rests) > -STRAIGHT).any():
        return None
    moving = abs(chord) > STRAIGHT * abs(chord[lift.spatial]).max()
    direction = np.where(moving, chord * stepper.radius, 0)[: stepper.system.dimension]
    remark = (
        "The attractor appears to run off to infinity along a line, in about the direction "
        f"{_written(stepper, direction / abs(direction).max(), 2)}. This is observed, not proved. "
        "If so, no bounded set holds the whole attractor, and a bound on the region is only for "
        "trajectories that stay in it."
    )
    return Edge(None, stepper.unscaled(states), remark)


def _equilibria(stepper: Stepper, starts: Floats) -> Floats:
    """Those that Newton's method reaches, whether or not the domain's inequalities allow them."""
    equations = [*stepper.law.drift[: stepper.lift.base], *stepper.equalities.polynomials]
    return zeros(stepper.map(equations), starts)


def _written(stepper: Stepper, values: Floats, digits: int = 5) -> str:
    names = stepper.system.variables[: stepper.system.dimension]
    return f"({', '.join(names)}) = ({', '.join(f'{x:.{digits}g}' for x in values)})"
