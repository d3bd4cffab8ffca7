"""Closing a nearly periodic trajectory by multiple shooting. Everything is in scaled units."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from lyapcore.algebra.polynomials import Floats
from lyapcore.dynamics import kernels, products
from lyapcore.dynamics.evaluation import PolynomialMap
from lyapcore.dynamics.stepper import Arc, Stepper
from lyapcore.progress import check_time

MOST_STEPS = 500_000
"""Along one orbit. A stiff system needs many, and this only keeps the memory bounded."""
STRAY = 10.0
"""A guess that goes this many times farther out than it began is abandoned."""
COARSE, MEDIUM, FINE = 200.0, 20.0, 6.0
"""How much a segment may stretch errors. Fine segments cost more, and forgive a worse guess."""
SMALLEST_ORBIT = 1e-5
"""Anything smaller cannot be told from a slow spiral around an equilibrium."""
DAMPING, EASING, STIFFENING = 0.03, 3, 10
"""The first damping, per squared error. A good step divides it, and a bad one multiplies it."""
ROUNDING, CLOSED, CLOSED_FOR_SIZE = 3e-15, 1e-11, 1e-10
"""No error falls below the first. A loop's must be below the others, times its reach and extent."""
SHRUNK, PERIOD_FACTORS = 1e-3, (0.2, 5)
"""A loop whose extent or period changes by these factors is heading for some other solution."""
NODES_PER_ITERATION = 15
"""A caller who allows more of Newton's steps also allows more nodes, in this proportion."""
STEPS_PER_SEGMENT, FIRST_SEGMENTS = 5, (3, 12)
"""A guess is first cut evenly, into a number of segments in this range. Some are then halved."""
LARGEST_DENSE = 100
"""With more unknowns, a sparse solve is the faster."""


@dataclass(frozen=True, eq=False)
class Loop:
    """A closed trajectory: `nodes[i]` is its state at `times[i]`, and the last time its period."""

    nodes: Floats
    times: Floats
    residual: float

    @property
    def period(self) -> float:
        return float(self.times[-1])

    def arc(self, stepper: Stepper) -> Arc:
        """The whole loop, restarted at each node."""
        arcs = [stepper.arc(u, dt, MOST_STEPS) for u, dt in zip(self.nodes, np.diff(self.times))]
        return Arc.joined(arcs)


def guesses(stepper: Stepper, point: Floats, period: float, limit: int = MOST_STEPS) -> list[Arc]:
    """Curves through `point` that last one period, the most nearly closed first.

    They run forwards, backwards, or half each way, as suits an orbit that attracts, repels or
    does both. If a linear mode fits the period, a last curve follows it, for an orbit too unstable
    for any of those.
    """
    far = STRAY * max(1, abs(point).max())
    ahead, behind = stepper.arc(point, period, limit, far), stepper.arc(point, -period, limit, far)
    curves = []
    for split in (period, period / 2, 0.0):
        if ahead.times[-1] < split or behind.times[-1] > split - period:
            continue
        gap = abs(ahead(np.array([split])) - behind(np.array([split - period]))).max()
        first, second = ahead.times < split, behind.times >= split - period
        times = np.concatenate([ahead.times[first], period + behind.times[second][::-1]])
        pieces = np.concatenate([ahead.pieces[first], behind.pieces[second][::-1]])
        curves.append((gap, Arc(times, pieces, escaped=False)))
    curves.sort(key=lambda curve: curve[0])
    return [arc for _, arc in curves] + _oscillation(stepper, point, period)


def _oscillation(stepper: Stepper, point: Floats, period: float) -> list[Arc]:
    """The motion from `point` in just those linear modes that fit the period, if there are any."""
    values, vectors = np.linalg.eig(stepper.field.jacobian(point))
    turns = values.imag * period / (2 * np.pi)
    fit = (turns > 0.5) & (turns < 8) & (abs(turns - turns.round()) < 0.3)
    if not fit.any():
        return []
    rates = 2j * np.pi * turns[fit].round() / period
    modes = vectors[:, fit] * np.linalg.lstsq(vectors, stepper.field(point))[0][fit] / rates
    times = np.linspace(0, period, 30 * round(turns[fit].max()) + 1)
    ratios = np.c_[np.ones(len(rates)), rates[:, None] / np.arange(1, kernels.ORDER + 1)]
    waves = np.exp(np.outer(times, rates))
    pieces = 2 * np.einsum("im,tm,mk->tik", modes, waves, ratios.cumprod(axis=1)).real
    pieces[:, :, 0] += point - pieces[0, :, 0]
    return [Arc(times, np.ascontiguousarray(pieces), escaped=False)]


def close(
    stepper: Stepper,
    guess: Arc,
    constraints: PolynomialMap,
    *,
    growth: float = COARSE,
    patience: int = 60,
) -> Loop | None:
    """The loop on which the constraints vanish that is reached from `guess`, if one is.

    The Levenberg-Marquardt form of Newton's method copes with the redundant equations that
    conserved quantities bring, and picks a nearby member from a family of orbits. It takes at most
    `patience` steps, and ends sooner if a fifth of them fail to halve the error.
    """
    most_nodes, window = NODES_PER_ITERATION * patience, patience // 5
    placed = _place_nodes(stepper, guess, growth, most_nodes)
    if placed is None:
        return None
    nodes, times, limit = placed
    size = np.ptp(guess.states, axis=0).max()
    current = _mismatch(stepper, nodes, times, constraints, limit)
    damping, history = DAMPING, []
    while current is not None:
        check_time()
        error = float(np.linalg.norm(current.values))
        history.append(error)
        stalled = len(history) > window and error > 0.5 * history[-1 - window]
        if error < ROUNDING or stalled or len(history) > patience:
            break
        step = current.step(damping * error**2)
        moved = stepper.graph.on_graph(nodes - step[:-1].reshape(nodes.shape))
        stretched = times * np.exp(-np.clip(step[-1], -0.5, 0.5))
        trial = _mismatch(stepper, moved, stretched, constraints, limit)
        if trial is not None and np.linalg.norm(trial.values) < error:
            nodes, times, current, damping = moved, stretched, trial, damping / EASING
            factor = times[-1] / guess.times[-1]
            if current.size < SHRUNK * size or not PERIOD_FACTORS[0] < factor < PERIOD_FACTORS[1]:
                return None
        elif error < CLOSED:
            break
        else:
            damping *= STIFFENING
    if current is None or current.size < SMALLEST_ORBIT:
        return None
    residual = float(abs(current.values).max())
    tolerance = min(CLOSED * max(1, abs(nodes).max()), CLOSED_FOR_SIZE * current.size)
    return Loop(nodes, times, residual) if residual <= tolerance else None


def _place_nodes(
    stepper: Stepper, guess: Arc, growth: float, most: int
) -> tuple[Floats, Floats, int] | None:
    """Nodes along the guess, their times with the period last, and a step limit per segment."""
    steps = len(guess.times) - 1
    marks = np.linspace(0, steps, np.clip(steps // STEPS_PER_SEGMENT, *FIRST_SEGMENTS) + 1)
    pending = list(np.interp(marks, np.arange(steps + 1), guess.times)[::-1])
    nodes, times, longest = [], [pending.pop()], 0
    while pending:
        check_time()
        u, duration = guess(np.array(times[-1:]))[0], pending[-1] - times[-1]
        reached, _, matrices = stepper.linearise(u, duration, min(MOST_STEPS, 2000 + 20 * steps))
        stretch = abs(products.product(matrices)[: stepper.lift.base]).max()
        if reached[-1] == duration and stretch <= growth:
            nodes.append(u)
            times.append(pending.pop())
            longest = max(longest, len(matrices))
        elif len(times) + len(pending) > most:
            return None
        else:
            pending.append(times[-1] + duration / 2)
    return stepper.graph.on_graph(np.array(nodes)), np.array(times), 3 * longest + 30


@dataclass(frozen=True, eq=False)
class _Mismatch:
    """The shooting equations, linearised in the nodes and in the logarithm of the period."""

    values: Floats
    """The gap after each segment, then the conditions on the first node."""
    segments: Floats
    stretching: Floats
    conditions: Floats
    size: float
    """The loop's extent."""

    def step(self, damping: float) -> Floats:
        m, n, _ = self.segments.shape
        index = np.arange(m * n).reshape(m, n)
        extra = m * n + np.arange(len(self.conditions))
        blocks = [
            np.broadcast_arrays(*block)
            for block in (
                (index[:, :, None], index[:, None, :], self.segments),
                (index, np.roll(index, -1, axis=0), -1.0),
                (index, m * n, self.stretching),
                (extra[:, None], index[0], self.conditions),
            )
        ]
        rows, columns, entries = (
            np.concatenate([a.ravel() for a in part]) for part in zip(*blocks)
        )
        shape = (len(self.values), m * n + 1)
        damping += 1e-14 * max(1.0, abs(self.segments).max(), abs(self.stretching).max()) ** 2
        if m * n > LARGEST_DENSE:
            S = sparse.csc_array((entries, (rows, columns)), shape=shape)
            return spsolve(
                (S.T @ S + damping * sparse.eye_array(shape[1])).tocsc(), S.T @ self.values
            )
        J = np.zeros(shape)
        J[rows, columns] = entries
        normal = J.T @ J + damping * np.eye(shape[1])
        return np.linalg.solve(normal, J.T @ self.values).astype(float)


def _mismatch(
    stepper: Stepper, nodes: Floats, times: Floats, constraints: PolynomialMap, limit: int
) -> _Mismatch | None:
    durations, visited, segments = np.diff(times), [], []
    for u, duration in zip(nodes, durations):
        reached, states, matrices = stepper.linearise(u, duration, limit)
        if reached[-1] != duration:
            return None
        visited.append(states)
        segments.append(products.product(matrices))
    derivatives = np.array(segments)
    slopes = abs(derivatives).max(axis=2)
    if not slopes.max() < 1e12:
        return None
    ends = np.array([states[-1] for states in visited])
    stretching = stepper.field(ends) * durations[:, None]
    clocks = stepper.lift.clocks
    if stepper.system.base_period:  # It fixes both the phase and the period.
        phase, stretching = np.eye(stepper.size)[clocks], 0 * stretching
        in_phase, _ = stepper.system.lift.in_phase(stepper.unscaled(nodes[0]))
        lag = (nodes[0] - stepper.scaled(in_phase))[clocks]
    else:
        velocity = stepper.field(nodes[:1])
        phase, lag = velocity / (np.linalg.norm(velocity) + 1e-300), np.zeros(1)
    # A steep term magnifies the gap in its argument, and would swamp the others. So at each
    # segment's end it is measured in units of its own slope.
    units = np.maximum(slopes, 1)
    units[:, : stepper.lift.base] = 1
    gaps = (ends - np.roll(nodes, -1, axis=0)) / units
    return _Mismatch(
        np.concatenate([gaps.ravel(), constraints(nodes[0]), lag]),
        derivatives / units[:, :, None],
        stretching / units,
        np.concatenate([constraints.jacobian(nodes[0]), phase]) * units[-1],
        float(np.ptp(np.concatenate(visited), axis=0).max()),
    )
