"""The quantities that can be bounded; an upper bound on one, or the reason why there is none."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Literal

from lyapcore.algebra.polynomials import Floats, Polynomial
from lyapcore.bounds.residual import Residual
from lyapcore.checker.claim import decimal_above, spell
from lyapcore.errors import InputError
from lyapcore.model.system import System
from lyapcore.orbits.orbit import Orbit
from lyapcore.proofs.certificate import Certificate
from lyapcore.text import literal

SHOWN_DIGITS = 8


@dataclass(frozen=True)
class Quantity:
    """The sum M_k, the dimension d_L, or the average of an observable. `str` gives its name."""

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

    def on(self, orbit: Orbit) -> float:
        """The value of a sum, or of the dimension, on an orbit."""
        return orbit.sums[self.k] if self.kind == "sum" else orbit.dimension

    def __str__(self) -> str:
        names = {"sum": f"M_{self.k}", "dimension": "d_L", "average": f"mean({self.observable})"}
        return names[self.kind]


DIMENSION = Quantity("dimension")


def M(k: int) -> Quantity:
    return Quantity("sum", k)


def mean(observable: Polynomial, system: System) -> Quantity:
    """An average, spelt as a claim spells it."""
    return Quantity("average", observable=spell(observable, system.variables))


def typeset(name: str) -> str:
    """The name of a quantity, for Markdown."""
    quantity = Quantity.parse(name)
    if quantity.kind == "average":
        return f"`{name}`"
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

    `value` is rounded upward, and is infinite if there is no bound. `reason` says why the status
    is not certified, or adds a caution. `solves` counts the SDPs, apart from those for the box.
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

    def residual(self, states: Floats) -> Floats:
        """How slack the bound's inequality is at each state, for the worst tangent vector.

        Orbits that nearly attain the bound spend most of their time where this is nearly 0.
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
        return decimal_above(self.value, SHOWN_DIGITS) if math.isfinite(self.value) else "inf"

    def __repr__(self) -> str:
        if self.status is Status.NO_BOUND:
            return f"<No bound on {self.quantity}. {self.reason}>"
        return f"<Bound: {self.quantity} <= {self.text}, {self.status}>"

    def _repr_markdown_(self) -> str:
        if self.status is Status.NO_BOUND:
            return f"**No bound** on {typeset(self.quantity)}. {literal(self.reason)}"
        degrees = spell_degrees(self.method, self.degree, self.tangent_degree)
        how = f"{self.method} method, {degrees}" if self.method != "average" else degrees
        return (
            f"{typeset(self.quantity)} $\\le {self.text}$ for {self.scope} "
            f"(**{self.status}**; {how}). {literal(self.reason)}"
        ).strip()


def spell_degrees(method: str, degree: int, tangent_degree: int) -> str:
    """Only the sphere method has a tangent degree to choose."""
    return f"degrees ({degree}, {tangent_degree})" if method == "sphere" else f"degree {degree}"
