"""Guesses of points and periods, from trajectories that nearly return. All in scaled units."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import zip_longest

import numpy as np

from lyapcore.algebra.polynomials import Floats
from lyapcore.dynamics.stepper import Arc, Stepper
from lyapcore.orbits.shooting import MOST_STEPS, STRAY
from lyapcore.progress import check_time

HORIZON = 150
"""Integration steps within which a shot should return; one turn takes about ten."""
ROUGH = 1.35
"""The factor by which a given period may be wrong."""
POINTS_PER_WIDTH = 30
"""A long trajectory is sampled so often while it travels its own width."""
LONGEST_RECURRENCE = 20 * POINTS_PER_WIDTH
"""In samples. Longer orbits are dear to close, and seldom extremal."""
RETURNS, RANKED, SAME_PERIOD = 4, 6, 0.08
"""The near returns taken from each run, and kept from all. Periods within this share are one."""
FIRST_STEPS, LENGTHENING, ALL_STEPS = 1500, 6, 600_000
"""A run with no recurrence is repeated so many times longer, while the steps for all runs last."""
PERIOD_BIN, PER_BIN, APART = 0.04, 12, 0.2
"""For variety, recurrences are binned by log(period). Each bin keeps a few, which lie apart."""
TIGHT_GAP, WIDEST_GAP = 0.02, 0.3
"""Relative to the loop's size: a recurrence that is tried early, and one that is tried at all."""
BUMP, DELAYS = 0.15, (-0.7, 1.5)
"""How far a mutation typically moves a stretch, and the range of the log of its slowing down."""


def likely_periods(stepper: Stepper, point: Floats) -> list[float]:
    """Periods that an orbit near `point` may have, the most promising first."""
    if base := stepper.system.base_period * stepper.rate:
        return [base, 2 * base, 3 * base]
    ahead, behind = (
        stepper.arc(point, t, HORIZON, STRAY * max(1, abs(point).max())) for t in (1e6, -1e6)
    )
    found = [_near_returns(*_dense(arc))[:RETURNS] for arc in (ahead, behind)]
    # Running half the time each way loses only half as many digits on an unstable orbit.
    shorter = min(ahead, behind, key=lambda arc: abs(arc.times[-1]))
    half = abs(_dense(shorter)[0])
    found.append(_near_returns(2 * half, ahead(half) - behind(-half))[:RETURNS])
    # The factor favours short orbits, which are the likeliest to be extremal.
    ranked = sorted((gap * (1 + i) ** 2, abs(t)) for run in found for i, (gap, t) in enumerate(run))
    frequencies = np.linalg.eigvals(stepper.field.jacobian(point)).imag
    periods: list[float] = []
    linear = [2 * np.pi / w for w in np.sort(frequencies) if w > 1e-6]
    for t in [t for _, t in ranked[:RANKED]] + linear:
        if all(abs(t - other) > SAME_PERIOD * t for other in periods):
            periods.append(float(t))
    return periods


def corrected_periods(stepper: Stepper, point: Floats, period: float) -> list[float]:
    """A rough period, and the times near it at which the motion through `point` nearly returns.

    Newton's method cannot make this correction if a fast part of the orbit lies between the two.
    The given period comes first, unless another closes far better.
    """
    if stepper.system.base_period:
        return [period]
    found, far = [], STRAY * max(1, abs(point).max())
    for direction in (1, -1):
        arc = stepper.arc(point, direction * ROUGH * period, MOST_STEPS, far)
        times, states = _dense(arc)
        found += [(g, abs(t)) for g, t in _near_returns(times, states) if ROUGH * abs(t) > period]
        if abs(times[-1]) > period:
            miss = np.linalg.norm(arc(np.array([direction * period])) - point)
            found.append(
                (miss / (np.linalg.norm(states - point, axis=1).max() + 1e-300) / 10, period)
            )
    return list(dict.fromkeys([*(t for _, t in sorted(found)[:3]), period]))


def recurrences(stepper: Stepper, starts: Iterable[Floats]) -> list[tuple[Floats, float]]:
    """Points and periods at which long trajectories nearly close, close and short ones first."""
    bins: dict[int, list[tuple[float, float, Floats]]] = defaultdict(list)
    spare = ALL_STEPS
    for start in starts:
        for direction in (1, -1):
            steps, found = FIRST_STEPS, []
            while steps <= spare:  # A stiff system needs many steps for one turn.
                check_time()
                arc = stepper.arc(start, direction * 1e12, steps, STRAY**3)
                late = arc.states[len(arc.states) // 4 :]
                if arc.escaped or np.ptp(late, axis=0).max() < 1e-5:
                    break
                spare -= steps
                if (found := _recurrences_of(arc)) or abs(late).max() > STRAY:
                    break
                steps *= LENGTHENING
            for gap, period, u in found:
                bins[round(np.log(period) / PERIOD_BIN)].append((gap, period, u))
    best = [_spread(bins[key]) for key in sorted(bins)]
    best.sort(key=lambda entries: entries[0][0] > TIGHT_GAP)
    rounds = [entry for row in zip_longest(*best) for entry in row if entry]
    return [(u, period) for _, period, u in rounds]


def mutated(stepper: Stepper, loop: Arc, rng: np.random.Generator) -> Arc:
    """A closed curve with one stretch moved aside, and made longer or shorter.

    It often leads to a relative of the orbit, such as one that winds once more around a saddle.
    """
    count, period = int(np.clip(len(loop.times) // 2, 40, 200)), loop.times[-1]
    places, width = np.arange(count), 2 * (count / 12) ** rng.random()
    bump = np.exp(-(((places - count / 2) / width) ** 2))
    states = loop((places / count + rng.random()) % 1 * period)
    own = stepper.system.dimension
    states[:, :own] += np.outer(bump, BUMP * rng.normal(size=own))
    delay = 0 if stepper.system.base_period else rng.uniform(*DELAYS)
    durations = period / count * np.exp(delay * bump)
    return Arc.joined([stepper.arc(u, t, far=STRAY) for u, t in zip(states, durations)])


def section_return(stepper: Stepper, point: Floats, index: int, level: float) -> float | None:
    """When the trajectory from a section next crosses it in the same direction, if it does."""
    for steps in (HORIZON, 100 * HORIZON):
        times, states = _dense(stepper.arc(point, 1e6, steps))
        height = (states[1:, index] - level) * np.sign(stepper.field(point)[index])
        for i in np.flatnonzero((height[:-1] < 0) & (height[1:] >= 0))[:1]:
            return float(np.interp(0, height[i : i + 2], times[i + 1 : i + 3]))
    return None


def only_crossing(arc: Arc, index: int, level: float) -> float | None:
    """When a closed arc crosses a section upwards, if it does so exactly once."""
    times = arc.subdivided(8)
    height = arc(times[:-1])[:, index] - level
    upward = np.flatnonzero((height < 0) & (np.roll(height, -1) >= 0))
    if len(upward) != 1 or np.ptp(height) < 1e-8:
        return None
    before, after = times[upward[0] : upward[0] + 2]
    for _ in range(50):
        middle = (before + after) / 2
        below = arc(np.array([middle]))[0, index] < level
        before, after = (middle, after) if below else (before, middle)
    return float(after % times[-1])


def _spread(entries: list[tuple[float, float, Floats]]) -> list[tuple[float, float, Floats]]:
    """The closest of some recurrences of similar period, skipping those beside one taken."""
    taken: list[tuple[float, float, Floats]] = []
    for entry in sorted(entries, key=lambda entry: entry[0]):
        if len(taken) < PER_BIN and all(abs(entry[2] - other[2]).max() > APART for other in taken):
            taken.append(entry)
    return taken


def _recurrences_of(arc: Arc) -> list[tuple[float, float, Floats]]:
    """The gap, period and point of near returns in the later part of an arc."""
    times, states = (a[len(a) // 4 :] for a in _dense(arc))
    # Equal spacing in length, not time, makes slow and fast stretches alike.
    length = np.r_[0, np.linalg.norm(np.diff(states, axis=0), axis=1).cumsum()]
    width = np.ptp(states, axis=0).max()
    count = int(POINTS_PER_WIDTH * length[-1] / width) + 2
    times = np.interp(np.linspace(0, length[-1], count), length, times)
    states = arc(times)
    found = []
    for i in range(0, count, max(count // 50, 7)):
        window = slice(i, i + LONGEST_RECURRENCE)
        for gap, period in _near_returns(times[window] - times[i], states[window]):
            if gap < WIDEST_GAP:
                found.append((gap, abs(period), states[i]))
    return found


def _near_returns(times: Floats, states: Floats) -> list[tuple[float, float]]:
    """Each closest approach to the first state, relative to the farthest, and its time."""
    offsets = states - states[0]
    distance = np.linalg.norm(offsets, axis=1)
    farthest = np.maximum.accumulate(distance)
    dips = 1 + np.flatnonzero((distance[1:-1] < distance[:-2]) & (distance[1:-1] <= distance[2:]))
    dips = dips[distance[dips] < 0.9 * farthest[dips]]
    chords = (offsets[dips + 1] - offsets[dips - 1]) / 2
    shifts = np.clip(
        -(offsets[dips] * chords).sum(axis=1) / ((chords**2).sum(axis=1) + 1e-300), -1, 1
    )
    gaps = np.linalg.norm(offsets[dips] + shifts[:, None] * chords, axis=1) / farthest[dips]
    return list(zip(gaps.tolist(), np.interp(dips + shifts, np.arange(len(times)), times).tolist()))


def _dense(arc: Arc) -> tuple[Floats, Floats]:
    times = arc.subdivided(6 if len(arc.times) < 5000 else 1)
    return times, arc(times)
