"""Find a gauge on a graph of cells: first a norm for each cell, then the least rate and potentials.

With the norms fixed, each edge has a cost (the logarithm of its gain) and a price (its time). The
least rate is the largest ratio of cost to price around a cycle. A dimension is found likewise.
"""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from flint import fmpq
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from lyapcore.algebra.polynomials import Floats, Indices, rational
from lyapcore.checker.cells import POTENTIAL_UNIT
from lyapcore.checker.validated.floats import flat
from lyapcore.checker.validated.gauges import Graph, compounds, log_gains, surplus
from lyapcore.checker.validated.patches import TIME
from lyapcore.compiled import kernel
from lyapcore.progress import check_time

FEWEST_PULLBACKS, SPARE_PULLBACKS = 8, 100_000
"""A norm is pulled back until it has forgotten where it began: soon under chaos, and slowly at a
focus. So small covers get more pullbacks, shared among their cells."""
LAG = 0.3
"""The share of its old norm that a cell keeps each time. Otherwise norms at a focus spin."""
NORM_UNIT = 2.0**18
"""Norms are rounded to whole multiples of its reciprocal."""
BLUR, DISCORD, LEAST_BLUR = 0.7, 0.2, 1e-7
"""The round part of a norm: relative to the Jacobian's uncertainty, relative to how much the next
cells' norms differ, and at least."""
GREED = 10
"""In a norm, an edge counts less by the factor e for each 1 / GREED of slack that it has."""
FALL = 0.3
"""A rate is first sought from so far below the last one, relative to its size."""
SPARE = 2.0**-26
"""Added to each edge's cost, to pay for rounding the potentials."""
MOST_SWEEPS = 2000


@dataclass(frozen=True)
class Ratio:
    """The largest ratio around a cycle, a little raised; that cycle; and its potentials."""

    value: float
    cycle: Indices
    potential: Floats
    cost: Floats
    price: Floats


@dataclass(frozen=True)
class Gauge:
    """Volumes of this order grow at this rate at most. `ratio` gave one of the two."""

    order: fmpq
    rate: float
    norms: dict[int, Floats]
    ratio: Ratio

    @property
    def data(self) -> dict[str, object]:
        """As a certificate has it."""
        potential = np.rint(self.ratio.potential / POTENTIAL_UNIT).astype(np.int64)
        norms = [L.astype(np.int64).ravel().tolist() for _, L in sorted(self.norms.items())]
        rate = rational(self.rate)
        return {"order": self.order, "rate": rate, "norms": norms, "potential": potential.tolist()}


class Scales:
    """The gauges of one graph. `step` is the fineness to which ratios are wanted."""

    def __init__(self, graph: Graph, guesses: dict[int, float]) -> None:
        self.graph, (self.count, self.d) = graph, graph.cells.place.shape
        self._first = np.searchsorted(graph.tails, np.arange(self.count + 1))
        self._time, self._guesses = graph.images.value[:, TIME], guesses
        self._norms: dict[int, tuple[Floats, Floats]] = {}
        self._sums: dict[int, Gauge] = {}

    def sum(self, k: int, step: float) -> Gauge:
        """The gauge of whole order k. Its rate is an estimate until it has been `confirmed`."""
        if k not in self._sums:
            rate, first = self._guesses.get(k, 0.0), None
            for _ in range(2):  # The first try shows which edges matter, and about what rate.
                norms = self._weighed(k, first) if k < self.d else (np.zeros(0), np.zeros(1))
                cost = self._surplus(k, rate) + norms[1]
                ratio = self._ratio(cost, self._time[self.graph.tails], step, -FALL * abs(rate))
                if not len(ratio.cycle):
                    ratio = self._ratio(
                        cost, ratio.price, step, (cost / ratio.price).min(initial=0) - step
                    )
                rate += ratio.value
                if not first or k == self.d or rate < self._sums[k].rate:
                    self._norms[k], first = norms, ratio
                    self._sums[k] = Gauge(fmpq(k), rate, self._norms_of(k), ratio)
                if not np.isfinite(rate):
                    return self._sums[k]
            self._guesses[k] = self._sums[k].rate
        return self._sums[k]

    def confirmed(self, gauge: Gauge, step: float) -> Gauge:
        """The gauge, with a rate that holds however the time varies within a cell."""
        if gauge.order.q > 1:
            return gauge  # A dimension does not rest on the time.
        least = (self._time - self.graph.images.reach[:, TIME])[self.graph.tails]
        ratio = self._ratio(self._cost(int(gauge.order), gauge.rate), least, step, start=0.0)
        return replace(gauge, rate=gauge.rate + ratio.value, ratio=ratio)

    def dimension(self, k: int, step: float, rate_step: float) -> Gauge | None:
        """The gauge of least order, from k to k + 1, whose volumes shrink; if there is one."""
        for j in (k, k + 1):
            if j < self.d:
                self.sum(j, rate_step)
        growth, rate = self._cost(k, 0.0), -SPARE / 8 / self._time.max()
        ratio = self._ratio(growth, growth - self._cost(k + 1, 0.0), step, start=step, most=1.0)
        if not ratio.value < 1:
            return None
        order = k + rational(Fraction(ratio.value))
        return Gauge(order, rate, self._norms_of(k, k + 1), ratio)

    def critical(self, ratio: Ratio, gap: float) -> Indices:
        """The cells on cycles whose ratio is within about `gap` of the largest."""
        tails, heads = self.graph.tails, self.graph.heads
        per_time = ratio.price[ratio.cycle].sum() / self._time[tails[ratio.cycle]].sum()
        near = self._slack(ratio) <= gap * per_time * self._time[tails]
        near[ratio.cycle] = True
        tails, heads = tails[near], heads[near]
        links = csr_array((np.ones(len(tails), bool), (tails, heads)), shape=(self.count,) * 2)
        part = connected_components(links, connection="strong")[1]
        return np.unique(tails[part[tails] == part[heads]])

    def _slack(self, ratio: Ratio) -> Floats:
        V = ratio.potential
        return V[self.graph.tails] - V[self.graph.heads] - ratio.cost + ratio.value * ratio.price

    def _norms_of(self, *orders: int) -> dict[int, Floats]:
        return {k: self._norms[k][0] for k in orders if k < self.d}

    def _surplus(self, k: int, rate: float) -> Floats:
        return surplus(self.graph.images, float(k == self.d), rate)[self.graph.tails] + SPARE

    def _cost(self, k: int, rate: float) -> Floats:
        return self._surplus(k, rate) + (self._norms[k][1] if k < self.d else 0)

    def _weighed(self, k: int, before: Ratio | None) -> tuple[Floats, Floats]:
        """Each cell's norm, and each edge's gain.

        A cell measures a vector by what becomes of it, on average over the next cells; those that
        lead to the most growth count most. Such a norm is blind to the stable directions, so a
        round one is added, about as large as what is uncertain in the rest.
        """
        check_time()
        balls, tails = compounds(self.graph, k), self.graph.tails
        weights = (
            np.exp(-GREED * self._slack(before).clip(0, 10)) if before else np.ones(len(tails))
        )
        weights /= np.bincount(tails, weights)[tails]
        times = min(FEWEST_PULLBACKS + SPARE_PULLBACKS // self.count, 500)
        P = _pulled_back(balls, self._first, self.graph.heads, weights, times)
        values, vectors = np.linalg.eigh(P)
        L = np.rint(NORM_UNIT * np.sqrt(values)[:, :, None] * vectors.swapaxes(1, 2))
        return L, log_gains(self.graph, balls, L)

    def _ratio(
        self, cost: Floats, price: Floats, step: float, start: float, most: float = np.inf
    ) -> Ratio:
        check_time()
        heads = self.graph.heads
        value, cycle, potential = _largest_ratio(self._first, heads, cost, price, start, step, most)
        return Ratio(value, cycle, potential, cost, price)


@kernel()
def _pulled_back(A: Floats, first: Indices, heads: Indices, weights: Floats, times: int) -> Floats:
    branches, count, m = A.shape[:3]
    P, G, mean, plain = np.zeros((count, m, m)), np.empty((m, m)), np.empty(m * m), np.empty(m * m)
    for i in range(count):
        for a in range(m):
            P[i, a, a] = 1 / m
    for _ in range(times):
        for i in range(count - 1, -1, -1):
            mean[:], plain[:], squares, blur = 0.0, 0.0, 0.0, 0.0
            ways = branches * (first[i + 1] - first[i])
            for s in range(branches):
                for e in range(first[i], first[i + 1]):
                    trace = _pull(A, s, i, P, heads[e], G)
                    for a in range(m):
                        for b in range(m):
                            mean[a * m + b] += weights[e] * G[a, b]
                            plain[a * m + b] += G[a, b] / trace / ways
                            squares += (G[a, b] / trace) ** 2 / ways
                            blur += weights[e] * A[s, i, a, b, 1] ** 2
            trace = 1e-300
            for a in range(m * m):
                squares -= plain[a] ** 2
                trace += mean[a] * (a % (m + 1) == 0)
            blur = BLUR * np.sqrt(blur / trace) + DISCORD * np.sqrt(abs(squares))
            blur = min(blur + LEAST_BLUR, 1.0)
            for a in range(m):
                for b in range(m):
                    pulled = (mean[a * m + b] / trace + blur * (a == b)) / (1 + m * blur)
                    P[i, a, b] = pulled + LAG * (P[i, a, b] - pulled)
    return P


@flat
def _pull(A: Floats, s: int, i: int, P: Floats, j: int, G: Floats) -> float:
    """G = A' P A, for branch s of cell i and the norm of cell j. Returns its trace."""
    trace = 1e-300
    for a in range(len(G)):
        for b in range(len(G)):
            total = 0.0
            for c in range(len(G)):
                for d in range(len(G)):
                    total += A[s, i, c, a, 0] * P[j, c, d] * A[s, i, d, b, 0]
            G[a, b] = total
        trace += G[a, a]
    return trace


@kernel()
def _largest_ratio(
    first: Indices,
    heads: Indices,
    cost: Floats,
    price: Floats,
    ratio: float,
    step: float,
    most: float,
) -> tuple[float, Indices, Floats]:
    """Bellman and Ford's longest paths. Whenever they close a cycle, the ratio rises past it."""
    count = len(first) - 1
    V, choice, cycle = np.zeros(count), np.full(count, -1), np.zeros(0, np.int64)
    for _ in range(MOST_SWEEPS):
        moved = False
        for i in range(count - 1, -1, -1):
            for e in range(first[i], first[i + 1]):
                gain = cost[e] - ratio * price[e] + V[heads[e]]
                if gain > V[i] + SPARE / 4:
                    V[i], choice[i], moved = gain, e, True
        if not moved:
            return ratio, cycle, V
        visitor, raised = np.full(count, -1), False
        for start in range(count):
            i = start
            while visitor[i] < 0 and choice[i] >= 0:
                visitor[i], i = start, heads[choice[i]]
            if visitor[i] == start:
                loop, costs, prices = [choice[i]], cost[choice[i]], price[choice[i]]
                while heads[loop[-1]] != i:
                    loop.append(choice[heads[loop[-1]]])
                    costs, prices = costs + cost[loop[-1]], prices + price[loop[-1]]
                if prices <= 0 or costs / prices >= most:
                    return np.inf, np.array(loop), V
                if costs / prices + step > ratio:
                    ratio, cycle, raised = costs / prices + step, np.array(loop), True
        if raised:
            V, choice = np.zeros(count), np.full(count, -1)
    return np.inf, cycle, V
