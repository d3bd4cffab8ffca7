"""Upper bounds on the Lyapunov dimension.

Every route shows that M_(k+1) <= m < 0 and that (1 - s) M_k + s M_(k+1) <= rate for some s. Mixing
the two gives a B with (1 - B) M_k + B M_(k+1) <= 0, and then d_L <= k + B.
"""

import math
from typing import Any

from flint import fmpq

from lyapcore.bounds import sphere
from lyapcore.bounds.cost import uses_shift
from lyapcore.bounds.neutral import why_withheld
from lyapcore.bounds.request import Request, just_below
from lyapcore.bounds.result import DIMENSION, Bound
from lyapcore.bounds.solving import RateBound, minimise, quotable
from lyapcore.bounds.tangent import bundle_of
from lyapcore.bounds.threshold import least_weight
from lyapcore.errors import NoBound, Stalled
from lyapcore.orbits.orbit import equilibria
from lyapcore.proofs.certificate import Argument, Conclusion, Proofs


def prove_dimension(request: Request) -> Bound:
    settings = request.settings
    return _Dimension(request).bound(settings.whole_part, settings.is_joint(request.scaled.law))


class _Dimension:
    def __init__(self, request: Request) -> None:
        self.request, lower = request, request.settings.lower
        self._sums: dict[int, list[RateBound]] = {}
        search = lower is None and request.settings.method != "sphere"
        self.orbits = request.orbits if search else equilibria(request.scaled.system)
        self.lower = max([lower or 0.0, *(orbit.dimension for orbit in self.orbits)])

    def bound(self, k: int | None, combined: bool) -> Bound:
        k = self._least_contracting() - 1 if k is None else k
        contraction = self._sum(k + 1)
        m = self._contraction_rate(k + 1)
        rates: list[RateBound] = []
        proofs: Proofs = []
        if k and combined:
            rates, proofs = self._together(k)
        elif k:
            rates = self._sum(k)
            proofs = [g.proof for g in rates]
        mixed = [(g.rate - g.weight * m) / (g.rate - m) if g.rate > 0 else g.weight for g in rates]
        value = quotable(k + max(mixed, default=fmpq(0)))
        if value > k + 1 - fmpq(1, 10**6):
            raise NoBound(
                f"These degrees show only that d_L < {k + 1}, because M_{k + 1} < 0. "
                "Raise the degree."
            )
        claim = Conclusion(quantity="dimension", k=k, value=value)
        argument = Argument(claim, proofs, [g.proof for g in contraction])
        return self.request.conclude(argument, rates + contraction, DIMENSION.on)

    def _sum(self, k: int) -> list[RateBound]:
        if k not in self._sums:
            attained = max((orbit.sums[k] for orbit in self.orbits), default=None)
            self._sums[k] = self.request.rates(k, lambda: attained)
        return self._sums[k]

    def _contraction_rate(self, k: int) -> fmpq:
        rates = self._sum(k)
        if (rate := max(g.rate for g in rates)) < 0:
            if why := why_withheld(self.request.scaled.system, k, rate):
                raise NoBound(why)
            return rate
        if k == self.request.scaled.system.dimension and not any(g.solves for g in rates):
            law, kind = self.request.scaled.law, "preserves" if rate == 0 else "expands"
            raise NoBound(f"The {law.kind} {kind} volume, so no dimension bound applies.")
        if self.lower >= k:
            raise NoBound(
                f"{k}-volumes do not shrink on some trajectory, so no bound below {k} applies."
            )
        raise NoBound(
            f"A bound needs M_{k} < 0, and these degrees reach only about {float(rate):.4g}. "
            "Raise the degree; but if some trajectory does not contract, no bound applies."
        )

    def _least_contracting(self) -> int:
        """The least k with a negative bound on M_k, or the system's dimension if there is none."""
        k = self.request.scaled.system.dimension
        self._contraction_rate(k)
        while k - 1 > max(math.floor(self.lower), 0):
            try:
                self._contraction_rate(k - 1)
            except NoBound as why:
                self.request.stalled |= isinstance(why, Stalled)
                break
            k -= 1
        return k

    def _together(self, k: int) -> tuple[list[RateBound], Proofs]:
        """A bound for each pair of pieces. A piece that never grows needs no partner."""
        request, rates, proofs = self.request, list[RateBound](), list[Any]()
        for piece in request.pieces(k):
            alone = request.constant_rate(bundle_of(request.scaled, [piece]))
            if alone and (alone.rate <= 0 or not any(g.solves for g in self._sum(k + 1))):
                rates.append(alone)
                proofs.append(alone.proof)
                continue
            bundles = [bundle_of(request.scaled, [piece, other]) for other in request.pieces(k + 1)]
            request.ready(bundles)
            for bundle in bundles:
                if uses_shift(bundle, request.settings):
                    floors = [self.lower - k, -1e-300, *(just_below(g.weight) for g in rates)]
                    rates.append(least_weight(bundle, request.settings, max(floors)))
                else:
                    rates.append(
                        minimise(sphere.dimension(bundle, request.settings), request.settings)
                    )
                request.count(rates[-1])
            proofs.append([g.proof for g in rates[-len(bundles) :]])
        return rates, proofs
