"""Small matrices of balls. The last axis of such an array holds a midpoint and a radius."""

import math

import numpy as np

from lyapcore.checker.validated.floats import (
    EPS,
    Floats,
    inner,
    mul,
    over,
    reciprocal,
    size,
    up,
)

MOST_TERMS = 40
"""In the series of an exponential. A step that needs more is too long."""
MOST_SQUARINGS = 16
"""Each halves the excess of a bound on a singular value."""


@inner
def identity(n: int) -> Floats:
    I = np.zeros((n, n, 2))
    for i in range(n):
        I[i, i, 0] = 1
    return I


@inner
def product(A: Floats, B: Floats) -> Floats:
    rows, shared, columns = A.shape[0], A.shape[1], B.shape[1]
    C = np.empty((rows, columns, 2))
    for i in range(rows):
        for j in range(columns):
            m = r = 0.0
            for k in range(shared):
                a, b = A[i, k, 0], B[k, j, 0]
                m += a * b
                r += abs(a) * B[k, j, 1] + A[i, k, 1] * (abs(b) + B[k, j, 1])
                r += shared * EPS * abs(a * b)
            C[i, j, 0], C[i, j, 1] = m, up(r)
    return C


@inner
def spread(A: Floats, radii: Floats) -> Floats:
    """The most that each entry of A x can be, if no entry of x exceeds its radius."""
    found = np.zeros(len(A))
    for i in range(len(A)):
        for j in range(len(radii)):
            found[i] += size((A[i, j, 0], A[i, j, 1])) * radii[j]
        found[i] = up(found[i])
    return found


@inner
def row_norm(A: Floats) -> float:
    """At least the largest sum of sizes in a row."""
    largest = 0.0
    for total in spread(A, np.ones(A.shape[1])):
        if not total <= largest and largest == largest:  # NaN stays.
            largest = total
    return largest


@inner
def inverse(A: Floats, guess: Floats) -> Floats:
    """With E = X A - I for the guess X, the inverse is within |X| |E| / (1 - |E|) of X."""
    n, X = len(A), np.zeros(A.shape)
    for i in range(n):
        for j in range(n):
            X[i, j, 0] = guess[i, j]
    E = product(X, A)
    for i in range(n):
        E[i, i, 0] -= 1  # Exact, unless the test below fails.
    error = row_norm(E)
    radius = up(2 * row_norm(X) * error) if error < 0.25 else math.nan
    for i in range(n):
        for j in range(n):
            X[i, j, 1] = radius
    return X


@inner
def exponential(A: Floats) -> tuple[Floats, Floats]:
    """Balls around Y(1), and around Y(s) for all s in [0, 1], if Y' = A(s) Y and Y(0) = I.

    Term k of the Peano-Baker series is s^k / k! times an average of products of k matrices of A.
    """
    n, norm = len(A), row_norm(A)
    term, at_end, throughout, rest = identity(n), identity(n), identity(n), math.nan
    for k in range(1, MOST_TERMS):
        term = product(A, term)
        for i in range(n):
            for j in range(n):
                m, r = over((term[i, j, 0], term[i, j, 1]), k)
                term[i, j, 0], term[i, j, 1] = m, r
                at_end[i, j, 0] += m
                at_end[i, j, 1] = up(at_end[i, j, 1] + r + EPS * abs(at_end[i, j, 0]))
                throughout[i, j, 1] = up(throughout[i, j, 1] + abs(m) + r)
        # From here on, each term is at most half the one before.
        if 2 * norm <= k + 1 and row_norm(term) < 2.0**-20:
            rest = row_norm(term)
            break
    for i in range(n):
        for j in range(n):
            at_end[i, j, 1] = up(at_end[i, j, 1] + rest)
            throughout[i, j, 1] = up(throughout[i, j, 1] + rest)
    return at_end, throughout


@inner
def stretch(A: Floats) -> float:
    """At least the largest singular value of each matrix in the ball."""
    if len(A) != 2:
        return _stretch_by_squaring(A)
    a, b = (A[0, 0, 0], A[0, 0, 1]), (A[0, 1, 0], A[0, 1, 1])
    c, d = (A[1, 0, 0], A[1, 0, 1]), (A[1, 1, 0], A[1, 1, 1])
    # The first is sharp for a rotation, and the second where one entry dominates.
    first = up(
        _stretch_in_plane(a[0], b[0], c[0], d[0]) + _stretch_in_plane(a[1], b[1], c[1], d[1])
    )
    second = _stretch_in_plane(size(a), size(b), size(c), size(d))
    return first if first < second else second


@inner
def _stretch_in_plane(a: float, b: float, c: float, d: float) -> float:
    turning, shearing = up((a + d) ** 2 + (b - c) ** 2), up((a - d) ** 2 + (b + c) ** 2)
    return up((math.sqrt(turning) + math.sqrt(shearing)) / 2)


@inner
def _stretch_by_squaring(A: Floats) -> float:
    """For any t > 0, the largest eigenvalue of S = A'A is t times the root of that of (S / t)^2.

    With t at least the trace, the latter is at most 1, so one may stop at any point.
    """
    n, transpose = len(A), np.empty(A.shape)
    for i in range(n):
        for j in range(n):
            transpose[j, i, 0], transpose[j, i, 1] = A[i, j, 0], A[i, j, 1]
    S, bound = product(transpose, A), 1.0
    for squarings in range(MOST_SQUARINGS):
        trace = 0.0
        for i in range(n):
            trace += size((S[i, i, 0], S[i, i, 1]))
        root = trace = up(trace)
        for _ in range(squarings + 1):
            root = up(math.sqrt(root))
        if squarings and not trace < 1 - 1e-6 * 2**squarings:
            break
        bound = up(bound * root)
        for i in range(n):
            for j in range(n):
                S[i, j, 0], S[i, j, 1] = mul((S[i, j, 0], S[i, j, 1]), reciprocal((trace, 0.0)))
        S = product(S, S)
    return bound


@inner
def frame(A: Floats, n: int) -> Floats:
    """Nearly orthonormal rows: first along the longest of the first n columns of A, and so on.

    Only the first n coordinates are turned. No proof depends on how well this is done.
    """
    rows, candidates, scale = np.zeros((len(A), len(A))), np.zeros((2 * n, n)), 1e-100
    for i in range(n):
        for j in range(n):
            candidates[j, i] = A[i, j, 0]
            scale = max(scale, abs(A[i, j, 0]))
    for i in range(len(A)):
        if i < n:
            candidates[n + i, i] = 1e-9 * scale  # In case the columns do not span.
        else:
            rows[i, i] = 1
    for row in range(n):
        best, longest = 0, 0.0
        for c in range(2 * n):
            length = 0.0
            for i in range(n):
                length += candidates[c, i] * candidates[c, i]
            if length > longest:
                best, longest = c, length
        for i in range(n):
            rows[row, i] = candidates[best, i] / math.sqrt(longest)
        for c in range(2 * n):
            along = 0.0
            for i in range(n):
                along += candidates[c, i] * rows[row, i]
            for i in range(n):
                candidates[c, i] -= along * rows[row, i]
    return rows
