"""Whether a witness lies on the attractor, as far as a long trajectory shows."""

from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from lyapcore.dynamics.attractor import Attractor
from lyapcore.dynamics.edges import edge_of
from lyapcore.model.system import System
from lyapcore.orbits.orbit import Orbit

CHUNKS = 4
NEAR = 0.04
"""Relative to the attractor's half-widths, and beyond the gaps in the trajectory itself."""


def caution(system: System, witness: Orbit) -> str:
    """Words for a witness that the system's observed attractor stays away from; else nothing."""
    attractor, tree, gaps = _sampled(system)
    lift, edge = system.lift, edge_of(system) if witness.kind == "equilibrium" else None
    states = attractor.stepper.scaled(lift.complete(witness.path()))[:, : lift.base]
    if edge and edge.saddle is not None:
        saddle = attractor.stepper.scaled(lift.complete(edge.saddle))[: lift.base]
        if abs(states[0] - saddle).max() < NEAR:
            return ""
    if (distance := float(tree.query(states)[0].max())) < NEAR + gaps:
        return ""
    return (
        f"The witness strays from a long trajectory on the attractor, by {50 * distance:.0f}% of "
        "the attractor's width. The value on the attractor itself may be lower."
    )


@lru_cache(maxsize=1)
def _sampled(system: System) -> tuple[Attractor, KDTree, float]:
    """A trajectory's states, and how far from them a little more of it gets."""
    attractor = Attractor(system, system.lift.complete(np.array(system.observed)))
    states = np.vstack([attractor.states, *attractor.further(CHUNKS)])[:, : system.lift.base]
    most, last = states[: 1 + 9 * len(states) // 10], states[9 * len(states) // 10 :]
    tree = KDTree(np.unique(most.round(3), axis=0))
    return attractor, tree, float(np.quantile(tree.query(last[::10])[0], 0.999))
