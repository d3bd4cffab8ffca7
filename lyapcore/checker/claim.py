"""What a checked certificate proves, as data and in words."""

from __future__ import annotations

import html
import math
import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from typing import Any

from flint import fmpq, fmpq_mpoly

from lyapcore.checker.decoding import number
from lyapcore.checker.inequalities import PhaseSpace

DIGITS = 10
READABLE = "[A-Za-z0-9_αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ]+"


@dataclass(frozen=True, repr=False)
class Claim:
    """A theorem: `quantity` is at most `exact` on the trajectories that `scope` describes.

    Exponents are those of the first `tangent_dimension` variables; the others are forcing.
    `box` holds those trajectories from some time on; it is None if no bounded set was proved.
    `degree` and `tangent_degree` are the highest among the functions V that bound the quantity
    itself; those for the box, and for M_(k+1) < 0, are not counted.
    """

    quantity: str
    exact: Fraction
    equations: tuple[str, ...]
    domain: tuple[str, ...]
    tangent_dimension: int
    scope: str
    _counted: str
    box: tuple[str, ...] | None
    meaning: str
    method: str
    degree: int
    tangent_degree: int

    @property
    def value(self) -> float:
        """The bound, rounded upward."""
        return float_above(self.exact)

    @classmethod
    def proved(
        cls,
        quantity: str,
        k: int,
        value: fmpq,
        observable: fmpq_mpoly | None,
        variables: tuple[str, ...],
        n: int,
        given: PhaseSpace,
        position: list[fmpq_mpoly] | None,
        data: Any,
    ) -> Claim:
        """Put a certificate that has passed the check into words."""
        if observable is not None:
            quantity = f"mean({spell(observable, variables)})"
            meaning = "The mean is the upper limit of time averages."
        elif quantity == "sum":
            quantity, meaning = f"M_{k}", f"M_{k} is the sum of the {k} leading Lyapunov exponents."
            meaning = "M_1 is the leading Lyapunov exponent." if k == 1 else meaning
        elif k:
            quantity = "d_L"
            meaning = (
                f"That is: M_{k + 1} < 0, and with B = the bound - {k}, the product "
                f"({k}-volumes)^(1 - B) ({k + 1}-volumes)^B\n"
                "does not grow exponentially. This bounds the Kaplan-Yorke dimension "
                "wherever the exponents exist as limits."
            )
        else:
            quantity, meaning = "d_L", "That is: M_1 < 0."
        proofs = [
            proof
            for entry in data["proofs"]
            for proof in (entry if isinstance(entry, list) else [entry])
        ] or data["contraction"]
        monomials = [term[1:] for proof in proofs for term in proof["V"][1:] if number(term[0])]
        method = "shifted" if any(p.get("method") == "shifted" for p in proofs) else "sphere"
        counted = ""
        if n < len(variables) and observable is None:
            counted = f" (in the directions of {', '.join(map(plain, variables[:n]))} alone)"
        return cls(
            quantity,
            _fraction(value),
            *describe(variables, given.field, given.inequalities, given.equalities),
            n,
            scope(given.inequalities, given.equalities, given.change, position is not None),
            counted,
            tuple(map(_interval, variables, position)) if position else None,
            meaning,
            method if observable is None else "average",
            max((sum(i < len(variables) for i in m) for m in monomials), default=0),
            max((sum(i >= len(variables) for i in m) for m in monomials), default=0),
        )

    @property
    def headline(self) -> str:
        return f"{self.quantity} <= {decimal_above(self.exact)}{self._counted}"

    def __str__(self) -> str:
        lines = ["For the system", *(f"    {equation}" for equation in self.equations)]
        if self.domain:
            lines += ["on the domain", *(f"    {constraint}" for constraint in self.domain)]
        lines += [f"{self.scope} has", f"    {self.headline}.", self.meaning]
        if self.box:
            lines += ["From some time on, each of these trajectories stays in the box"]
            lines += [f"    {side}" for side in self.box]
        if self.domain:
            lines += ["That any such trajectory exists is not part of the claim."]
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<Claim: {self.headline} for {self.scope}>"

    def _repr_html_(self) -> str:
        return f"<p><b>Proved.</b></p><pre>{html.escape(str(self))}</pre>"


def describe(
    variables: tuple[str, ...],
    field: Sequence[fmpq_mpoly],
    inequalities: Sequence[fmpq_mpoly],
    equalities: Sequence[fmpq_mpoly],
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """A system's equations and its domain, as exact text."""
    equations = [f"d{plain(x)}/dt = {spell(f, variables)}" for x, f in zip(variables, field)]
    domain = [f"{spell(g, variables)} >= 0" for g in inequalities]
    domain += [f"{spell(h, variables)} = 0" for h in equalities]
    return tuple(equations), tuple(domain)


def scope(
    inequalities: Sequence[fmpq_mpoly],
    equalities: Sequence[fmpq_mpoly],
    change: Callable[[fmpq_mpoly], fmpq_mpoly],
    bounded: bool,
) -> str:
    """For which trajectories a bound holds. Without a bounded set, boundedness is a hypothesis."""
    which = "every trajectory" if bounded else "every bounded trajectory"
    if not (inequalities or equalities):
        return which
    conserved = not inequalities and all(change(h) == 0 for h in equalities)
    return f"{which} that {'starts in the domain' if conserved else 'stays in the domain for ever'}"


def plain(name: str) -> str:
    """The name itself; or, if it could pass for another name or for an operator, its escapes."""
    return name if re.fullmatch(READABLE, name) else ascii(name)


def spell(p: fmpq_mpoly, variables: tuple[str, ...]) -> str:
    """A polynomial as text, exactly."""
    text = ""
    for monomial, c in p.terms():
        factors = [
            x if e == 1 else f"{x}^{e}" for x, e in zip(map(plain, variables), monomial) if e
        ]
        term = "*".join(factors if factors and abs(c) == 1 else [str(abs(c)), *factors])
        text += f" {'-' if c < 0 else '+'} {term}" if text else f"{'-' if c < 0 else ''}{term}"
    return text or "0"


def float_above(value: Fraction) -> float:
    """The least float that is not below the value."""
    if abs(value) > sys.float_info.max:
        return math.inf if value > 0 else -sys.float_info.max
    nearest = float(value)
    return nearest if nearest >= value else math.nextafter(nearest, math.inf)


def decimal_above(value: Fraction | float, digits: int = DIGITS) -> str:
    """The value to so many significant digits, rounded upward."""
    return decimal(Fraction(value), digits, ROUND_CEILING)


def decimal(value: Fraction, digits: int, rounding: str) -> str:
    context = Context(prec=digits, rounding=rounding)
    rounded = context.divide(Decimal(value.numerator), Decimal(value.denominator))
    return format(rounded.normalize(context), "f" if -7 < rounded.adjusted() < 16 else "e")


def _interval(name: str, position: fmpq_mpoly) -> str:
    ends = [_fraction(position(*[fmpq(u)] * position.context().nvars())) for u in (-1, 1)]
    return f"{decimal(ends[0], 5, ROUND_FLOOR)} <= {plain(name)} <= {decimal_above(ends[1], 5)}"


def _fraction(value: fmpq) -> Fraction:
    return Fraction(int(value.p), int(value.q))
