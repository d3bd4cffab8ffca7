"""Cholesky factorisation in place, on a matrix of which only one triangle is stored.

The upper triangle is cut into panels of consecutive rows. That halves the memory, keeps every
BLAS call short and within 32-bit indices, and lets Ctrl-C through between panels.
"""

from bisect import bisect_left
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lyapcore.algebra.polynomials import Floats, Indices
from lyapcore.compiled import kernel
from lyapcore.sdp.lapack import Reals, call, integer
from lyapcore.sdp.threads import Team

LEAST_HEIGHT = 128
"""The height of a panel is a multiple of this."""


class Triangle:
    """A symmetric matrix [M F; F' H] whose entry (i, j), for j >= i, is data[offsets[i] + j].

    Factoring turns M into U with U'U = M, F into G = inv(U') F, and H into H - G'G. Column j of F
    is zero above row stairs[j], which rises with j. So is that of G. The zeros are not stored.
    """

    def __init__(self, pivots: int, stairs: Indices | tuple[()] = ()) -> None:
        self.pivots, self.order = pivots, pivots + len(stairs)
        height = LEAST_HEIGHT * (1 if self.order < 4000 else 2 if self.order < 9000 else 3)
        self._edges = [*range(0, pivots, height), *range(pivots, self.order, height), self.order]
        heights = np.diff(self._edges)
        first = np.repeat(self._edges[:-1], heights).astype(np.intp)
        self._ends = pivots + np.searchsorted(stairs, first + np.repeat(heights, heights))
        widths = self._ends - first
        self.offsets = np.cumsum(widths) - widths - first
        self.diagonal = self.offsets + np.arange(self.order)
        self._memory = np.empty(widths.sum())
        self.data: Reals = self._memory

    def clear(self, *, single: bool = False) -> None:
        """Become a zero matrix, in single or double precision."""
        self.data = self._memory.view(np.float32)[: len(self._memory)] if single else self._memory
        self.data.fill(0)

    def factor(self, team: Team) -> bool:
        """Eliminate M, unless it proves not to be positive definite."""
        edges = self._edges
        definite = self.pivots == 0 or self._factor_panel(0)
        for done in range(edges.index(self.pivots)):
            if not definite:
                break
            right = int(self._ends[edges[done]])
            flops = (right - edges[done + 1]) ** 2 * (edges[done + 1] - edges[done])
            later = range(done + 1, bisect_left(edges, right))
            definite = all(team.map(partial(self._update, done), later, flops=flops))
        return definite

    def forward(self, vector: Floats) -> None:
        """Overwrite (a, b) with (z, b - G'z), where U'z = a."""
        _forward(self.data, self.offsets, self._ends[: self.pivots], vector)

    def backward(self, vector: Floats) -> None:
        """Overwrite (z, u) with (y, u), where U y = z - G u."""
        _backward(self.data, self.offsets, self._ends[: self.pivots], vector)

    def add_border(self, other: "Triangle", places: Indices, team: Team) -> None:
        """Add the other matrix's G'G to these rows and columns."""
        source = other.data, other.offsets[other.pivots :] + other.pivots
        subtract = partial(_subtract, self.data, self.offsets, *source, places)
        team.map(subtract, range(0, len(places), LEAST_HEIGHT), flops=20 * len(places) ** 2)

    def _factor_panel(self, panel: int) -> bool:
        top, end = self._edges[panel : panel + 2]
        corner, right, info = self._at(top, top), int(self._ends[top]), np.zeros(1, integer())
        self._call("potrf", b"L", end - top, *corner, info)
        if end < right and not info[0]:
            shape = right - end, end - top
            self._call("trsm", b"R", b"L", b"T", b"N", *shape, 1.0, *corner, *self._at(top, end))
        return not info[0]

    def _update(self, done: int, panel: int) -> bool:
        """Subtract a finished panel from a later one. The next in line is factored at once."""
        source, depth = self._edges[done], self._edges[done + 1] - self._edges[done]
        right = int(self._ends[source])
        top, end = self._edges[panel], min(self._edges[panel + 1], right)
        above = self._at(source, top)
        self._call("syrk", b"L", b"N", end - top, depth, -1.0, *above, 1.0, *self._at(top, top))
        if end < right:
            shape = right - end, end - top, depth
            beyond, target = self._at(source, end), self._at(top, end)
            self._call("gemm", b"N", b"T", *shape, -1.0, *beyond, *above, 1.0, *target)
        return panel > done + 1 or top >= self.pivots or self._factor_panel(panel)

    def _at(self, top: int, column: int) -> tuple[Reals, int]:
        """The panel that starts at row `top`, from this column on, and its leading dimension."""
        return self.data[self.offsets[top] + column :], int(self._ends[top]) - top

    def _call(self, name: str, *arguments: bytes | int | float | NDArray[Any]) -> None:
        call(name, self.data, *arguments)


@kernel(fastmath=True)
def _forward(data: Reals, offsets: Indices, ends: Indices, vector: Floats) -> None:
    for i in range(len(ends)):
        row, rest = data[offsets[i] + i + 1 :], vector[i + 1 : ends[i]]
        z = vector[i] = vector[i] / data[offsets[i] + i]
        for j in range(len(rest)):
            rest[j] -= z * row[j]


@kernel(fastmath=True)
def _backward(data: Reals, offsets: Indices, ends: Indices, vector: Floats) -> None:
    for i in range(len(ends) - 1, -1, -1):
        row, rest = data[offsets[i] + i + 1 :], vector[i + 1 : ends[i]]
        total = 0.0
        for j in range(len(rest)):
            total += row[j] * rest[j]
        vector[i] = (vector[i] - total) / data[offsets[i] + i]


@kernel()
def _subtract(
    data: Reals, offsets: Indices, source: Reals, starts: Indices, places: Indices, first: int
) -> None:
    for i in range(first, min(first + LEAST_HEIGHT, len(places))):
        for j in range(i, len(places)):
            low, high = min(places[i], places[j]), max(places[i], places[j])
            data[offsets[low] + high] -= source[starts[i] + j]
