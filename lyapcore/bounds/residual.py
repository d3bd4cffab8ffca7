"""The slack of a solved inequality as a function of the state. It reveals extremal orbits."""

from dataclasses import dataclass

import numpy as np

from lyapcore.algebra.polynomials import Exponents, Floats, powers
from lyapcore.bounds.tangent import Bundle
from lyapcore.errors import InputError
from lyapcore.model.system import System
from lyapcore.sos import Affine

STARTS = 8
STEPS = 40


@dataclass(frozen=True)
class Residual:
    """A polynomial in the scaled state and in unit tangent vectors, minimised over the latter."""

    box: Floats
    projectors: tuple[Floats, ...]
    exponents: Exponents
    coefficients: Floats
    lifted: System | None = None
    """The system, if its coordinates are not its variables."""

    @classmethod
    def of(cls, bundle: Bundle, slack: Affine, values: Floats) -> "Residual":
        exponents, coefficients = slack.at(values)
        group = bundle.region.mixers
        images = [exponents[:, g.inverse().source] for g in group]
        signs = [np.prod(np.array(g.signs) ** exponents, axis=1) for g in group]
        return cls(
            bundle.scaled.units.box,
            tuple(
                np.array([[float(p.projector[i, j]) for j in p.live] for i in p.live])
                for p in bundle.factors
            ),
            np.vstack(images),
            np.concatenate([s * coefficients for s in signs]) / len(group),
            None if bundle.scaled.system.lift.is_polynomial else bundle.scaled.system,
        )

    def __call__(self, states: Floats) -> Floats:
        states, n = np.asarray(states, float), self.box.shape[1]
        if self.lifted and states.shape[-1:] == (len(self.lifted.variables),):
            states = self.lifted.lift.complete(states)
        if states.shape[-1:] != (n,):
            n = len(self.lifted.variables) if self.lifted else n
            raise InputError(f"Each state needs {n} coordinates, but the shape is {states.shape}.")
        u = (states.reshape(-1, n) - self.box[0]) / self.box[1]
        (in_x, row), (in_z, column) = (
            np.unique(part, axis=0, return_inverse=True)
            for part in (self.exponents[:, :n], self.exponents[:, n:])
        )
        table = np.zeros((len(in_x), len(in_z)))
        np.add.at(table, (row, column), self.coefficients)
        chunks = np.array_split(u, 1 + len(u) * max(len(in_z), len(in_x)) // 100_000)
        least = [self._minimise(powers(chunk, in_x) @ table, in_z) for chunk in chunks]
        return np.concatenate(least).reshape(states.shape[:-1])

    def _minimise(self, coefficients: Floats, monomials: Exponents) -> Floats:
        """Projected gradient descent from a few seeded starts, for all states at once."""
        size = monomials.shape[1]
        if not size:
            return coefficients.sum(axis=1)
        variable, term = np.nonzero(monomials.T)
        lowered = monomials[term] - np.eye(size, dtype=np.uint8)[variable]
        slopes = coefficients[:, None, term] * monomials[term, variable]

        def value(z: Floats) -> Floats:
            return np.sum(powers(z, monomials) * coefficients[:, None], axis=-1)

        starts = np.random.default_rng(0).normal(size=(1, STARTS, size))
        z = self._onto_spheres(starts).repeat(len(coefficients), axis=0)
        best = value(z)
        step = np.ones_like(best) / (abs(coefficients).max(axis=1, keepdims=True) + 1e-300)
        for _ in range(STEPS):
            gradient = (powers(z, lowered) * slopes) @ np.eye(size)[variable]
            gradient -= z * np.sum(z * gradient, axis=-1, keepdims=True) / len(self.projectors)
            trial = self._onto_spheres(z - step[..., None] * gradient)
            better = (values := value(trial)) < best
            z[better], best[better] = trial[better], values[better]
            step *= np.where(better, 1.5, 0.3)
        return best.min(axis=1)

    def _onto_spheres(self, z: Floats) -> Floats:
        ends = np.cumsum([len(P) for P in self.projectors])
        parts = [part @ P for part, P in zip(np.split(z, ends, axis=-1), self.projectors)]
        return np.concatenate([p / np.linalg.norm(p, axis=-1, keepdims=True) for p in parts], -1)
