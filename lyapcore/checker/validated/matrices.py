"""Small matrices of balls. The last axis of such an array holds a midpoint and a radius."""

import math

import numpy as np

from lyapcore.checker.validated.floats import EPS, Floats, inner, over, size, up

MOST_TERMS = 40
"""In the series of an exponential. A step that needs more is too long."""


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
    n, middle, sizes, blur = len(A), np.zeros(A.shape), np.zeros(A.shape), 0.0
    for i in range(n):
        for j in range(n):
            middle[i, j, 0], sizes[i, j, 0] = A[i, j, 0], size((A[i, j, 0], A[i, j, 1]))
            blur += A[i, j, 1] * A[i, j, 1]
    # The first is sharp for a rotation, and the second where one entry dominates.
    first, second = up(_stretch_at(middle) + math.sqrt(up(blur))), _stretch_at(sizes)
    return first if first < second else second


@inner
def _stretch_at(A: Floats) -> float:
    """No eigenvalue of S lies further from their mean than sqrt((n - 1)/n) |S - mean I|_F.

    That is sharp for n = 2. For larger n, squaring S first makes it nearly so.
    """
    n, transpose, squarings = len(A), np.empty(A.shape), 0 if len(A) <= 2 else 2
    for i in range(n):
        for j in range(n):
            transpose[i, j, 0], transpose[i, j, 1] = A[j, i, 0], A[j, i, 1]
    S, mean, scatter = product(transpose, A), 0.0, 0.0
    for _ in range(squarings):
        S = product(S, S)
    for i in range(n):
        mean += size((S[i, i, 0], S[i, i, 1])) / n
    for i in range(n):
        for j in range(n):  # The distance from any multiple of I is at least that from the mean's.
            entry = abs(S[i, j, 0] - (mean if i == j else 0.0)) + S[i, j, 1]
            scatter += entry * entry
    largest = up(mean + math.sqrt(up(scatter * (n - 1) / n)))
    for _ in range(squarings + 1):
        largest = up(math.sqrt(largest))
    return largest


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
