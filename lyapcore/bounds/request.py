"""One request for a bound, from its scaled system to its checked result."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product

from flint import fmpq

from lyapcore.algebra.polynomials import Polynomial, evaluate, fraction, ring
from lyapcore.bounds import sphere
from lyapcore.bounds.cost import cost_of, refuse_if_too_large, uses_shift
from lyapcore.bounds.restrictions import restricted
from lyapcore.bounds.result import Bound, Quantity, Status, hypotheses
from lyapcore.bounds.settings import SHIFTED, Settings
from lyapcore.bounds.solving import RateBound, minimise, quotable
from lyapcore.bounds.tangent import Bundle, Piece, bundle_of, pieces, tangent_scale
from lyapcore.bounds.threshold import least_rate
from lyapcore.checker.claim import float_above
from lyapcore.checker.decoding import HIGHEST_DEGREE
from lyapcore.errors import CertificateError, NoBound, Stalled, TooLargeError
from lyapcore.orbits.orbit import Orbit
from lyapcore.orbits.search import known_orbits
from lyapcore.progress import note
from lyapcore.proofs.certificate import (
    Argument,
    Certificate,
    Conclusion,
    Decomposition,
    InvariantProof,
    InwardProof,
    RateProof,
    Restriction,
    encode,
    stated_data,
)
from lyapcore.regions.absorbing import why_unbounded
from lyapcore.regions.invariant import prove_invariant
from lyapcore.regions.inward import prove_inward
from lyapcore.regions.scaled import ScaledSystem


@dataclass
class Request:
    """Holds what the solves of one bound share, and turns them into a Bound."""

    scaled: ScaledSystem
    quantity: Quantity
    settings: Settings
    solves: int = 0
    stalled: bool = False
    _pieces: dict[int, list[Piece]] = field(default_factory=dict)
    _restriction: Restriction | None = None

    @cached_property
    def orbits(self) -> tuple[Orbit, ...]:
        """Equilibria and periodic orbits. No true bound lies below their values."""
        note("looking for orbits")
        return known_orbits(self.scaled.system)

    def pieces(self, k: int) -> list[Piece]:
        """The k-vectors, split along invariant subspaces or restricted."""
        if k not in self._pieces and self.settings.restrict:
            self._pieces[k], self._restriction = restricted(self.scaled, k, self.settings.restrict)
        elif k not in self._pieces:
            self._pieces[k] = pieces(self.scaled, k, self.settings.split)
        return self._pieces[k]

    def bundles(self, *orders: int) -> list[Bundle]:
        """The state joined to one piece of each order, in every way."""
        return [bundle_of(self.scaled, parts) for parts in product(*map(self.pieces, orders))]

    def ready(self, bundles: Sequence[Bundle], observable_degree: int = 0) -> None:
        """Refuse programs that are too large, or that have no bounded set when one was wanted."""
        if not self.scaled.smooth:
            raise NoBound(self.scaled.obstacle or "There was no time to show each term smooth.")
        if bundles:
            if (
                degree := bundles[0].law.degree_of_change(self.settings.degree)
            ) > 2 * HIGHEST_DEGREE:
                raise TooLargeError(
                    f"The change of V has degree {degree}, but the limit is {2 * HIGHEST_DEGREE}. "
                    "Lower degree."
                )
            refuse_if_too_large(cost_of(bundles, self.settings, observable_degree), self.settings)
            if self.settings.absorb and not self.scaled.boxed:
                raise NoBound(self.scaled.obstacle or why_unbounded(self.scaled.system))

    def rates(self, k: int, lower: Callable[[], float | None]) -> list[RateBound]:
        """A bound on the growth rate within each piece. Only the largest needs to be sharp."""
        bundles = self.bundles(k)
        found = {i: r for i, bundle in enumerate(bundles) if (r := self.constant_rate(bundle))}
        unsolved = [i for i in range(len(bundles)) if i not in found]
        self.ready([bundles[i] for i in unsolved])
        for i in sorted(unsolved, key=lambda i: -bundles[i].factors[0].rank):
            if uses_shift(bundles[i], self.settings):
                floors = [just_below(r.rate) for r in found.values()] + [lower()]
                faintest = self.scaled.law.faintest
                floor = max((f for f in floors if f is not None and f > faintest), default=None)
                found[i] = least_rate(bundles[i], self.settings, floor)
            else:
                found[i] = minimise(sphere.exponent_sum(bundles[i], self.settings), self.settings)
            self.count(found[i])
        return [found[i] for i in range(len(bundles))]

    def count(self, found: RateBound) -> None:
        self.solves += found.solves
        self.stalled |= found.stalled

    def constant_rate(self, bundle: Bundle) -> RateBound | None:
        """The proof for a piece that needs no program."""
        if (rate := bundle.constant_rate) is None:
            return None
        (on_sphere,), zero = bundle.spheres, ring(bundle.region.size).constant(0)
        empty = Decomposition(bundle.region.group[:1])
        Phi, multiples = bundle.reduced_Phi
        if not self.scaled.boxes:  # The checker then stays in the system's own coordinates.
            x, units = ring(bundle.region.size).gens(), self.scaled.units
            u = [(xi - c) / r for xi, c, r in zip(x, units.centre, units.radius)]
            u += x[len(u) :]
            multiples = [(h.compose(*u), q.compose(*u)) for h, q in multiples]
        fall = replace(empty, multiples=[(h, -2 * q) for h, q in multiples])
        proof = RateProof(method="sphere", weight=fmpq(0), rate=rate, V=zero, decrease=fall)
        if "sphere" in bundle.law.methods:
            multiples = [(on_sphere, zero - rate), *((h, -q) for h, q in multiples)]
            proof = replace(proof, decrease=replace(empty, multiples=multiples))
        else:  # V = |w|^2 changes by exactly its gain.
            V, gain = on_sphere + 1, 2 * Phi.leading_coefficient()
            positivity = replace(empty, multiples=[(on_sphere, zero + 1)])
            proof = replace(proof, method="shifted", gain=gain, V=V, positivity=positivity)
        return RateBound(weight=fmpq(0), rate=rate, proof=proof if self.settings.certify else None)

    def conclude(
        self, argument: Argument, rates: Sequence[RateBound], attained: Callable[[Orbit], float]
    ) -> Bound:
        """Check the argument exactly. If the rates have no proofs, check it against orbits."""
        value, system = argument.claim.value, self.scaled.system
        certificate, reasons = None, sorted({r.caution for r in rates} - {""})
        if all(r.proof for r in rates):
            note("checking the certificate")
            certificate = self._certificate(argument)
            try:
                described = certificate.claim.scope
            except CertificateError as error:
                raise NoBound(f"The solver's answer failed the exact check. {error}") from error
        else:
            described = hypotheses(system, self.quantity, bounded=self.scaled.boxed).scope
            reasons.append(self._why_numerical())
            best = None if self.scaled.boxed else max(map(attained, self.orbits), default=None)
            if best is not None and float(value) < best - 1e-9 * abs(best) - 1e-14:
                raise NoBound(
                    f"The solver's value lies below {best:.9g}, which an orbit attains: the "
                    "program is ill posed on this unbounded domain. Leave absorb=True."
                )
        solved = [r for r in rates if r.residual and not self.settings.restrict]
        return replace(
            self.no_bound(" ".join(reasons)),
            value=float_above(fraction(value)),
            status=Status.CERTIFIED if certificate else Status.NUMERICAL,
            scope=described,
            certificate=certificate,
            constants_rounded=bool(system.rounded),
            _residual=max(solved, key=lambda r: (r.weight, r.rate)).residual if solved else None,
        )

    def no_bound(self, reason: str | Exception) -> Bound:
        method = "average" if self.quantity.kind == "average" else self.settings.method
        degrees = self.settings.degree, 2 if method in SHIFTED else self.settings.tangent_degree
        how = Bound(str(self.quantity), math.inf, Status.NO_BOUND, method, *degrees)
        stalled = self.stalled or isinstance(reason, Stalled)
        return replace(how, reason=str(reason), solves=self.solves, stalled=stalled)

    def _certificate(self, argument: Argument) -> Certificate:
        system, stated = self.scaled.system, self.scaled.system.stated
        projectors = {str(k): [p.projector for p in parts] for k, parts in self._pieces.items()}
        setting = {
            "system": stated_data(stated),
            "rounded": system.rounded or None,
            "signs": self.scaled.signs if stated.lift else None,
            "enclosure": self.scaled.boxes,
            "images": [*self.scaled.images] or None,
            "tangent_scale": tangent_scale(self.scaled),
            "tangent_frame": self.scaled.frame,
            "fitted": bool(system.observed) or None,
            "invariant": self._invariant_set(),
            "projectors": projectors if projectors and not self._restriction else None,
            "restriction": self._restriction,
        }
        return Certificate.of(encode(setting) | encode(argument))

    def _invariant_set(self) -> InvariantProof | InwardProof | None:
        system = self.scaled.system
        if system.law.discrete:
            return prove_inward(system, self.settings.absorb) if self.scaled.boxed else None
        return prove_invariant(system, system.observed) if system.observed else None

    def _why_numerical(self) -> str:
        if self.scaled.boxed or not self.settings.certify:
            return "No proof was sought, because certify=False."
        return "A proof needs a bounded set, and absorb=False keeps the domain unbounded."


def prove_sum(request: Request) -> Bound:
    """M_k is at most the largest of its pieces' rates."""
    quantity, lower = request.quantity, request.settings.lower

    def attained() -> float | None:
        return max(map(quantity.on, request.orbits), default=None) if lower is None else lower

    rates = request.rates(quantity.k, attained)
    largest = max(rates, key=lambda r: r.rate)
    value = quotable(largest.rate) if largest.solves else largest.rate
    claim = Conclusion(quantity="sum", k=quantity.k, value=value)
    bound = request.conclude(Argument(claim, [r.proof for r in rates]), rates, quantity.on)
    if request.scaled.law.collapses(value):
        reason = (
            f"{quantity} is minus infinity, so every number is a bound: the Jacobian is singular."
        )
        return replace(bound, reason=reason)
    if largest.solves and float(value) < request.scaled.law.faintest:
        reason = f"{quantity} may be minus infinity, or no trajectory may stay in the domain."
        return replace(bound, reason=f"The search ended here. {reason}")
    return bound


def prove_average(request: Request, Phi: Polynomial) -> Bound:
    def attained(orbit: Orbit) -> float:
        states = orbit.system.lift.complete(orbit._path(4001)[:-1])
        return float(evaluate(Phi, states).mean())

    observable, degree = request.scaled.units.substitute(Phi), max(int(Phi.total_degree()), 0)
    bundle = bundle_of(request.scaled, [], keeping=observable)
    request.ready([bundle], degree)
    unit = fmpq(2) ** math.floor(math.log2(max(map(abs, observable.coeffs()), default=fmpq(1))))
    found = minimise(
        sphere.average(bundle, request.settings, observable, unit, degree), request.settings
    )
    request.count(found)
    claim = Conclusion(quantity="average", observable=Phi, value=quotable(found.rate))
    return request.conclude(Argument(claim, [found.proof]), [found], attained)


def just_below(value: fmpq) -> float:
    """A floor for a search that may end at the value itself."""
    return float(value) - 1e-13 * abs(float(value)) - 1e-300
