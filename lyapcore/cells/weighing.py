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
from lyapcore.checker.validated.gauges import Graph, compounds, log_gains, surplus
from lyapcore.checker.validated.patches import TIME
from lyapcore.compiled import kernel
from lyapcore.progress import check_time

FEWEST_PULLBACKS, SPARE_PULLBACKS = 12, 200_000
"""A norm is pulled back until it has forgotten where it began: soon under chaos, and slowly at a
focus. So small covers get more pullbacks, shared among their cells."""
LAG = 0.3
"""The share of its old norm that a cell keeps each time. Otherwise norms at a focus spin."""
NORM_UNIT = 2.0**18
"""Norms are rounded to whole multiples of its reciprocal."""
LEAST_BLUR = 1e-7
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
            rate, potential = self._guesses.get(k, 0.0), np.zeros(self.count)
            for _ in range(2):  # The first potentials choose the norms, or the rate the surplus.
                if k < self.d:
                    self._norms[k] = self._weighed(k, potential)
                ratio = self._ratio(self._cost(k, rate), self._time[self.graph.tails], step)
                rate, potential = rate + ratio.value, ratio.potential
            self._guesses[k] = rate
            self._sums[k] = Gauge(fmpq(k), rate, self._norms_of(k), ratio)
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
        tails, heads, V = self.graph.tails, self.graph.heads, ratio.potential
        slack = V[tails] - V[heads] - (ratio.cost - ratio.value * ratio.price)
        per_time = ratio.price[ratio.cycle].sum() / self._time[tails[ratio.cycle]].sum()
        near = slack <= gap * per_time * self._time[tails]
        near[ratio.cycle] = True
        tails, heads = tails[near], heads[near]
        links = csr_array((np.ones(len(tails), bool), (tails, heads)), shape=(self.count,) * 2)
        part = connected_components(links, connection="strong")[1]
        return np.unique(tails[part[tails] == part[heads]])

    def _norms_of(self, *orders: int) -> dict[int, Floats]:
        return {k: self._norms[k][0] for k in orders if k < self.d}

    def _cost(self, k: int, rate: float) -> Floats:
        cost = surplus(self.graph.images, float(k == self.d), rate)[self.graph.tails] + SPARE
        return cost + self._norms[k][1] if k < self.d else cost

    def _weighed(self, k: int, potential: Floats) -> tuple[Floats, Floats]:
        """Each cell's norm, and each edge's gain.

        A cell measures a vector by what becomes of it along the worst path. That norm is blind to
        the stable directions, so a round one is added, as large as the Jacobian's uncertainty.
        """
        check_time()
        balls, best = compounds(self.graph, k), _best(self._first, self.graph.heads, potential)
        P = _pulled_back(balls, best, min(FEWEST_PULLBACKS + SPARE_PULLBACKS // self.count, 500))
        values, vectors = np.linalg.eigh(P)
        L = np.rint(NORM_UNIT * np.sqrt(values)[:, :, None] * vectors.swapaxes(1, 2))
        return L, log_gains(self.graph, balls, L)

    def _ratio(
        self,
        cost: Floats,
        price: Floats,
        step: float,
        start: float | None = None,
        most: float = np.inf,
    ) -> Ratio:
        check_time()
        start = float((cost / price).min(initial=0)) - step if start is None else start
        heads = self.graph.heads
        value, cycle, potential = _largest_ratio(self._first, heads, cost, price, start, step, most)
        return Ratio(value, cycle, potential, cost, price)


@kernel()
def _best(first: Indices, heads: Indices, potential: Floats) -> Indices:
    """The successor of highest potential; for a cell with none, the cell itself."""
    best = np.arange(len(potential))
    for i in range(len(best)):
        for e in range(first[i], first[i + 1]):
            if e == first[i] or potential[heads[e]] > potential[best[i]]:
                best[i] = heads[e]
    return best


@kernel()
def _pulled_back(A: Floats, best: Indices, times: int) -> Floats:
    count, m = len(A), A.shape[1]
    P, G = np.zeros((count, m, m)), np.empty((m, m))
    for i in range(count):
        for a in range(m):
            P[i, a, a] = 1 / m
    for _ in range(times):
        for i in range(count - 1, -1, -1):
            trace, blur = 1e-300, 0.0
            for a in range(m):
                for b in range(m):
                    G[a, b], blur = 0.0, blur + A[i, a, b, 1] ** 2
                    for c in range(m):
                        for e in range(m):
                            G[a, b] += A[i, c, a, 0] * P[best[i], c, e] * A[i, e, b, 0]
                trace += G[a, a]
            blur = min(np.sqrt(blur / trace) + LEAST_BLUR, 1.0)
            for a in range(m):
                for b in range(m):
                    pulled = (G[a, b] / trace + blur * (a == b)) / (1 + m * blur)
                    P[i, a, b] = pulled + LAG * (P[i, a, b] - pulled)
    return P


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
