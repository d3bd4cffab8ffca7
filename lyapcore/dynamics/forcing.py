"""The clock of a periodically forced system."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lyapcore.algebra.polynomials import Floats
from lyapcore.dynamics.harmonics import common_divisor

if TYPE_CHECKING:
    from lyapcore.dynamics.ode import ODE


def forcing_period(system: ODE) -> float:
    """The least common period of the forcing terms; 0 if there are none."""
    if not system.frequencies:
        return 0.0
    return 2 * np.pi / float(common_divisor(system.frequencies))


def in_phase(system: ODE, state: Floats) -> tuple[Floats, float]:
    """The state with its sines and cosines made those of one time, the nearest; and that time.

    With several frequencies the circles hold states that the user's equations never reach.
    """
    if not system.frequencies:
        return state, 0.0
    own, w = system.dimension, np.array([float(w) for w in system.frequencies])
    turns = min(round(forcing_period(system) * w[0] / (2 * np.pi)), 10_000)
    times = (np.arctan2(state[own], state[own + 1]) + 2 * np.pi * np.arange(turns)) / w[0]
    angles = np.outer(times, w)
    clocks = np.stack([np.sin(angles), np.cos(angles)], axis=-1).reshape(turns, -1)
    nearest = np.linalg.norm(clocks - state[own:], axis=1).argmin()
    return np.concatenate([state[:own], clocks[nearest]]), float(times[nearest])
