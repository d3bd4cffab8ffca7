"""Orbits from the residual of a bound: extremal ones live where its inequality is nearly tight."""

from collections.abc import Iterator

import numpy as np

from lyapcore.algebra.polynomials import Floats
from lyapcore.bounds.result import Bound
from lyapcore.bounds.stage import Stage
from lyapcore.dynamics.sampling import sample_domain
from lyapcore.dynamics.survey import survey

SAMPLES = 1500
STARTS = 8
APART = 0.15
"""The least distance between starts, in units of the attractor's half-width."""


def tight_points(stage: Stage, bound: Bound, seed: int) -> Iterator[Floats]:
    """States of the domain that lie apart and have a small residual, the smallest first."""
    system, seen = stage.system, survey(stage.system)
    box = [[float(x) for x in v] for v in (stage.centre, stage.radius)]
    states = np.concatenate(
        [
            sample_domain(system, box[0], box[1], SAMPLES // 3, seed=seed),
            sample_domain(system, seen.centre, 1.2 * seen.radius, SAMPLES, seed=seed),
            np.random.default_rng(seed).permutation(seen.states)[: SAMPLES // 3],
        ]
    )
    states = states[(abs(stage.locate(states)) <= 1).all(axis=1)]
    if len(states):
        states = states[np.argsort(abs(bound.residual(states)))]
    for _ in range(STARTS):
        if len(states):
            yield states[0]
            states = states[(abs(states - states[0]) > APART * seen.radius).any(axis=1)]
