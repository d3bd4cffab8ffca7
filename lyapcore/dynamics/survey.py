"""Where a system's long-time dynamics live, and how fast they are. Nothing here is proved."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from lyapcore.algebra.polynomials import Floats
from lyapcore.arguments import whole
from lyapcore.dynamics.sampling import onto_domain, scatter
from lyapcore.dynamics.stationary import stationary_points
from lyapcore.dynamics.stepper import Stepper, balanced_stepper
from lyapcore.model.system import System
from lyapcore.model.units import Units
from lyapcore.progress import check_time

STEPS, LENGTHENING, MOST_STRETCHES = 1500, 3, 4
"""A trajectory is followed in stretches, each so many times longer, until its trend is clear."""
EXTRA_STEPS = 120_000
"""Shared among trajectories that are still drifting, as stiff and weakly damped ones are."""
STATES_KEPT = 250
"""Of each trajectory: enough to show its shape."""
AT_REST, FEWEST_STATES = 1e-9, 8
"""A trajectory rests if it moves less than this, or if it needs fewer states for all of time."""
GROWING, SHRINKING = 1.002, 0.998
"""The distance from an equilibrium must change by such a factor in each quarter of a stretch."""
STEADY = 0.7
"""A recurrent trajectory fills this share of its extent in each half of a stretch."""
RUN_OFF = 30
"""A trajectory that has only ever grown has escaped once it is this far out, in balanced units."""


@dataclass(frozen=True, eq=False, repr=False)
class Survey:
    """A rough picture of a system, over all of its `coordinates`.

    Attributes:
        centre: The middle of a box around the equilibria and long-time trajectories in the domain.
        radius: Its half-widths, always positive. Where the dynamics have no extent, they are
            the scales that balance the coefficients.
        rate: The typical size of the Jacobian's largest eigenvalue there, always positive. For a
            map it is 1.
        states: Points on long-time trajectories in the domain, one a row; there may be none.
        escapes: Whether a trajectory from the domain was seen to blow up or run off.
    """

    centre: Floats
    radius: Floats
    rate: float
    states: Floats
    escapes: bool

    def __post_init__(self) -> None:
        for array in (self.centre, self.radius, self.states):
            array.flags.writeable = False

    def __repr__(self) -> str:
        box = ", ".join(f"{c:.4g} +- {r:.4g}" for c, r in zip(self.centre, self.radius))
        return f"Survey({box}, rate={self.rate:.4g}, escapes={self.escapes})"


def survey(system: System, *, seed: int = 0) -> Survey:
    """Find a system's scales by following trajectories from its domain and its equilibria.

    The result follows any shift or rescaling of the variables and of time, up to the scatter
    of a chaotic sample.

    >>> from lyapcore.dynamics.survey import survey
    >>> survey(lc.systems.lorenz()).escapes
    False
    """
    return _survey(system, seed)  # One key in the cache, whether or not the seed was named.


@lru_cache(maxsize=64)
def surveyed_stepper(system: System) -> Stepper:
    """The system in the units of its survey."""
    found = survey(system)
    return Stepper(system, Units.of(found.centre, found.radius, found.rate))


@lru_cache(maxsize=64)
def _survey(system: System, seed: int) -> Survey:
    stepper, free = balanced_stepper(system), system.lift.free
    rng = np.random.default_rng(whole("seed", seed, 0))
    rests = np.array([stepper.scaled(rest.point) for rest in stationary_points(system, 0)])
    rests = rests.reshape(-1, stepper.size)
    starts = _starts(stepper, rests, rng)
    tails, escapes = _follow(stepper, starts, rests)
    tails = [tail for tail in tails if stepper.contains(tail, 1e-7).all()]
    core = np.concatenate([rests, *tails])
    has_domain = len(stepper.inequalities) + len(stepper.equalities) > len(system.lift.circles)
    if not len(core) and has_domain:
        core = scatter(stepper, 200, rng)

    centre, radius, rate = np.zeros(stepper.size), np.ones(stepper.size), 1.0
    states = np.concatenate([core[:0], *(_thinned(tail, STATES_KEPT) for tail in tails)])
    if len(core):
        low, high = core.min(axis=0), core.max(axis=0)
        centre[free] = (high + low)[free] / 2
        radius[free] = np.where(high - low > 1e-6, (high - low) / 2, 1)[free]
        rate = stepper.typical_rate(_thinned(core, 400))
    centre, states = stepper.unscaled(centre), stepper.unscaled(states)
    return Survey(centre, stepper.radius * radius, stepper.rate * rate, states, escapes)


def _starts(stepper: Stepper, rests: Floats, rng: np.random.Generator) -> Floats:
    """Points of the domain: beside equilibria, and scattered at the balanced scale and below."""
    beside = np.repeat(_thinned(rests, 4), 2, axis=0)
    nudges = 1e-2 * rng.normal(size=beside.shape)
    nudges[1::2] = -nudges[::2]
    scattered = [scatter(stepper, count, rng, spread=s) for count, s in ((10, 1.5), (3, 0.2))]
    starts = np.concatenate([*scattered, onto_domain(stepper, beside + nudges, inward=True)])
    phased = [stepper.scaled(stepper.system.lift.in_phase(x)[0]) for x in stepper.unscaled(starts)]
    return np.array(phased).reshape(starts.shape)


def _follow(stepper: Stepper, starts: Floats, rests: Floats) -> tuple[list[Floats], bool]:
    """The late states of each trajectory that stays bounded, and whether any does not."""
    tails: list[Floats] = []
    unsettled: list[Floats] = []
    escapes, recurrent, spare = False, False, EXTRA_STEPS
    for u in starts:
        steps, trends = STEPS, []
        while True:
            check_time()
            arc = stepper.arc(u, 1e12, steps)
            late = arc.times[len(arc.times) // 3 :]
            if arc.escaped:
                break
            # Steps resolve fast excursions; the times between them fill out the extremes.
            tail = arc(np.sort(np.concatenate([late, (late[1:] + late[:-1]) / 2])))
            trends.append(_trend(tail, rests))
            steps *= LENGTHENING
            if (
                trends[-1] in ("steady", "resting")
                or steps > spare
                or len(trends) == MOST_STRETCHES
            ):
                break
            u, spare = arc.states[-1], spare - steps
        if arc.escaped or (set(trends) == {"growing"} and abs(tail[-1]).max() > RUN_OFF):
            escapes = True
        elif trends[-1] in ("resting", "shrinking") and len(rests):
            nearest = rests[abs(rests - tail[-1]).max(axis=1).argmin()]
            close = abs(nearest - tail[-1]).max() < max(2 * np.ptp(tail, axis=0).max(), 1e-3)
            (tails if close else unsettled).append(nearest[None] if close else tail)
        else:
            recurrent |= trends[-1] == "steady"
            (tails if trends[-1] in ("steady", "resting") else unsettled).append(tail)
    # Beside a trajectory that has settled into recurrence, the others are slow transients.
    return tails + ([] if recurrent else unsettled), escapes


def _trend(
    tail: Floats, rests: Floats
) -> Literal["resting", "steady", "growing", "shrinking", "drifting"]:
    """What a trajectory is doing, judged by comparing the quarters of its late states."""
    extent = np.ptp(tail, axis=0)
    if extent.max() < AT_REST or len(tail) < FEWEST_STATES:
        return "resting"
    quarters = np.array_split(tail, 4)
    origin = rests[abs(rests - tail[-1]).max(axis=1).argmin()] if len(rests) else 0
    reach = np.array([abs(quarter - origin).max() for quarter in quarters])
    if (reach[1:] > GROWING * reach[:-1]).all():
        return "growing"
    if (reach[1:] < SHRINKING * reach[:-1]).all():
        return "shrinking"
    halves = np.array([np.ptp(half, axis=0) for half in np.array_split(tail, 2)])
    return "steady" if (halves >= STEADY * extent - AT_REST).all() else "drifting"


def _thinned(points: Floats, most: int) -> Floats:
    return points[np.linspace(0, len(points) - 1, min(most, len(points))).astype(int)]
