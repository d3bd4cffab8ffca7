"""Sparse Gaussian elimination: a vector space modulo linear relations."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from lyapcore.algebra.polynomials import Indices
from lyapcore.progress import check_time, in_time

Combination = dict[int, float]

CANCELLED = 1e-11
"""A sum this much smaller than its terms is taken to be zero."""
PIVOT = 1e-2
"""A pivot is at least this fraction of the largest entry of its relation."""


@dataclass(frozen=True)
class Elimination:
    """Relation used[i] removes coordinate removed[i]; `normal_form` rewrites in those kept."""

    kept: Indices
    removed: Indices
    used: Indices
    normal_form: csr_array


def eliminate(relations: csr_array, *, prefer_last: bool) -> Elimination:
    """Remove one coordinate for each independent row, from the end or from the start.

    The rows should be scaled so that their largest entries are near 1.
    """
    rules: dict[int, Combination] = {}
    used = []
    starts, columns, values = relations.indptr, relations.indices.tolist(), relations.data.tolist()
    for row in range(relations.shape[0]) if prefer_last else reversed(range(relations.shape[0])):
        check_time()
        run = slice(starts[row], starts[row + 1])
        if relation := _rewrite(dict(zip(columns[run], values[run])), rules):
            least = PIVOT * max(map(abs, relation.values()))
            pivot = (max if prefer_last else min)(i for i, c in relation.items() if abs(c) >= least)
            scale = -relation.pop(pivot)
            rules[pivot] = {i: c / scale for i, c in relation.items()}
            used.append(row)
    for pivot in in_time(reversed(rules)):
        rules[pivot] = _rewrite(rules[pivot], rules)

    size = relations.shape[1]
    removed = np.array(list(rules), dtype=np.intp)
    kept = np.setdiff1d(np.arange(size), removed)
    targets = np.array([*kept, *(i for rule in rules.values() for i in rule)], dtype=np.intp)
    sources = np.concatenate([kept, removed.repeat([len(rule) for rule in rules.values()])])
    weights = [1.0] * len(kept) + [c for rule in rules.values() for c in rule.values()]
    normal_form = csr_array(
        (weights, (np.searchsorted(kept, targets), sources)), shape=(len(kept), size)
    )
    return Elimination(kept, removed, np.array(used, dtype=np.intp), normal_form)


def _rewrite(combination: Combination, rules: dict[int, Combination]) -> Combination:
    """Apply the rules until none applies. A rule mentions only later pivots, so this ends."""
    largest = 1.0
    while pivots := [i for i in combination if i in rules]:
        for pivot in pivots:
            weight = combination.pop(pivot)
            largest = max(largest, abs(weight))
            for i, c in rules[pivot].items():
                combination[i] = combination.get(i, 0.0) + weight * c
    return {i: c for i, c in combination.items() if abs(c) > CANCELLED * largest}
