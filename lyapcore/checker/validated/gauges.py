"""Gauges: a norm and a potential on each cell, in which no flight makes volumes grow too fast."""

from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np
from flint import fmpq

from lyapcore.checker.validated import matrices
from lyapcore.checker.validated.floats import Floats, Integers, add, compiled, log, mul, up
from lyapcore.checker.validated.grid import Cubes
from lyapcore.checker.validated.patches import TIME, VOLUME, Images

SLACK = 2.0**-44
"""Times the sizes of its terms, more than the rounding errors in one of the short sums below."""


class Graph(NamedTuple):
    """Cells, and an edge from each to every cell that its image may meet, in order of tails."""

    cells: Cubes
    images: Images
    tails: Integers
    heads: Integers


def weights(order: fmpq) -> dict[int, float]:
    """Volumes of order k + s are k-volumes to the power 1 - s, times (k+1)-volumes to the s."""
    k = int(order.floor())
    shares = {k: 1 - (order - k), k + 1: order - k}
    return {j: float(share) for j, share in shares.items() if j and share}


def compounds(graph: Graph, k: int) -> Floats:
    """For each branch and cell, balls around the k by k minors of its flight's Jacobian."""
    (count, d), images = graph.cells.place.shape, graph.images
    jacobians = np.stack([images.slope[:, :TIME], images.spread[:, :TIME]], axis=-1)
    jacobians *= 2 / graph.cells.widths[:, None, None, None]
    jacobians = np.ascontiguousarray(jacobians.reshape(count, -1, d, d, 2).swapaxes(0, 1))
    if k == 1:
        return jacobians
    orders = list(permutations(range(k)))
    signs = [(-1.0) ** sum(a > b for a, b in combinations(order, 2)) for order in orders]
    subsets = np.array(list(combinations(range(d), k)))
    return np.array([_minors(A, subsets, np.array(orders), np.array(signs)) for A in jacobians])


@compiled
def _minors(A: Floats, subsets: Integers, orders: Integers, signs: Floats) -> Floats:
    minors = np.empty((len(A), len(subsets), len(subsets), 2))
    for c in range(len(A)):
        for a in range(len(subsets)):
            for b in range(len(subsets)):
                total = (0.0, 0.0)
                for p in range(len(orders)):
                    term = (signs[p], 0.0)
                    for place in range(subsets.shape[1]):
                        i, j = subsets[a, place], subsets[b, orders[p, place]]
                        term = mul(term, (A[c, i, j, 0], A[c, i, j, 1]))
                    total = add(total, term)
                minors[c, a, b, 0], minors[c, a, b, 1] = total
    return minors


def log_gains(graph: Graph, A: Floats, norms: Floats) -> Floats:
    """For each edge i -> j, at least log(|L_j A_i y| / |L_i y|) for all y. `norms` has the L."""
    norms = np.ascontiguousarray(norms)
    balls, guess = np.stack([norms, 0 * norms], axis=-1), np.linalg.inv(norms)
    return np.max([_log_gains(graph.tails, graph.heads, B, balls, guess) for B in A], axis=0)


@compiled
def _log_gains(tails: Integers, heads: Integers, A: Floats, L: Floats, guess: Floats) -> Floats:
    gains, carried = np.empty(len(tails)), A[0]
    for e, i in enumerate(tails):
        if e == 0 or i != tails[e - 1]:
            carried = matrices.product(A[i], matrices.inverse(L[i], guess[i]))
        m, r = log((matrices.stretch(matrices.product(L[heads[e]], carried)), 0.0))
        gains[e] = m + up(2 * r)
    return gains


def surplus(images: Images, weight: float, rate: float) -> Floats:
    """For each cell, at least the largest value of weight * volume - rate * time."""
    value, slope = images.value, images.slope
    both = weight * value[:, VOLUME] - rate * value[:, TIME]
    both += abs(weight * slope[:, VOLUME] - rate * slope[:, TIME]).sum(axis=1)
    both += weight * images.rest[:, VOLUME] + abs(rate) * images.rest[:, TIME]
    sizes = abs(value) + images.reach
    return both + SLACK * (weight * sizes[:, VOLUME] + abs(rate) * sizes[:, TIME])


def excess(
    graph: Graph, order: fmpq, rate: float, norms: dict[int, Floats], potential: Floats
) -> Floats:
    """For each edge, at least: the log of the gain, less rate * time, plus the potential's rise.

    The gauge holds if none is positive. The highest order needs no norm, being the volume.
    """
    shares, d = weights(order), graph.cells.place.shape[1]
    terms = [
        surplus(graph.images, shares.pop(d, 0.0), rate)[graph.tails],
        potential[graph.heads],
        -potential[graph.tails],
        *(share * log_gains(graph, compounds(graph, k), norms[k]) for k, share in shares.items()),
    ]
    return np.sum(terms, axis=0) + SLACK * np.abs(terms).sum(axis=0) + 2.0**-400
