"""The shifted spectrum programs C3 and C4.

If V = w' U(x) w is positive, and falls along w' = (Df^[k] - B) w, then M_k <= B. B multiplies V, so
each program tests one B. It maximises the margin t by which both inequalities hold for |w| = 1.
"""

from dataclasses import replace

from flint import fmpq

from lyapcore.algebra.polynomials import ring, total
from lyapcore.bounds.settings import Settings
from lyapcore.bounds.solving import Formulation
from lyapcore.bounds.tangent import Bundle
from lyapcore.sos import Affine, Module, Program, Space


class Shifted:
    """The programs on one bundle, which share their squares whatever B is."""

    def __init__(self, bundle: Bundle, settings: Settings) -> None:
        self.bundle, (self.functions, *squares) = bundle, spaces(bundle, settings)
        modules = {space: Module(bundle.region, space) for space in set(squares)}
        self.modules = [modules[space] for space in squares]

    def exponent_sum(self, B: fmpq) -> Formulation:
        """C3: V > 0 and 2 B V - dV/dt > 0. For a map, exp(2 B) V - V(F(x), A w) > 0."""
        program, V = self._auxiliary_function()
        law, h = self.bundle.law, self.bundle.scaled.rate / 2**20
        slack = law.gain(B) * V - law.change(V)
        slope = (law.gain(B + h) - law.gain(B)) / h
        # A map's gain grows exponentially with B, and its slack with it.
        size = max(int((slope / 2).floor()), 1)
        return self._with_margin(program, V, slack, slope * V, fmpq(0), B, size)

    def adjoint(self, B: fmpq) -> Formulation:
        """C3 for covectors, w' = -A' w: V > 0 and 2 B V + dV/dt > 0.

        The matrix of V stands for the inverse of C3's. Either may be the easier for a polynomial.
        """
        program, V = self._auxiliary_function()
        n, x = self.bundle.scaled.size, ring(program.size).gens()
        form = total([w * Aw for w, Aw in zip(x[n:], self.bundle.law.field[n:])], len(x))
        # The gradient of w' A w is A w + A' w.
        motion = [Aw - form.derivative(i) for i, Aw in enumerate(self.bundle.law.field) if i >= n]
        slack = 2 * B * V + self.bundle.scaled.law.joined(motion).change(V)
        return replace(self._with_margin(program, V, slack, 2 * V, fmpq(0), B), method="adjoint")

    def dimension(self, B: fmpq) -> Formulation:
        """C4: V > 0 and -2 B Phi_(k+1) V - (1 - B) dV/dt > 0."""
        program, V = self._auxiliary_function()
        V_dot = self.bundle.law.change(V)
        effect = V_dot - 2 * V * self.bundle.Phi[1]
        return self._with_margin(program, V, B * effect - V_dot, effect, B, fmpq(0))

    def _auxiliary_function(self) -> tuple[Program, Affine]:
        program = Program(self.bundle.region.size, trusted=True)
        region, lost = self.bundle.region, self.bundle.law.lost
        return program, program.polynomial(region, self.functions, without=lost)

    def _with_margin(
        self,
        program: Program,
        V: Affine,
        slack: Affine,
        effect: Affine,
        weight: fmpq,
        rate: fmpq,
        size: int = 1,
    ) -> Formulation:
        bundle, t, unit = self.bundle, program.scalar(), size * self.bundle.scaled.rate
        positivity = program.require(V - t, self.modules[0])
        decrease = program.require(slack / unit - t, self.modules[1])
        program.normalise(positivity, bundle.sizes[1] * (1 - t))
        posed = Formulation(bundle, program, V=V, objective=-t, decrease=decrease, unit=unit)
        return replace(
            posed,
            method="shifted",
            positivity=positivity,
            effect=effect / unit,
            weight=weight,
            rate=rate,
        )


def spaces(bundle: Bundle, settings: Settings) -> tuple[Space, Space, Space]:
    """The spaces for V, for the squares that show it positive, and for those that show it fall."""

    def up_to(degree: int, w: int, y: int) -> Space:
        tangent = (w, y)[: len(bundle.factors)]
        return Space(bundle.sizes, frozenset((a, *tangent) for a in range(degree + 1)))

    reach = (bundle.law.degree_of_change(settings.degree) + 1) // 2
    return up_to(settings.degree, 2, 0), up_to(reach, 1, 0), up_to(reach, 1, 1)
