"""What every search for periodic orbits can do, whatever the kind of system."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from lyapcore.algebra.polynomials import Floats
from lyapcore.model.system import System
from lyapcore.orbits.orbit import Orbit


class OrbitCollection(ABC):
    """The orbits reached so far, distinct up to symmetry and phase, and the ways to reach more.

    States are in the system's coordinates, and periods in the user's units.
    """

    def __init__(self, system: System, seed: int = 0) -> None:
        self.system, self.seed, self.rng = system, seed, np.random.default_rng(seed)
        self._orbits: list[Orbit] = []

    def orbits(self) -> tuple[Orbit, ...]:
        """Largest M_1 first."""
        return tuple(sorted(self._orbits, key=lambda orbit: (-orbit.exponents[0], orbit.period)))

    @abstractmethod
    def explore(self, attempts: int, seconds: float) -> None:
        """Add the orbits that so many guesses reach. The caller will wait for so many seconds."""

    @abstractmethod
    def explore_near(self, states: Sequence[Floats], periods: int) -> None:
        """Add the orbits that are reached from these states, with so many guesses of the period."""

    @abstractmethod
    def converge(self, state: Floats, period: float) -> Orbit | str:
        """The orbit that one guess reaches, or the reason why there is none."""

    @abstractmethod
    def improving(self, k: int, start: ArrayLike | None) -> Iterator[Orbit | None]:
        """Seek ever larger M_k. It yields each new orbit, and None after fruitless work."""
