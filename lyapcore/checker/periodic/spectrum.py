"""From balls around the legs' Jacobians to intervals around the sums of exponents."""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate, combinations

import numpy as np
from flint import acb, acb_poly, arb, arb_mat

from lyapcore.checker.budget import STEP, spend
from lyapcore.checker.claim import float_above
from lyapcore.checker.periodic.space import State, demand, middle

Interval = tuple[float, float]
MOST_FOR_COMPOUNDS = 8
"""With more variables there are too many minors, and the smallest exponents may be vague."""
LAPS = 3
"""Of QR iteration, for bases that turn with the orbit. No proof depends on how well they do."""
MOST_SWEEPS = 600
"""Of the search for roots, which gains about a bit a sweep on all copies of a multiple root."""


def ends(x: arb) -> Interval:
    """Floats on either side of a ball."""
    low, high = float(x.lower()), float(x.upper())
    demand(math.isfinite(low) and math.isfinite(high), "a number is out of range")
    return (
        low if low <= x else math.nextafter(low, -math.inf),
        high if high >= x else math.nextafter(high, math.inf),
    )


def across(jacobians: Sequence[arb_mat], velocities: Sequence[State]) -> list[arb_mat]:
    """What the legs do to vectors, up to multiples of the velocity f at each node.

    There a vector is slid along f until its entry on the fastest axis is 0, and that is dropped.
    """
    n, pads, slides = len(velocities[0]), [], []
    for f in velocities:
        axis = max(range(n), key=lambda i: f[i].abs_lower())
        demand(abs(f[axis]) > 0, "it may be at rest")
        others = [i for i in range(n) if i != axis]
        pads.append(arb_mat(n, n - 1, [int(i == j) for i in range(n) for j in others]))
        slides.append(pads[-1].transpose())
        for row, i in enumerate(others):
            slides[-1][row, axis] = -f[i] / f[axis]
    return [slide * A * pad for slide, A, pad in zip([*slides[1:], slides[0]], jacobians, pads)]


def characteristic(matrices: Sequence[arb_mat]) -> list[arb]:
    """The coefficients, highest power first, for the product with the first matrix acting first.

    Each is the trace of a product of compounds, which keeps the digits of the small ones.
    """
    if not (n := matrices[0].nrows()):
        return [arb(1)]
    if len(matrices) == 1 or n > MOST_FOR_COMPOUNDS:
        spend(100 * n**3 * (n + len(matrices)))
        return _product(matrices).charpoly().coeffs()[::-1]
    spend(len(matrices) * math.comb(2 * n, n) * n * STEP)
    by_order = zip(*map(_compounds, _triangular(matrices)))
    return [arb(1), *((-1) ** k * _product(C).trace() for k, C in enumerate(by_order, 1))]


def _triangular(matrices: Sequence[arb_mat]) -> list[arb_mat]:
    """The same maps in bases that make them nearly triangular, so that products hardly cancel."""
    middles, Q, bases = [*map(middle, matrices)], np.eye(matrices[0].nrows()), []
    for A in middles * LAPS:
        bases.append(Q)
        Q = np.linalg.qr(A @ Q)[0]
    frames = [arb_mat(Q.tolist()) for Q in bases[-len(matrices) :]]
    return [b.solve(A * a) for a, A, b in zip(frames, matrices, [*frames[1:], frames[0]])]


def _product(matrices: Sequence[arb_mat]) -> arb_mat:
    """By halves, since the overestimate grows with each product that a ball passes through."""
    half = len(matrices) // 2
    return _product(matrices[half:]) * _product(matrices[:half]) if half else matrices[0]


def _compounds(A: arb_mat) -> list[arb_mat]:
    """The matrices of minors of each order, by Laplace's expansion along the first row."""
    n, entries, found = A.nrows(), A.tolist(), []
    minors: dict[tuple[tuple[int, ...], ...], arb] = {((), ()): arb(1)}
    for k in range(1, n + 1):
        subsets = list(combinations(range(n), k))
        for rows in subsets:
            for columns in subsets:
                total = arb(0)
                for place, j in enumerate(columns):
                    others = columns[:place] + columns[place + 1 :]
                    term = entries[rows[0]][j] * minors[rows[1:], others]
                    total = total - term if place % 2 else total + term
                minors[rows, columns] = total
        found.append(arb_mat([[minors[rows, columns] for columns in subsets] for rows in subsets]))
    return found


def without_one(p: list[arb]) -> list[arb]:
    """p / (x - 1), if p(1) = 0. Each coefficient is summed from the end that loses less."""
    from_top, from_bottom = accumulate(p[:-1]), [*accumulate(-c for c in p[:0:-1])][::-1]
    return [min(a, b, key=arb.rad) for a, b in zip(from_top, from_bottom)]


def exponents(p: list[arb], period: arb | None) -> list[Interval]:
    """For each root of the monic p, log |root| / period; or without a period, its real part."""
    if len(p) == 1 or p[-1].is_zero():
        zero = (0.0, 0.0) if period is None else (-math.inf, -math.inf)
        return [*exponents(p[:-1], period), zero] if len(p) > 1 else []
    spans = []
    for centre, radius in _discs(p):
        if period is None:
            spans.append(ends(centre.real + arb(0, radius)))
        else:
            least, most = (abs(centre) - radius).lower(), (abs(centre) + radius).upper()
            low = ends(least.log() / period)[0] if least > 0 else -math.inf
            spans.append((low, ends(most.log() / period)[1]))
    # Discs that overlap share their roots, in some order.
    groups: list[tuple[float, float, int]] = []
    for low, high in sorted(spans):
        count = 1
        if groups and low <= groups[-1][1]:
            low, top, before = groups.pop()
            high, count = max(high, top), before + 1
        groups.append((low, high, count))
    return [(low, high) for low, high, count in groups for _ in range(count)]


def _discs(p: list[arb]) -> list[tuple[acb, arb]]:
    """Gershgorin's discs for diag(z) - w 1', whose characteristic polynomial is p.

    Here w_i = p(z_i) / prod(z_i - z_j), for any distinct z. Weierstrass's iteration improves them.
    """
    demand(all(c.is_finite() for c in p), "its multipliers cannot be enclosed")
    n, polynomial, z = len(p) - 1, acb_poly(p[::-1]), _guesses(p)

    def w(i: int) -> acb:
        spend(n * STEP)
        return polynomial(z[i]) / math.prod(z[i] - z[j] for j in range(n) if j != i)

    for _ in range(MOST_SWEEPS):
        moved = False
        for i in range(n):
            if abs(step := w(i)) > 0:
                z[i], moved = (z[i] - step.mid()).mid(), True
        if not moved:
            break
    discs = [(z[i], n * w(i).abs_upper()) for i in range(n)]
    demand(all(radius.is_finite() for _, radius in discs), "its multipliers cannot be enclosed")
    return discs


def _guesses(p: list[arb]) -> list[acb]:
    """Points whose sizes are the slopes of p's Newton polygon, in scattered directions."""
    spend(len(p) ** 3 * 100)
    logs = {k: float(c.abs_upper().log()) for k, c in enumerate(p) if not c.is_zero()}
    guesses = []
    for k in range(1, len(p)):
        before, after = [i for i in logs if i < k], [j for j in logs if j >= k]
        slope = min(max((logs[j] - logs[i]) / (j - i) for j in after) for i in before)
        guesses.append(acb(slope, 2.4 * k).exp().mid())
    return guesses


def sums_of(spans: list[Interval], total: Interval) -> dict[int, Interval]:
    """Around each M_k, from intervals around the exponents and around their total."""
    n, (least, most) = len(spans), map(_exact, total)
    lows, highs = (sorted(map(_exact, side), reverse=True) for side in zip(*spans))
    sums = {}
    for k in range(1, n + 1):
        low, high = sum(lows[:k]), sum(highs[:k])
        if least > -math.inf:  # The k largest are at least average, and the rest make up the total.
            low = max(low, least * k / n, least - sum(highs[k:]))
            high = min(high, most - sum(lows[k:]))
        sums[k] = 0.0 - _above(-low), _above(high)
    return sums


def least_dimension(sums: dict[int, Interval]) -> float:
    """The Kaplan-Yorke dimension rises with each M_k, so their lower ends bound it below."""
    k = max((k for k, (low, _) in sums.items() if low >= 0), default=0)
    if k in (0, len(sums)) or sums[k + 1][0] == -math.inf:
        return float(k)
    this, following = Fraction(sums[k][0]), Fraction(sums[k + 1][0])
    return -float_above(-k - this / (this - following))


def _exact(x: float) -> Fraction | float:
    return Fraction(x) if math.isfinite(x) else x


def _above(x: Fraction | float) -> float:
    return x if isinstance(x, float) else float_above(Fraction(x))
