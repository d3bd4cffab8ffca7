"""Facial reduction: the diagonal entries of the Gram matrices that the equalities force to zero.

If a combination y of the rows has no free variable, no off-diagonal entry, no negative coefficient
on a diagonal and no positive right-hand side, then each diagonal entry in it is zero, and with it
a whole row and column. See F. Permenter and P. Parrilo, arXiv:1408.4685.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import block_array, csr_array, diags_array, eye_array, hstack
from scipy.sparse.linalg import lsqr

from lyapcore.algebra.polynomials import Floats, Indices
from lyapcore.sdp.problem import SDP
from lyapcore.sdp.sparse import dependencies, entangled_rows, row_norms

DIVERGENCE = 300
"""A jump by this factor among the diagonal entries of a slack marks the ones that diverge."""
LARGEST_WEIGHT = 1e4
"""Bounds y, so that the tolerance of the linear program cannot pass for a coefficient."""


def restrict(sdp: SDP, kept: tuple[Indices, ...]) -> SDP:
    """The SDP with only these rows and columns in each Gram matrix."""
    blocks = tuple(
        block if len(keep) == n else block[:, (n * keep[:, None] + keep).ravel()]
        for block, n, keep in zip(sdp.blocks, sdp.sizes, kept)
    )
    return SDP(blocks, sdp.free, sdp.rhs, sdp.cost)


def smallest_face(sdp: SDP, kept: tuple[Indices, ...]) -> tuple[Indices, ...]:
    """Those of these indices of each block whose diagonal entries are not found to vanish."""
    while any(map(len, kept)) and (zero := _forced_zeros(restrict(sdp, kept))).any():
        by_block = np.split(zero, np.cumsum([len(keep) for keep in kept])[:-1])
        kept = tuple(keep[~gone] for keep, gone in zip(kept, by_block))
    return kept


def face_from_dual(sdp: SDP, kept: tuple[Indices, ...], dual: Floats) -> tuple[Indices, ...] | None:
    """A smaller face, if a diverging dual point leads to one.

    The indices on which its slack is huge are only a guess. They go if an exact combination of
    rows near that point is definite on them and zero elsewhere, which no linear program can see.
    """
    face = restrict(sdp, kept)
    diagonals = [-(dual @ block)[:: n + 1] for block, n in zip(face.blocks, face.sizes)]
    levels = np.sort(np.concatenate([[1e-12], *diagonals]).clip(min=1e-12))
    jumps = levels[1:] / levels[:-1]
    if not len(steep := np.flatnonzero(jumps[1:] > DIVERGENCE)):
        return None
    huge = [diagonal > levels[steep[-1] + 1] for diagonal in diagonals]
    elsewhere = [block[:, ~np.outer(h, h).ravel()] for block, h in zip(face.blocks, huge)]
    cancelled = csr_array(hstack([*elsewhere, sdp.free, csr_array(sdp.rhs[:, None])]))
    combinations = dependencies(cancelled)[1].T
    if not combinations.shape[1]:
        return None
    y = combinations @ lsqr(combinations, dual / levels[-1])[0]
    for block, h in zip(face.blocks, huge):
        upper = (y @ block).reshape(len(h), len(h))[np.ix_(h, h)]
        if h.any() and np.linalg.eigvalsh(upper + upper.T)[-1] > -1e-5:
            return None
    if abs(y @ cancelled).max() > 1e-12:
        return None
    return tuple(keep[~h] for keep, h in zip(kept, huge))


def _forced_zeros(sdp: SDP) -> NDArray[np.bool_]:
    """Mark the diagonal entries, block after block, that one combination of rows exposes."""
    on_diagonal = np.concatenate([np.eye(n, dtype=bool).ravel() for n in sdp.sizes])
    entries = csr_array(hstack(sdp.blocks, format="csr"))
    signed = csr_array(hstack([entries[:, on_diagonal], csr_array(-sdp.rhs[:, None])]))
    cancelled = csr_array(hstack([entries[:, ~on_diagonal], sdp.free]))
    rows = np.flatnonzero(entangled_rows(cancelled))
    signed, cancelled = signed[rows], cancelled[rows]
    if signed[:, :-1].count_nonzero() == 0:
        return np.zeros(sum(sdp.sizes), dtype=bool)
    return _exposed(_unit_rows(signed.T), _unit_rows(cancelled.T))[:-1]


def _unit_rows(matrix: csr_array) -> csr_array:
    norms = row_norms(matrix)
    return csr_array(diags_array(1 / np.where(norms > 0, norms, 1)) @ matrix)


def _exposed(signed: csr_array, cancelled: csr_array) -> NDArray[np.bool_]:
    """Maximise the sum of t subject to 0 <= t <= 1, t <= signed @ y and cancelled @ y = 0."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    count, weights = signed.shape
    cancelled = cancelled[np.diff(cancelled.indptr) > 0]
    matrix = block_array([[signed, -eye_array(count)], [cancelled, None]])
    upper = np.repeat([np.inf, 0], [count, cancelled.shape[0]])
    result = milp(
        np.repeat([0, -1], [weights, count]),
        constraints=LinearConstraint(matrix, 0, upper),
        bounds=Bounds(
            np.repeat([-LARGEST_WEIGHT, 0], [weights, count]),
            np.repeat([LARGEST_WEIGHT, 1], [weights, count]),
        ),
    )
    return result.x[weights:] > 0.5 if result.success else np.zeros(count, dtype=bool)
