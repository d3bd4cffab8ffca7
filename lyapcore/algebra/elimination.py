"""Sparse Gaussian elimination: a vector space modulo linear relations."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from lyapcore.algebra.polynomials import Indices
from lyapcore.progress import in_time

Combination = dict[int, float]

CANCELLED = 1e-13
"""A sum this much smaller than its terms is taken to be zero."""
PIVOT = 0.1
"""A pivot is at least this fraction of the largest entry of its relation."""
ROUNDS = [10.0**-j for j in range(1, 9)]
"""How much of a relation must be left for each round to use it. The last is far above CANCELLED,
so that the errors which pile up in a dependent relation never pass for a new one."""


@dataclass(frozen=True)
class Elimination:
    """Relation used[i] removes coordinate removed[i]; `normal_form` rewrites in those kept."""

    kept: Indices
    removed: Indices
    used: Indices
    normal_form: csr_array


def eliminate(relations: csr_array, *, prefer_last: bool) -> Elimination:
    """Remove one coordinate for each independent row, from the end or from the start.

    The rows should be scaled so that their largest entries are near 1. A row that nearly follows
    from the earlier ones waits for a later round: its rule would magnify the rounding errors in
    every row after it, and a better row usually makes it redundant.
    """
    rules: dict[int, Combination] = {}
    used = []
    starts, columns, values = relations.indptr, relations.indices.tolist(), relations.data.tolist()
    waiting: dict[int, Combination] = {}
    for row in range(relations.shape[0]) if prefer_last else reversed(range(relations.shape[0])):
        run = slice(starts[row], starts[row + 1])
        waiting[row] = dict(zip(columns[run], values[run]))
    for enough in ROUNDS:
        for row in in_time(list(waiting)):
            relation = _rewrite(waiting.pop(row), rules)
            largest = max(map(abs, relation.values()), default=0.0)
            if largest >= enough:
                eligible = (i for i, c in relation.items() if abs(c) >= PIVOT * largest)
                pivot = max(eligible) if prefer_last else min(eligible)
                scale = -relation.pop(pivot)
                rules[pivot] = {i: c / scale for i, c in relation.items()}
                used.append(row)
            elif largest >= ROUNDS[-1]:
                waiting[row] = relation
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
