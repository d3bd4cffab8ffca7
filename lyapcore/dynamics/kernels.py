"""Compiled loops: polynomial evaluation, a Taylor integrator, and the iteration of a map.

Polynomials arrive as data, so nothing is compiled per system. Every loop is bounded.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lyapcore.algebra.polynomials import Floats
from lyapcore.checker.terms import FUNCTIONS
from lyapcore.compiled import kernel
from lyapcore.dynamics.events import before_corner, leap

ORDER = 20
STEP_FRACTION = 1e-16 ** (1 / ORDER)
"""The part of the Taylor series' radius of convergence over which it is exact to rounding."""
FAR = 1e9
"""A scaled state beyond this has escaped."""
ROUNDING = 2e-15
"""A step goes so far past a corner, relative to its argument's terms, that the sign changes."""
DRIFT, MOST_HALVINGS = 1e-10, 40
"""A step is halved, at most so many times, while a function ends this far from its graph."""
BLOCK = 64
"""Polynomials are evaluated at so many points together, which lets the loops use vectors."""
_SIN, _COS, _SINH, _COSH, _TANH, _EXP, _LOG, _POWER, _SIGN = map(
    FUNCTIONS.index, ("sin", "cos", "sinh", "cosh", "tanh", "exp", "log", "power", "sign")
)

Summand = tuple[tuple[int, ...], float]
"""The variables that are multiplied together, with repeats, and a coefficient."""


class Tape(NamedTuple):
    """Polynomials as weighted sums of nodes: the variables, then 1, then products of two nodes."""

    factors: NDArray[np.int64]
    starts: NDArray[np.int64]
    nodes: NDArray[np.int64]
    weights: Floats


class Functions(NamedTuple):
    """The coordinates from `first` on are functions of polynomials in the ones before.

    A row of `table` has the function's place in the checker's list, its exponent, and the centre
    and radius of its value. `derivative` gives that of all coordinates by those before `first`.
    """

    first: int
    table: Floats
    arguments: Tape
    derivative: Tape


class Angles(NamedTuple):
    """A map's angles: the places of their sines and cosines, and their frequencies w.

    `winding` takes the products w a to their part in the next ones. `box` unscales the state.
    """

    places: NDArray[np.int64]
    frequencies: Floats
    winding: Floats
    box: Floats


def record(polynomials: Sequence[Sequence[Summand]], size: int) -> Tape:
    """The tape of polynomials in `size` variables, in which each monomial is computed once."""
    place: dict[tuple[int, ...], int] = {(i,): i for i in range(size)} | {(): size}
    factors = []
    terms = [term for polynomial in polynomials for term in polynomial]
    for monomial, _ in terms:
        for end in range(2, len(monomial) + 1):
            if monomial[:end] not in place:
                factors.append((place[monomial[: end - 1]], monomial[end - 1]))
                place[monomial[:end]] = len(place)
    return Tape(
        np.array(factors, dtype=np.int64).reshape(-1, 2),
        np.cumsum([0, *map(len, polynomials)], dtype=np.int64),
        np.array([place[monomial] for monomial, _ in terms], dtype=np.int64),
        np.array([weight for _, weight in terms], dtype=float),
    )


@kernel()
def evaluate(tape: Tape, points: Floats) -> Floats:
    """The value of each polynomial (columns) at each point (rows)."""
    factors, starts, nodes, weights = tape
    count, size = points.shape
    values = np.zeros((count, len(starts) - 1))
    work = np.ones((size + 1 + len(factors) + 1, min(count, BLOCK)))
    total = len(work) - 1
    for first in range(0, count, BLOCK):
        block = min(BLOCK, count - first)
        for p in range(block):
            for i in range(size):
                work[i, p] = points[first + p, i]
        for j in range(len(factors)):
            a, b = factors[j, 0], factors[j, 1]
            for p in range(block):
                work[size + 1 + j, p] = work[a, p] * work[b, p]
        for i in range(len(starts) - 1):
            work[total] = 0
            for j in range(starts[i], starts[i + 1]):
                weight, node = weights[j], nodes[j]
                for p in range(block):
                    work[total, p] += weight * work[node, p]
            for p in range(block):
                values[first + p, i] = work[total, p]
    return values


@kernel(inline="always")
def _multiply(factors: NDArray[np.int64], series: Floats, size: int, k: int) -> None:
    """Order k of each product in a tape, from the series of its `size` variables."""
    for j in range(len(factors)):
        a, b, total = factors[j, 0], factors[j, 1], 0.0
        for m in range(k + 1):
            total += series[a, m] * series[b, k - m]
        series[size + 1 + j, k] = total


@kernel(fastmath={"reassoc", "contract"})
def _expand(tape: Tape, series: Floats, x: Floats, remaining: float) -> float:
    """Fill in the Taylor series at x. The result is a step of at most `remaining`; 0 on escape."""
    factors, starts, nodes, weights = tape
    size = len(x)
    magnitude = 1.0
    for i in range(size):
        if not abs(x[i]) < FAR:
            return 0.0
        series[i, 0] = x[i]
        magnitude = max(magnitude, abs(x[i]))
    series[size, 0] = 1.0
    for k in range(ORDER):
        _multiply(factors, series, size, k)
        for i in range(size):
            total = 0.0
            for j in range(starts[i], starts[i + 1]):
                total += weights[j] * series[nodes[j], k]
            series[i, k + 1] = total / (k + 1)

    # The last two coefficients that do not vanish estimate the radius of convergence.
    h, used = abs(remaining), 0
    for k in range(ORDER, 0, -1):
        norm = 0.0
        for i in range(size):
            norm += abs(series[i, k])
        if not norm < np.inf:
            return 0.0
        if norm > 0:
            h = min(h, STEP_FRACTION * (magnitude / norm) ** (1 / k))
            used += 1
            if used == 2:
                break
    return h if remaining > 0 else -h


@kernel(fastmath={"reassoc", "contract"})
def _move(series: Floats, x: Floats, h: float) -> float:
    """Set x to the series' value at h. The result is its largest entry, or 1."""
    magnitude = 1.0
    for i in range(len(x)):
        total = 0.0
        for k in range(ORDER, -1, -1):
            total = total * h + series[i, k]
        x[i], magnitude = total, max(magnitude, abs(total))
    return magnitude


@kernel()
def _adjusted(functions: Functions, series: Floats, length: int, h: float, most: float) -> float:
    """The step, made to leap a removable singularity, and to end just past the first corner.

    The first `length` series are the state's, and then perhaps those of its derivative, by rows.
    """
    first, table, (factors, starts, nodes, weights), _ = functions
    size = first + len(table)
    work = np.zeros((size + 1 + len(factors), ORDER + 1))
    work[size, 0] = 1.0
    for k in range(ORDER + 1):
        for i in range(size):
            work[i, k] = series[i, k]
        _multiply(factors, work, size, k)
    for j in range(len(table)):
        if table[j, 0] == _POWER and table[j, 1] == -1:
            h = leap(series[:length], first + j, first, size, h, most)
    for j in range(len(table)):
        if table[j, 0] == _SIGN:
            side = table[j, 2] + table[j, 3] * work[first + j, 0]
            g, scale = np.zeros(ORDER + 1), 0.0
            for m in range(starts[j], starts[j + 1]):
                scale += abs(weights[m]) * (1 + abs(work[nodes[m], 0]))
                for k in range(ORDER + 1):
                    g[k] += side * weights[m] * work[nodes[m], k]
            h = before_corner(g, h, ROUNDING * scale)
    return h


@kernel()
def _recompute(functions: Functions, x: Floats) -> float:
    """Work out each function afresh. The result is the largest change in a tanh or an exp."""
    first, table, arguments, _ = functions
    size, change = first + len(table), 0.0
    for j in range(len(table)):
        a, kind = evaluate(arguments, x[:size].reshape(1, size))[0, j], int(table[j, 0])
        if kind in (_SIN, _COS):
            y = np.sin(a) if kind == _SIN else np.cos(a)
        elif kind in (_SINH, _COSH):
            y = np.sinh(a) if kind == _SINH else np.cosh(a)
        elif kind in (_TANH, _EXP):
            y = np.tanh(a) if kind == _TANH else np.exp(a)
            change = max(change, abs((y - table[j, 2]) / table[j, 3] - x[first + j]))
        elif kind in (_LOG, _POWER):
            y = np.log(a) if kind == _LOG else np.power(a, table[j, 1])
        else:
            y = -1.0 if a < 0 else 1.0
        x[first + j] = (y - table[j, 2]) / table[j, 3]
    return change


@kernel()
def recompute_each(functions: Functions, points: Floats) -> None:
    for p in range(len(points)):
        _recompute(functions, points[p])


@kernel()
def _advance(tape: Tape, functions: Functions, series: Floats, x: Floats, most: float) -> float:
    """A step, after which the functions are recomputed, so that none drifts from its graph.

    Where a tanh or an exp is flat to rounding, its series cannot see the bend ahead. A step that
    has run into one is halved.
    """
    h = _expand(tape, series, x, most)
    if h != 0 and len(functions.table):
        h = _adjusted(functions, series, len(x), h, most)
    for attempt in range(MOST_HALVINGS if h != 0 else 0):
        magnitude = _move(series, x, h)
        if _recompute(functions, x) <= DRIFT * magnitude or attempt == MOST_HALVINGS - 1:
            break
        h /= 2
    return h


@kernel()
def march(
    tape: Tape, functions: Functions, start: Floats, duration: float, limit: int, far: float
) -> tuple[Floats, Floats, bool]:
    """Up to `limit` steps: their times, the Taylor series at each, and whether x passed `far`."""
    size, x = len(start), start.copy()
    _recompute(functions, x)
    series = np.zeros((size + 1 + len(tape.factors), ORDER + 1))
    times, pieces = np.empty(limit + 1), np.empty((limit + 1, size, ORDER + 1))
    t, count = 0.0, 0
    while True:
        h = _advance(tape, functions, series, x, duration - t)
        times[count] = t
        for i in range(size):
            for k in range(ORDER + 1):
                pieces[count, i, k] = series[i, k]
            if i < functions.first and abs(series[i, 0]) > far:
                h = 0.0
        if h == 0 or count == limit:
            escaped = h == 0 and t != duration
            return times[: count + 1].copy(), pieces[: count + 1].copy(), escaped
        t = duration if h == duration - t else t + h
        count += 1


@kernel()
def iterate(
    tape: Tape, functions: Functions, angles: Angles, start: Floats, count: int, far: float
) -> Floats:
    """The start and its next `count` images under a map, or those before one passes `far`."""
    places, frequencies, winding, box = angles
    size, x = len(start), start.copy()
    states, phases = np.empty((count + 1, size)), np.empty(len(places))
    for m in range(count + 1):
        _recompute(functions, x)
        for i in range(size):
            if m and not abs(x[i]) <= far:
                return states[:m].copy()
            states[m, i] = x[i]
        for a in range(len(places)):
            s, c = places[a, 0], places[a, 1]
            phases[a] = np.arctan2(box[0, s] + box[1, s] * x[s], box[0, c] + box[1, c] * x[c])
        images = evaluate(tape, x.reshape(1, size))
        for i in range(size):
            x[i] = images[0, i]
        for a in range(len(places)):
            s, c = places[a, 0], places[a, 1]
            phase = frequencies[a] * x[s]
            for b in range(len(places)):
                phase += winding[a, b] * phases[b]
            x[s] = (np.sin(phase) - box[0, s]) / box[1, s]
            x[c] = (np.cos(phase) - box[0, c]) / box[1, c]
    return states


@kernel()
def interpolate(pieces: Floats, which: NDArray[np.int64], offsets: Floats) -> Floats:
    """The states at the given times after the starts of the given steps."""
    states = np.empty((len(which), pieces.shape[1]))
    for p in range(len(which)):
        for i in range(pieces.shape[1]):
            total = pieces[which[p], i, 0]
            if offsets[p] != 0:
                total = 0.0
                for k in range(ORDER, -1, -1):
                    total = total * offsets[p] + pieces[which[p], i, k]
            states[p, i] = total
    return states


@kernel()
def linearise(
    tape: Tape, functions: Functions, start: Floats, duration: float, limit: int
) -> tuple[Floats, Floats, Floats]:
    """Up to `limit` steps with tangent dynamics: times, states, and each step's derivative."""
    n = len(start)
    x = np.zeros(n + n * n)
    series = np.zeros((len(x) + 1 + len(tape.factors), ORDER + 1))
    times, states = np.empty(limit + 1), np.empty((limit + 1, n))
    matrices = np.empty((limit, n, n))
    for i in range(n):
        x[i] = start[i]
    _recompute(functions, x)
    t, count = 0.0, 0
    while True:
        times[count] = t
        for i in range(n):
            states[count, i] = x[i]
            for j in range(n):
                x[n + n * i + j] = 1.0 if i == j else 0.0
        if len(functions.table):
            entries = evaluate(functions.derivative, x[:n].reshape(1, n))
            for i in range(n * n):
                x[n + i] = entries[0, i]
        done = count == limit or t == duration
        h = 0.0 if done else _advance(tape, functions, series, x, duration - t)
        if h == 0:
            return times[: count + 1].copy(), states[: count + 1].copy(), matrices[:count].copy()
        for i in range(n):
            for j in range(n):
                matrices[count, i, j] = x[n + n * i + j]
        t = duration if h == duration - t else t + h
        count += 1
