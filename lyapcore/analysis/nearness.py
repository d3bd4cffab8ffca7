"""Whether a witness lies on the attractor, as far as a long trajectory shows."""

from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from lyapcore.dynamics.attractor import Attractor
from lyapcore.dynamics.edges import edges_through
from lyapcore.model.system import System
from lyapcore.orbits.orbit import Orbit

CHUNKS = 4
NEAR = 0.04
"""Relative to the attractor's half-widths, and beyond the gaps in the trajectory itself."""
GRAIN = 0.002
"""States are kept to three places, so a pass this near cannot be told from a hit."""


def caution(system: System, witness: Orbit) -> str:
    """Words for a witness that the observed attractor was not seen to reach; else nothing.

    To pass near a saddle is not enough: the attractor may keep its distance for ever.
    """
    attractor, tree, gaps = _sampled(system)
    lift, at_rest = system.lift, witness.kind == "equilibrium"
    states = attractor.stepper.scaled(lift.complete(witness.path()))[:, : lift.base]
    for edge in edges_through(system, system.observed) if at_rest else ():
        if edge.saddle is not None:
            saddle = attractor.stepper.scaled(lift.complete(edge.saddle))[: lift.base]
            if abs(states[0] - saddle).max() < NEAR:
                return ""
    distance = float(tree.query(states)[0].max())
    if distance >= NEAR + gaps:
        seen = (
            f"The witness strays from a long trajectory on the attractor, by {50 * distance:.0f}% "
            "of the attractor's width."
        )
    elif at_rest and witness.sums[1] > 0 and distance > GRAIN:
        seen = (
            "The attractor was not seen to reach the witness: a long trajectory's nearest pass "
            f"missed it by about {50 * distance:.1f}% of the attractor's width."
        )
    else:
        return ""
    return f"{seen} The value on the attractor itself may be lower."


@lru_cache(maxsize=1)
def _sampled(system: System) -> tuple[Attractor, KDTree, float]:
    """A trajectory's states, and how far from them a little more of it gets."""
    attractor = Attractor(system, system.lift.complete(np.array(system.observed)))
    states = np.vstack([attractor.states, *attractor.further(CHUNKS)])[:, : system.lift.base]
    most, last = states[: 1 + 9 * len(states) // 10], states[9 * len(states) // 10 :]
    tree = KDTree(np.unique(most.round(3), axis=0))
    return attractor, tree, float(np.quantile(tree.query(last[::10])[0], 0.999))
