"""The variables that make a system polynomial: a sine and a cosine for each forcing frequency."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from lyapcore.algebra.polynomials import Floats
from lyapcore.parsing.namespace import common_divisor


@dataclass(frozen=True)
class Lift:
    """They follow the system's `own` variables, and add no exponent."""

    own: int
    frequencies: tuple[Fraction, ...]

    @property
    def period(self) -> float:
        """The least common period of the forcing terms; 0 if there are none."""
        return 2 * np.pi / float(common_divisor(self.frequencies)) if self.frequencies else 0.0

    def complete(self, point: Floats) -> Floats:
        """The whole state at t = 0, from the system's own variables."""
        return np.concatenate([point, [0.0, 1.0] * len(self.frequencies)])

    def in_phase(self, state: Floats) -> tuple[Floats, float]:
        """The state with its sines and cosines made those of one time, the nearest; and that time.

        With several frequencies the circles hold states that the user's equations never reach.
        """
        if not self.frequencies:
            return state, 0.0
        own, w = self.own, np.array([float(w) for w in self.frequencies])
        turns = min(round(self.period * w[0] / (2 * np.pi)), 10_000)
        times = (np.arctan2(state[own], state[own + 1]) + 2 * np.pi * np.arange(turns)) / w[0]
        angles = np.outer(times, w)
        clocks = np.stack([np.sin(angles), np.cos(angles)], axis=-1).reshape(turns, -1)
        nearest = np.linalg.norm(clocks - state[own:], axis=1).argmin()
        return np.concatenate([state[:own], clocks[nearest]]), float(times[nearest])
