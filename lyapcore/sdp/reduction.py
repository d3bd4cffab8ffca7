"""Presolve: an equivalent SDP with independent rows, independent free columns and even scales."""

from dataclasses import dataclass, field, replace
from math import isqrt

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, hstack
from scipy.sparse.linalg import splu

from lyapcore.algebra.polynomials import Floats, Indices
from lyapcore.sdp.faces import restrict, smallest_face
from lyapcore.sdp.problem import SDP, Outcome, Solution, check_data
from lyapcore.sdp.quality import Point, assess
from lyapcore.sdp.sparse import dependencies, product, row_norms

EQUILIBRATIONS = 4
CONTRADICTION = 1e-9
"""A combination of the data that should vanish, and is relatively larger than this, does not."""


class FreeEquations:
    """The equations on the free variables alone that these combinations of rows amount to.

    Their solutions are offset + basis @ v, if they are consistent.
    """

    def __init__(self, sdp: SDP, combinations: csr_array) -> None:
        equations = product(combinations, sdp.free)
        independent, redundant = dependencies(equations)
        self.consistent = _vanishes(product(redundant, combinations), sdp.rhs)
        self._combinations, equations = combinations[independent], equations[independent]
        self._pivots, null_space = dependencies(csr_array(equations.T))
        self.basis = csr_array(null_space.T)
        self.offset = np.zeros(len(sdp.cost))
        if len(self._pivots):
            self._factors = splu(equations[:, self._pivots].tocsc())
            self.offset[self._pivots] = self._factors.solve(self._combinations @ sdp.rhs)

    def multipliers(self, unpaid_cost: Floats) -> Floats | float:
        """The part of the dual point that pays the cost of the eliminated variables."""
        if not len(self._pivots):
            return 0.0
        return self._combinations.T @ self._factors.solve(unpaid_cost[self._pivots], "T")


@dataclass(frozen=True)
class Presolved:
    """A reduced SDP, and the way back from it.

    `kept` holds the indices that remain in each original block; `sdp` omits the blocks with none.
    `outcome` is INFEASIBLE if the equalities contradict each other, UNBOUNDED if the cost falls
    without limit from any feasible point, and otherwise None.
    """

    sdp: SDP = field(repr=False)
    kept: tuple[Indices, ...] = field(repr=False)
    outcome: Outcome | None
    _original: SDP = field(repr=False)
    _equations: FreeEquations = field(repr=False)
    _gram_scales: tuple[Floats, ...] = field(repr=False)
    _free_map: csr_array = field(repr=False)
    _dual_map: csr_array = field(repr=False)

    @property
    def objective_map(self) -> tuple[float, float]:
        """(a, b) such that the original objective is a + b times the reduced one."""
        cost = self._original.cost
        return float(cost @ self._equations.offset), float(np.linalg.norm(cost @ self._free_map))

    def lift(self, solution: Solution) -> Solution:
        """A solution of the reduced SDP as one of the original, measured on the original data.

        >>> from lyapcore.sdp import presolve, solve
        >>> from lyapcore.sos import Program
        >>> program = Program(1)
        >>> presolved = presolve(program.sdp(program.scalar(at_least=2)))
        >>> round(presolved.lift(solve(presolved.sdp)).objective, 6)
        2.0
        """
        point = Point(solution.grams, solution.free, solution.dual)
        return replace(self.lift_point(point, solution.iterations), outcome=solution.outcome)

    def lift_point(self, point: Point, iterations: int) -> Solution:
        """The same for a bare point, which is marked STOPPED."""
        original, reduced = self._original, zip(point.grams, self._gram_scales)
        grams = tuple(np.zeros((n, n)) for n in original.sizes)
        for gram, keep in zip(grams, self.kept):
            if len(keep):
                gram[np.ix_(keep, keep)] = np.multiply(*next(reduced))
        free = self._equations.offset + self._free_map @ point.free
        dual = self._dual_map @ point.dual
        dual += self._equations.multipliers(original.cost - dual @ original.free)
        return assess(original, Point(grams, free, dual), self.kept, iterations)


def presolve(sdp: SDP, *, faces: bool = True) -> Presolved:
    """Reduce an SDP without changing its optimum.

    `faces=False` skips the search for diagonal entries that are forced to zero.

    >>> import numpy as np
    >>> from scipy.sparse import csr_array
    >>> from lyapcore.sdp import SDP, presolve
    >>> one = csr_array([[1.0]])
    >>> sdp = SDP((one,), -one, np.array([-2.0]), np.ones(1))  # the least u with X - u = -2
    >>> reduced = presolve(sdp).sdp
    """
    check_data(sdp)
    whole = tuple(np.arange(n) for n in sdp.sizes)
    return reduce_on(sdp, smallest_face(sdp, whole) if faces else whole)


def reduce_on(sdp: SDP, kept: tuple[Indices, ...]) -> Presolved:
    """Presolve, given that the Gram matrices vanish outside these indices."""
    kept = tuple(keep[_in_use(block)] for keep, block in zip(kept, restrict(sdp, kept).blocks))
    blocks = [block for block in restrict(sdp, kept).blocks if block.shape[1]]
    scales = _gram_scales(blocks)
    blocks = [csr_array(block @ diags_array(s.ravel())) for block, s in zip(blocks, scales)]
    entries = csr_array(hstack([csr_array((sdp.rows, 0)), *blocks], format="csr"))

    rows, combinations = dependencies(entries)
    equations = FreeEquations(sdp, combinations)
    select = csr_array(diags_array(1 / row_norms(entries)[rows]) @ _identity(sdp.rows)[rows])
    rhs = select @ (sdp.rhs - sdp.free @ equations.offset)

    free = product(select @ sdp.free, equations.basis)
    columns, idle = dependencies(csr_array(free.T))
    bounded = _vanishes(product(idle, csr_array(equations.basis.T)), sdp.cost)
    normalise = diags_array(1 / row_norms(csr_array(free.T))[columns])
    free_map = csr_array(equations.basis[:, columns] @ normalise)
    cost = sdp.cost @ free_map

    rhs_scale, cost_scale = (float(np.linalg.norm(vector)) or 1.0 for vector in (rhs, cost))
    reduced = SDP(
        tuple(select @ block for block in blocks),
        csr_array(free[:, columns] @ normalise),
        rhs / rhs_scale,
        cost / cost_scale,
    )
    outcome = None if bounded else Outcome.UNBOUNDED
    return Presolved(
        reduced,
        kept,
        outcome if equations.consistent else Outcome.INFEASIBLE,
        sdp,
        equations,
        tuple(rhs_scale * scale for scale in scales),
        rhs_scale * free_map,
        cost_scale * csr_array(select.T),
    )


def _in_use(block: csr_array) -> Indices:
    """The indices whose row of the Gram matrix enters some equality."""
    entries = block.indices[block.data != 0]
    return np.unique(np.divmod(entries, isqrt(block.shape[1]) or 1))


def _gram_scales(blocks: list[csr_array]) -> list[Floats]:
    """Factors d_i d_j for the Gram entries that even out their coefficients, by Ruiz's method."""
    sizes = [isqrt(block.shape[1]) for block in blocks]
    if not sizes:
        return []
    starts, entries = np.cumsum([0, *sizes]), [block.tocoo() for block in blocks]
    rows = np.concatenate([e.row for e in entries])
    i, j = np.hstack([np.add(np.divmod(e.col, n), a) for e, n, a in zip(entries, sizes, starts)])
    values = abs(np.concatenate([e.data for e in entries]))
    d = np.ones(starts[-1])
    for _ in range(EQUILIBRATIONS):
        scaled = values * d[i] * d[j]
        scaled /= _maxima(rows, scaled, blocks[0].shape[0])[rows]
        d /= np.sqrt(_maxima(np.append(i, j), np.tile(scaled, 2), len(d)))
    return [np.outer(part, part) for part in np.split(d, starts[1:-1])]


def _maxima(labels: Indices, values: Floats, count: int) -> Floats:
    maxima = np.full(count, np.finfo(float).tiny)
    np.maximum.at(maxima, labels, values)
    return maxima


def _identity(order: int) -> csr_array:
    return csr_array(eye_array(order))


def _vanishes(combinations: csr_array, vector: Floats) -> bool:
    size = abs(combinations) @ (abs(vector) + 1e-4 * abs(vector).max(initial=0))
    return bool(np.all(abs(combinations @ vector) <= CONTRADICTION * size))
