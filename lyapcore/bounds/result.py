"""The quantities that can be bounded; an upper bound on one, or the reason why there is none."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from fractions import Fraction
from typing import Literal

from lyapcore.algebra.polynomials import Floats, Polynomial
from lyapcore.bounds.residual import Residual
from lyapcore.checker.claim import ROUNDED, decimal_above
from lyapcore.checker.hypotheses import Hypotheses
from lyapcore.checker.scope import Scope
from lyapcore.checker.wording import EVERY, legible, written
from lyapcore.dynamics.typical import Typical
from lyapcore.errors import InputError
from lyapcore.model.system import System
from lyapcore.orbits.orbit import Orbit
from lyapcore.proofs.certificate import Certificate
from lyapcore.text import grouped, literal

SHOWN_DIGITS = 8


@dataclass(frozen=True)
class Quantity:
    """The growth rate M_k of k-volumes, the dimension d_L, or an average. `str` gives its name."""

    kind: Literal["sum", "dimension", "average"]
    k: int = 0
    observable: str = ""

    @classmethod
    def parse(cls, name: object) -> Quantity:
        pattern = r"d_L|M_(?P<k>0|[1-9][0-9]{0,2})|mean\((?P<observable>.+)\)"
        if not (found := isinstance(name, str) and re.fullmatch(pattern, name)):
            raise InputError(
                f"The quantity must be like 'M_1', 'd_L' or 'mean(z^2)', not {name!r:.60}."
            )
        if found["observable"]:
            return cls("average", observable=found["observable"])
        return M(int(found["k"])) if found["k"] else DIMENSION

    def on(self, orbit: Orbit | Typical) -> float:
        """The value of a sum, or of the dimension, on an orbit."""
        return orbit.sums[self.k] if self.kind == "sum" else orbit.dimension

    def unit(self, rate: float) -> float:
        """Its usual size, in a system of that typical rate."""
        return 1.0 if self.kind == "dimension" else rate

    def __str__(self) -> str:
        names = {"sum": f"M_{self.k}", "dimension": "d_L", "average": f"mean({self.observable})"}
        return names[self.kind]


DIMENSION = Quantity("dimension")


def M(k: int) -> Quantity:
    return Quantity("sum", k)


def widest_gap(lower: float, unit: float, digits: int) -> float:
    """The widest gap that counts as closed. Zero has no digits, so the unit lends its own."""
    fineness = 10.0**-digits
    return fineness * (abs(lower) if fineness * unit < abs(lower) < math.inf else unit)


def mean(observable: Polynomial, system: System) -> Quantity:
    """An average, spelt as a claim spells it."""
    return Quantity("average", observable=written(observable, system.stated.symbols))


def hypotheses(system: System, quantity: Quantity, *, bounded: bool) -> Hypotheses:
    """In the words of a checked claim, for a result that has none."""
    tangent = quantity.kind != "average"
    scope = Scope.of(system.stated, system.law.change, bounded=bounded, tangent=tangent)
    return Hypotheses.of(system.stated, scope)


def typeset(name: str) -> str:
    """The name of a quantity, for Markdown."""
    quantity = Quantity.parse(name)
    if quantity.kind == "average":
        return f"`{legible(name)}`"
    return f"$M_{{{quantity.k}}}$" if quantity.kind == "sum" else "$d_{L}$"


class Status(StrEnum):
    """How far a bound can be trusted."""

    CERTIFIED = "certified"
    """Proved: the certificate has passed the exact check."""
    NUMERICAL = "numerical"
    """The solver converged and the residuals are small, but there is no proof."""
    NO_BOUND = "no_bound"
    """The value is infinite, and the reason says what to try."""


@dataclass(frozen=True, repr=False)
class Bound:
    """`quantity` is at most `value` on the trajectories that `scope` describes.

    Attributes:
        value: Rounded upward; infinite if there is no bound.
        reason: Why the status is not certified, or a caution.
        solves: The number of SDPs, apart from those for the box.
        stalled: Whether the solver gave up on one of them, so that another try may do better.
        constants_rounded: Whether it is for equations in which irrational constants were rounded.
    """

    quantity: str
    value: float
    status: Status
    method: str
    degree: int
    tangent_degree: int
    scope: str = ""
    reason: str = ""
    certificate: Certificate | None = None
    solves: int = field(default=0, compare=False)
    _residual: Residual | None = field(default=None, compare=False)
    stalled: bool = field(default=False, kw_only=True)
    constants_rounded: bool = field(default=False, kw_only=True)

    def residual(self, states: Floats) -> Floats:
        """How slack the bound's inequality is at each state, for the worst tangent vector.

        Orbits that nearly attain the bound spend most of their time where this is nearly 0.

        >>> bound = lc.bound_average(lc.ODE("x' = x - x^3"), "x^2")  # attained at x = 1
        >>> (bound.residual([[0.0], [1.0]]) < 1e-4).tolist()
        [False, True]
        """
        if self._residual is None:
            raise InputError(
                f"This result for {self.quantity} has no residual: only a bound that was solved "
                "for in this run, with no restriction, has one."
            )
        return self._residual(states)

    @property
    def text(self) -> str:
        """The value as it may be quoted: rounded upward."""
        return self.rounded(SHOWN_DIGITS)

    def rounded(self, digits: int) -> str:
        """The value rounded upward, from the proved fraction if there is one: -1/5 gives -0.2.

        >>> lc.bound_exponent_sum(lc.ODE("x' = x/3 - x^3")).rounded(3)
        '0.334'
        """
        if not math.isfinite(self.value):
            return "inf"
        claim = self.certificate.claim if self.certificate else None
        exact = claim.exact if claim and claim.value == self.value else Fraction(self.value)
        return decimal_above(exact, digits)

    @property
    def remarks(self) -> tuple[str, ...]:
        """What the checked claim says of its region and its constants."""
        return tuple(map(legible, self.certificate.claim.remarks)) if self.certificate else ()

    @property
    def summary(self) -> str:
        """The inequality, its status and any hypotheses, in one line."""
        return f"{legible(self.quantity)} <= {self.text}, {self.status}{proviso([self])}"

    def __repr__(self) -> str:
        if self.status is Status.NO_BOUND:
            return f"<No bound on {legible(self.quantity)}. {self.reason}>"
        return f"<Bound: {self.summary}>"

    def _repr_markdown_(self) -> str:
        if self.status is Status.NO_BOUND:
            return f"**No bound** on {typeset(self.quantity)}. {literal(self.reason)}"
        degrees = spell_degrees(self.method, self.degree, self.tangent_degree)
        how = {"average": degrees, "cells": "by cells"}.get(
            self.method, f"{self.method} method, {degrees}"
        )
        scope = literal(self.scope) + rounding([self])
        return (
            f"{typeset(self.quantity)} $\\le {self.text}$ for {scope} "
            f"(**{self.status}**; {how}). {literal(' '.join((*self.remarks, self.reason)))}"
        ).strip()


def proviso(bounds: Iterable[Bound | None]) -> str:
    """The hypotheses of some bounds, to end a line with. A line omits only "every trajectory"."""
    bounds = list(bounds)
    scopes = by_scope(bounds)
    if len(scopes) > 1:
        parts = [f"; {names} for {scope}" for scope, names in scopes.items()]
    else:
        parts = [f", for {scope}" for scope in scopes if scope != EVERY]
    return "".join(parts) + rounding(bounds)


def rounding(bounds: Iterable[Bound | None]) -> str:
    """Words to add if any of the bounds is for rounded constants."""
    return f", {ROUNDED}" if any(bound and bound.constants_rounded for bound in bounds) else ""


def by_scope(bounds: Iterable[Bound | None]) -> dict[str, str]:
    """Each scope that occurs, with the quantities that are bounded on it."""
    return grouped(
        (bound.scope, legible(bound.quantity)) for bound in bounds if bound and bound.scope
    )


def spell_degrees(method: str, degree: int, tangent_degree: int) -> str:
    """Only the sphere method has a tangent degree to choose."""
    return f"degrees ({degree}, {tangent_degree})" if method == "sphere" else f"degree {degree}"
