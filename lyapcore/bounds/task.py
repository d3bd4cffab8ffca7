"""One request for a bound, from its scaled system to its checked result."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

from flint import fmpq

from lyapcore.algebra.polynomials import fraction, lie_derivative, ring
from lyapcore.bounds.cost import cost_of, refuse_if_too_large, uses_shift
from lyapcore.bounds.division import Division
from lyapcore.bounds.enclosure import enclose, why_unbounded
from lyapcore.bounds.growth import Growth
from lyapcore.bounds.result import Bound, NoBound, Status
from lyapcore.bounds.settings import Settings
from lyapcore.bounds.shifted import Shifted
from lyapcore.bounds.sphere import Sphere
from lyapcore.bounds.stage import Stage
from lyapcore.bounds.tangent import Augmented, tangent_scale
from lyapcore.certificates.claim import float_above, scope
from lyapcore.certificates.file import Certificate
from lyapcore.certificates.witness import Witness, encode
from lyapcore.checks import check_system
from lyapcore.dynamics.ode import ODE
from lyapcore.dynamics.search import known_orbits
from lyapcore.dynamics.witness import Orbit
from lyapcore.errors import CertificateError


class Task:
    """Holds what the solves of one bound share, and turns them into a Bound."""

    def __init__(self, system: ODE, settings: Settings) -> None:
        check_system(system)
        self.system, self.settings = system, settings
        self.solves = 0

    @cached_property
    def stage(self) -> Stage:
        self.settings.report("proving a box")
        return enclose(self.system, self.settings.absorb, self.settings.progress)

    @cached_property
    def orbits(self) -> tuple[Orbit, ...]:
        """Equilibria and periodic orbits. No true bound lies below their values."""
        self.settings.report("looking for orbits")
        return known_orbits(self.system)

    @cached_property
    def division(self) -> Division:
        return Division(self.stage, split=self.settings.split, restrict=self.settings.restrict)

    def ready(self, spaces: Sequence[Augmented], observable_degree: int = 0) -> None:
        """Refuse programs that are too large, or that have no bounded set when one was wanted."""
        if spaces:
            refuse_if_too_large(cost_of(spaces, self.settings, observable_degree), self.settings)
            if self.settings.absorb and not self.stage.boxed:
                raise NoBound(why_unbounded(self.system))

    def exponent_sum(self, k: int, lower: Callable[[], float | None]) -> list[Growth]:
        """A bound on the growth within each piece. Only the largest needs to be sharp."""
        spaces = self.division.spaces(k)
        found = {i: g for i, space in enumerate(spaces) if (g := self.constant_growth(space))}
        unsolved = [i for i in range(len(spaces)) if i not in found]
        self.ready([spaces[i] for i in unsolved])
        for i in sorted(unsolved, key=lambda i: -spaces[i].factors[0].rank):
            if uses_shift(spaces[i], self.settings):
                floors = [just_below(g.rate) for g in found.values()] + [lower()]
                floor = max((f for f in floors if f is not None), default=None)
                found[i] = Shifted(spaces[i], self.settings).exponent_sum(floor)
            else:
                found[i] = Sphere(spaces[i], self.settings).exponent_sum()
            self.solves += found[i].solves
        return [found[i] for i in range(len(spaces))]

    def constant_growth(self, space: Augmented) -> Growth | None:
        """The proof for a piece that needs no program."""
        if (rate := space.constant_rate) is None:
            return None
        (sphere,), zero = space.spheres, ring(space.region.size).constant(0)
        witness = Witness(space.region.group[:1], multiples=[(sphere, zero - rate)])
        proof = {"method": "sphere", "weight": 0, "rate": rate, "V": zero, "decrease": witness}
        return Growth(fmpq(0), rate, proof if self.settings.certify else None)

    def conclude(
        self,
        quantity: str,
        value: fmpq,
        growths: Sequence[Growth],
        parts: dict[str, Any],
        attained: Callable[[Orbit], float],
    ) -> Bound:
        """Check the certificate made of `parts`; without one, check the value against orbits."""
        certificate, reasons = None, sorted({g.caution for g in growths} - {""})
        if all(g.proof for g in growths):
            self.settings.report("checking the certificate")
            certificate = self._certificate(parts)
            try:
                described = certificate.claim.scope
            except CertificateError as error:
                raise NoBound(f"The solver's answer failed the exact check. {error}") from error
        else:
            described = self._scope()
            reasons.append(self._why_numerical())
            best = None if self.stage.boxed else max(map(attained, self.orbits), default=None)
            if best is not None and float(value) < best - 1e-9 * abs(best) - 1e-14:
                raise NoBound(
                    f"The solver's value lies below {best:.9g}, which an orbit attains: the "
                    "program is ill posed on this unbounded domain. Leave absorb=True."
                )
        solved = [g for g in growths if g.residual and not self.settings.restrict]
        return Bound(
            quantity,
            float_above(fraction(value)),
            Status.CERTIFIED if certificate else Status.NUMERICAL,
            *self._how(quantity),
            described,
            " ".join(reasons),
            certificate,
            self.solves,
            max(solved, key=lambda g: (g.weight, g.rate)).residual if solved else None,
        )

    def no_bound(self, quantity: str, why: NoBound) -> Bound:
        how = self._how(quantity)
        return Bound(quantity, math.inf, Status.NO_BOUND, *how, reason=str(why), solves=self.solves)

    def _how(self, quantity: str) -> tuple[str, int, int]:
        settings = self.settings
        if quantity.startswith("mean"):
            return "average", settings.degree, 0
        shifted = settings.method == "shifted"
        return settings.method, settings.degree, 2 if shifted else settings.tangent_degree

    def _certificate(self, parts: dict[str, Any]) -> Certificate:
        system = self.system
        stated = ("variables", "dimension", "field", "inequalities", "equalities")
        data = {
            "system": {name: getattr(system, name) for name in stated},
            "enclosure": self.stage.steps,
            "tangent_scale": tangent_scale(self.stage),
        }
        return Certificate.of(encode(data | self.division.statement | parts))

    def _scope(self) -> str:
        system = self.system
        conserved = all(lie_derivative(h, system.field) == 0 for h in system.equalities)
        return scope(
            constrained=bool(system.inequalities or system.equalities),
            conserved=conserved and not system.inequalities,
            bounded=self.stage.boxed,
        )

    def _why_numerical(self) -> str:
        if self.stage.boxed or not self.settings.certify:
            return "No proof was sought, because certify=False."
        return "A proof needs a bounded set, and absorb=False keeps the domain unbounded."


def just_below(value: fmpq) -> float:
    """A floor for a search that may end at the value itself."""
    return float(value) - 1e-13 * abs(float(value)) - 1e-300
