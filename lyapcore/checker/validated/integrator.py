"""Carry jets along a flow, or through a map, with every error bounded.

The polynomials are carried without their radii. What they miss is an error Q e with |e_i| <= r_i.
The frame Q turns with the flow, so that no box is wrapped around a turned box at each step.
"""

import math

import numpy as np

from lyapcore.checker.validated import matrices
from lyapcore.checker.validated.floats import (
    ONE,
    Ball,
    Floats,
    Integers,
    add,
    compiled,
    flat,
    inner,
    mul,
    over,
    size,
    up,
)
from lyapcore.checker.validated.jets import (
    Algebra,
    blank,
    compose,
    constant,
    convolve,
    disc,
    linear,
    seal,
)
from lyapcore.checker.validated.sliding import slide
from lyapcore.checker.validated.tape import FIRST, LINEAR, PRODUCT, ZERO, Tape

ORDER = 14
"""Of the remainder in time."""
ROWS = ORDER + 1
"""Row ROWS * node + k of a workspace holds a node's Taylor coefficient of order k in time."""
VOLUME_SLACK, MOST_SLACK = 2.0**14, 2.0**-16
"""Later steps hardly magnify the volume's errors. So it may drop terms that are so many times
larger than the others may, up to this size."""
MOST_RETRIES = 60
"""For one step. Each shortens it."""


@compiled
def advance(
    tape: Tape,
    ring: Algebra,
    balls: Algebra,
    start: Floats,
    duration: float,
    tolerance: float,
    stride: float,
    slides: bool,
    most_steps: int,
) -> tuple[Floats, int]:
    """Where the states in `start` are after that time, and how many steps were tried.

    Both have a row for each entry of the state: a polynomial's coefficients, and a radius. A
    failure gives radii of NaN. `balls` is the algebra of degree 0. A step has a remainder below
    `tolerance`, and spans at most `stride` times the fastest time scale. If it `slides`, only the
    start at u = 0 is followed for just that time, and the state's own time tells of the others.
    """
    N, M = len(start), len(ring.powers)
    J, K = _workspace(tape, ring), _workspace(tape, balls)
    state, Q, r = start.copy(), matrices.identity(N), start[:, M].copy()
    remaining, guess, steps = duration, duration, 0
    while remaining > 0 and steps < most_steps:
        for i in range(N):
            row = (FIRST + i) * ROWS
            for m in range(M + 1):
                J[row, m] = state[i, m] if m < M else 0.0
            seal(J, ring, row, ring.degree)
        error = matrices.spread(Q, r)
        if tape.discrete:
            h, tries, V = 1.0, 1, _iterate(tape, ring, balls, J, K, error, state)
        else:
            h, guess, tries, V = _step(
                tape, ring, balls, J, K, error, state, remaining, guess, tolerance, stride, slides
            )
        remaining, steps = remaining - h, steps + tries
        Q, r = _carry(V, Q, r, state[:, M].copy(), tape.dimension)
        if not (r.sum() < 1 and _extent(state, tape.dimension) < 1):
            return state * math.nan, steps
    error = matrices.spread(Q, r)
    for i in range(N):
        state[i, M] = error[i] if remaining == 0 else math.nan
    return state, steps


@inner
def _extent(state: Floats, n: int) -> float:
    """About how far the own variables vary. A flight that spreads over the box is given up."""
    total = 0.0
    for i in range(n):
        for m in range(1, state.shape[1]):
            total += abs(state[i, m])
    return total


@inner
def _workspace(tape: Tape, ring: Algebra) -> Floats:
    """Rows for each node, and spare ones at the end. The two constants are set."""
    J = blank((len(tape.nodes) + 1) * ROWS, ring)
    for row in range(FIRST * ROWS):
        constant(J, ring, row, (1.0 if row == ROWS else 0.0, 0.0))
    return J


@inner
def _evaluate(tape: Tape, ring: Algebra, J: Floats, nodes: Integers, k: int, degree: int) -> None:
    """The coefficients of order k of some nodes, cut off past that degree."""
    spare = len(J) - ROWS
    for node in nodes:
        operation, y = tape.nodes[node, 0], node * ROWS
        a, b = tape.nodes[node, 1] * ROWS, tape.nodes[node, 2] * ROWS
        if operation == LINEAR:
            factor = tape.factors[node, 0], tape.factors[node, 1]
            linear(J, ring, y + k, factor, a + k, b + k, degree)
        elif operation == PRODUCT:
            convolve(J, ring, y + k, a, b + k, k + 1, 0, degree)
        elif k == 0:
            compose(J, ring, y, operation, a, spare)
        else:  # y' = b a'
            convolve(J, ring, spare, a + 1, b + k - 1, k, 1, degree)
            linear(J, ring, y + k, over(ONE, k), spare, ZERO, degree)


@inner
def _series(
    tape: Tape, ring: Algebra, J: Floats, first: Integers, order: int, h: float, negligible: float
) -> None:
    """The state's coefficients up to that order. Those of order 0 are found for `first` nodes.

    High orders are small, and keep fewer terms. So does any order whose high terms would add a
    `negligible` amount to a step of length h.
    """
    degree, slack = ring.degree, VOLUME_SLACK
    if negligible * slack > MOST_SLACK:
        slack = max(MOST_SLACK / negligible, 1.0)
    for k in range(order):
        if k == 0:
            _evaluate(tape, ring, J, first, 0, degree)
        else:
            negligible /= h
            degree = _degree_needed(tape, ring, J, k, negligible)
            _evaluate(tape, ring, J, tape.for_motion, k, degree)
            coarser = _degree_needed(tape, ring, J, k, negligible * slack)
            _evaluate(tape, ring, J, tape.for_volume, k, coarser)
        for i, side in enumerate(tape.sides):
            row = (FIRST + i) * ROWS + k + 1
            linear(J, ring, row, over(ONE, k + 1), side * ROWS + k, ZERO, degree)


@flat
def _most_degree(ring: Algebra, k: int) -> int:
    return ring.degree - ring.degree * k // ORDER


@flat
def _degree_needed(tape: Tape, ring: Algebra, J: Floats, k: int, negligible: float) -> int:
    """One more than matters in the own variables' rows of order k, since products raise it."""
    for degree in range(_most_degree(ring, k), 0, -1):
        terms = 0.0  # Of degree - 1 and above.
        for i in range(tape.dimension):
            terms += J[(FIRST + i) * ROWS + k, len(ring.powers) + degree]
        if not terms < negligible:
            return degree
    return 0


@inner
def _jacobian(tape: Tape, balls: Algebra, K: Floats, h: Ball) -> Floats:
    N = len(tape.sides)
    A = np.empty((N, N, 2))
    for i in range(N):
        for j in range(N):
            A[i, j, 0], A[i, j, 1] = mul(disc(K, balls, tape.jacobian[i, j] * ROWS), h)
    return A


@inner
def _iterate(
    tape: Tape, ring: Algebra, balls: Algebra, J: Floats, K: Floats, error: Floats, state: Floats
) -> Floats:
    """Put the polynomials' image in `state`, and return the Jacobian between them and the truth."""
    M = len(ring.powers)
    for i in range(len(state)):
        row = (FIRST + i) * ROWS
        constant(K, balls, row, add(disc(J, ring, row), (0.0, error[i])))
    _evaluate(tape, balls, K, tape.for_all, 0, 0)
    _evaluate(tape, ring, J, tape.for_sides, 0, ring.degree)
    for i, side in enumerate(tape.sides):
        for m in range(M + 1):
            state[i, m] = J[side * ROWS, m]
        if not size(disc(K, balls, side * ROWS)) < math.inf:
            state[i, M] = math.nan
    return _jacobian(tape, balls, K, ONE)


@inner
def _step(
    tape: Tape,
    ring: Algebra,
    balls: Algebra,
    J: Floats,
    K: Floats,
    error: Floats,
    state: Floats,
    remaining: float,
    h: float,
    tolerance: float,
    stride: float,
    slides: bool,
) -> tuple[float, float, int, Floats]:
    """Put in `state` the polynomials a step later.

    Return the step's length, a guess of the next one's, the tries, and the step's Jacobian.
    A tube is guessed around the series. If the remainder and the carried error, both bounded on
    the tube, cannot use up its margin, then no solution is the first to leave it.
    """
    N, M, spare = len(state), len(ring.powers), len(J) - ROWS
    length = spare + 2
    _series(tape, ring, J, tape.for_sides, ORDER - 1, min(h, remaining), tolerance)
    margin, remainder = np.empty(N), np.empty(N)
    for tries in range(1, MOST_RETRIES):
        h = remaining - (remaining - min(h, remaining))  # So that remaining - h is exact.
        constant(J, ring, length, (h, 0.0))
        if slides:
            slide(tape, ring, J, ROWS, length)
        H = disc(J, ring, length)
        for i in range(N):
            row, tube = (FIRST + i) * ROWS, (0.0, 0.0)
            for k in range(ORDER - 1, -1, -1):
                tube = add(mul(tube, (h / 2, up(h / 2 + H[1]))), disc(J, ring, row + k))
            margin[i] = tube[1] / 64 + 4 * error.max() + 2 * tolerance
            constant(K, balls, row, (tube[0], up(tube[1] + margin[i])))
        _series(tape, balls, K, tape.for_all, ORDER, h, 0.0)
        for i in range(N):
            remainder[i] = size(disc(K, balls, (FIRST + i) * ROWS + ORDER))
            for _ in range(ORDER):
                remainder[i] = up(remainder[i] * size(H))
        A = _jacobian(tape, balls, K, H)
        if remainder.sum() <= tolerance and _pace(A) <= stride:
            V, throughout = matrices.exponential(A)
            carried, inside = matrices.spread(throughout, error), h > 0
            for i in range(N):
                inside = inside and up(carried[i] + remainder[i]) < margin[i]
            if inside:
                for i in range(N):
                    _sum_series(ring, J, spare, (FIRST + i) * ROWS, length, slides)
                    for m in range(M):
                        state[i, m] = J[spare, m]
                    state[i, M] = up(J[spare, M] + remainder[i])
                return h, h * _stretching(remainder.sum() / tolerance, _pace(A) / stride), tries, V
            h *= 0.5
        else:
            h *= _stretching(remainder.sum() / tolerance, _pace(A) / stride)
    state[0, M] = math.nan
    return remaining, remaining, MOST_RETRIES, matrices.identity(N)


@flat
def _sum_series(ring: Algebra, J: Floats, out: int, first: int, length: int, slides: bool) -> None:
    """By Horner's rule, at the time in row `length`. It uses the row after `out`."""
    constant(J, ring, out, (0.0, 0.0))
    for k in range(ORDER - 1, -1, -1):
        degree = _most_degree(ring, max(k - 1, 0))
        if slides:
            convolve(J, ring, out + 1, out, length, 1, 0, degree)
            linear(J, ring, out, ONE, out + 1, first + k, degree)
        else:
            linear(J, ring, out, (J[length, 0], 0.0), out, first + k, degree)


@inner
def _stretching(remainder: float, pace: float) -> float:
    """By how much to change a step that used these shares of what is allowed, or NaN."""
    if not (remainder < 1e6 and pace < 4):
        return 0.4
    root = math.sqrt(math.sqrt(math.sqrt(math.sqrt(remainder))))  # Nearly that of order ORDER.
    return 0.88 / max(root, pace, 0.6)


@inner
def _pace(A: Floats) -> float:
    """About the size of the largest eigenvalue, whatever the units of the variables."""
    largest = 0.0
    for i in range(len(A)):
        total = 0.0
        for j in range(len(A)):
            total += size((A[i, j, 0], A[i, j, 1])) * size((A[j, i, 0], A[j, i, 1]))
        largest = max(largest, total)
    return math.sqrt(largest)


@inner
def _carry(V: Floats, Q: Floats, r: Floats, fresh: Floats, n: int) -> tuple[Floats, Floats]:
    """A frame and radii that hold V Q e + d, for all |e| <= r and |d| <= fresh."""
    N, carried = len(r), matrices.product(V, Q)
    weighted = np.zeros((N, N, 2))
    for i in range(n):
        for j in range(n):  # Axes that often swapped places would wrap each other in turn.
            weighted[i, j, 0] = carried[i, j, 0] * (r[j] + fresh[j]) / 8**j
    rows, turned = matrices.frame(weighted, n), np.zeros((N, N, 2))
    for i in range(N):
        for j in range(N):
            turned[i, j, 0] = rows[j, i]
    back = matrices.inverse(turned, rows)
    radii, added = matrices.spread(matrices.product(back, carried), r), matrices.spread(back, fresh)
    for i in range(N):
        radii[i] = up(radii[i] + added[i])
    return turned, radii
