"""An upper bound, or the reason why there is none."""

from __future__ import annotations

import html
import math
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING

from lyapcore.certificates.claim import decimal_above
from lyapcore.errors import InputError, LyapcoreError

if TYPE_CHECKING:
    from lyapcore.algebra.polynomials import Floats
    from lyapcore.bounds.residual import Residual
    from lyapcore.certificates.file import Certificate

SHOWN_DIGITS = 8


class Status(StrEnum):
    """How far a bound can be trusted."""

    CERTIFIED = "certified"
    """Proved: the certificate has passed the exact check."""
    NUMERICAL = "numerical"
    """The solver converged and the residuals are small, but there is no proof."""
    NO_BOUND = "no_bound"
    """The value is infinite, and the reason says what to try."""


class NoBound(LyapcoreError):
    """Ends a computation early. Users meet it only as a Bound with the status NO_BOUND."""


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


def typeset(quantity: str) -> str:
    """The name of a quantity, for Markdown."""
    if quantity.startswith("mean("):
        return f"`{quantity}`"
    letter, _, index = quantity.partition("_")
    return f"${letter}_{{{index}}}$"


def literal(words: str) -> str:
    """Text that stays text in Markdown. MathJax sees through an escaped dollar, but not a span."""
    escaped = html.escape(words, quote=False)
    return "".join(
        "<span>$</span>" if c == "$" else f"\\{c}" if c in "\\`*_[]|~" else c for c in escaped
    )
