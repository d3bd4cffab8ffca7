"""What a checked certificate proves, in words."""

from __future__ import annotations

import html
import math
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from fractions import Fraction
from typing import Any

from flint import fmpq

from lyapcore.checker.arithmetic import Polynomial
from lyapcore.checker.budget import spend
from lyapcore.checker.hypotheses import Hypotheses
from lyapcore.checker.inequalities import PhaseSpace
from lyapcore.checker.proved import Proved
from lyapcore.checker.terms import Rounded
from lyapcore.checker.wording import REGION, Stated, describe, legible, written

DIGITS = 10
CORNERS = (
    "The equations are continuous. On a corner, the bound holds whether sign(0) is taken as 1 or "
    "as -1, and so for the Jacobian of either side, chosen afresh at each time."
)
OBSERVED = (
    "The certificate notes that the region was fitted to an attractor. "
    "That it holds the attractor was observed, not proved."
)
ROUNDED = "with rounded constants"


@dataclass(frozen=True, repr=False)
class Claim:
    """A theorem: `quantity` is at most `exact` on the trajectories that `scope` describes.

    Attributes:
        tangent_dimension: Exponents are those of the first so many variables. The rest are forcing.
        equations, domain: As stored. `setting` gives them as they are shown to a reader.
        box: Holds those trajectories from some time on; None if no bounded set was proved.
        degree, tangent_degree: The highest among the functions V that bound the quantity itself.
            Those for the box, and for M_(k+1) < 0, are not counted.
        remarks: What is known of the region, and which constants the certificate calls rounded.
        rounded: Whether it names any. The theorem is about the equations as printed, either way.
        invariant: Whether some trajectories are proved to stay in the region. For a map or a cover
            of cells, whether all that start in it are.
        discrete: Whether the system is a map, whose rates are per iteration.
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
    setting: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    invariant: bool = False
    discrete: bool = False
    rounded: bool = False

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
        observable: Polynomial | None,
        variables: tuple[str, ...],
        n: int,
        given: PhaseSpace,
        position: list[Polynomial] | None,
        data: Any,
        stated: Stated | None = None,
        rounded: Sequence[Rounded] = (),
    ) -> Claim:
        """`Proved.by` and `worded` in one step. `given` was derived from `stated`, if from any."""
        parts = given.field, given.inequalities, given.equalities
        field, inequalities, equalities = ([p.exact for p in part] for part in parts)
        system = stated or Stated(variables, n, field, inequalities, equalities)
        theorem = Proved.by(
            data,
            system,
            given,
            quantity=quantity,
            k=k,
            observable=observable,
            value=value,
            box=position,
            rounded=rounded,
        )
        return cls(**vars(worded(theorem)))

    @property
    def headline(self) -> str:
        return self._inequality + (f" ({self._counted})" if self._counted else "") + self._rounding

    @property
    def summary(self) -> str:
        """The bound and its scope, in one line."""
        return f"{self._inequality} for {self.scope}{self._rounding}"

    @property
    def _rounding(self) -> str:
        return f", {ROUNDED} according to the certificate" if self.rounded else ""

    @property
    def _inequality(self) -> str:
        unit = " per iteration" if self.discrete and self.quantity != "d_L" else ""
        return f"{legible(self.quantity)} <= {decimal_above(self.exact)}{unit}"

    def __str__(self) -> str:
        lines = ["For the system", *self.setting, "the bound", f"    {self._inequality}"]
        lines += [f"holds for {self.scope}.", self.meaning]
        if self.box:
            lines += ["From some time on, each of these trajectories stays in the box"]
            lines += [f"    {side}" for side in self.box[: self.tangent_dimension]]
        lines += self.remarks
        if REGION in self.setting and not self.invariant:
            lines += ["That any such trajectory exists is not part of the claim."]
        return legible("\n".join(lines))

    def __repr__(self) -> str:
        return f"<Claim: {self.summary}>"

    def _repr_html_(self) -> str:
        return f"<p><b>Proved.</b></p><pre>{html.escape(str(self))}</pre>"


def worded(theorem: Proved) -> Claim:
    """The theorem in words. Nothing here reads the certificate."""
    system, box = theorem.system, theorem.box
    words = Hypotheses.of(system, theorem.scope)
    if theorem.observable is None:
        quantity, meaning = meaning_of(theorem.quantity, theorem.k)
    else:
        quantity = f"mean({written(theorem.observable, system.symbols)})"
        meaning = "The mean is the limsup of time averages."
        for name, wave in words.waves.items():
            if name in re.findall(r"\w+", quantity):
                meaning += f" {name} stands for {wave}."
    equations, domain = describe(system)
    return Claim(
        quantity=quantity,
        exact=_fraction(theorem.value),
        equations=equations,
        domain=domain,
        tangent_dimension=system.dimension,
        scope=words.scope,
        _counted=words.directions,
        box=tuple(map(_interval, system.symbols, box)) if box else None,
        meaning=meaning,
        method=theorem.method,
        degree=theorem.degree,
        tangent_degree=theorem.tangent_degree,
        setting=words.setting,
        remarks=_remarks(theorem, words.waves),
        invariant=theorem.invariant,
        discrete=system.discrete,
        rounded=bool(theorem.rounded),
    )


def _remarks(theorem: Proved, waves: dict[str, str]) -> tuple[str, ...]:
    system, remarks = theorem.system, [OBSERVED] if theorem.fitted else []
    if theorem.invariant and system.discrete:
        remarks.append(
            "It is proved that the map takes the region, which is not empty, into itself."
        )
    elif theorem.invariant:
        symbols = (waves.get(name, name) for name in system.symbols)
        point = ", ".join(f"{x} = {c}" for x, c in zip(symbols, theorem.start))
        point += " (phase included)" if waves else ""
        remarks.append(
            f"It is proved that the trajectory from {point}, and all that start near enough "
            f"to it {REGION}, stay {REGION} for ever."
        )
    if system.lift and system.lift.signs:
        remarks.append(CORNERS)
    if theorem.rounded:
        remarks.append(note_on_rounding(theorem.rounded))
    return tuple(remarks)


def meaning_of(kind: str, k: int) -> tuple[str, str]:
    """The name of a sum, or of a dimension with the whole part k, and what a bound on it says."""
    if kind == "sum" and k == 1:
        return "M_1", "M_1 is the growth rate of lengths (a limsup in time): the leading exponent."
    if kind == "sum":
        return f"M_{k}", (
            f"M_{k} is the growth rate of {k}-volumes (a limsup in time). Where the Lyapunov "
            f"exponents converge,\nit is the sum of the {k} leading ones."
        )
    if not k:
        return "d_L", "That is: M_1 < 0."
    return "d_L", (
        f"That is: M_{k + 1} < 0, and with B = the bound - {k}, the product "
        f"({k}-volumes)^(1 - B) ({k + 1}-volumes)^B\n"
        "does not grow exponentially. This bounds the Kaplan-Yorke dimension "
        "wherever the exponents exist as limits."
    )


def replacements(constants: Sequence[Rounded]) -> str:
    """The sentence that says which irrational constants the equations hold only nearly."""
    return (
        f"Irrational constants were replaced by nearby rationals: {_replaced(constants)}. "
        "Results are for the equations with these rationals."
    )


def note_on_rounding(constants: Sequence[Rounded], result: str = "bound") -> str:
    """The same, as far as a certificate shows it: the checker never sees the typed equations."""
    return (
        "The certificate notes that irrational constants were replaced by nearby rationals: "
        f"{_replaced(constants)}. That the equations arose in this way was not checked. "
        f"The {result} is for the equations with the rationals."
    )


def _replaced(constants: Sequence[Rounded]) -> str:
    parts = []
    for function, *numbers in constants:
        argument, _, value = map(_exactly, numbers)
        name = "pi" if function == "pi" else f"{function}({argument})"
        if function == "power":
            base = argument if re.fullmatch("[0-9.]+", argument) else f"({argument})"
            name = f"sqrt({argument})" if 2 * numbers[1] == 1 else f"{base}^({numbers[1]})"
        parts.append(f"{name} by {value}")
    return ", ".join(parts)


def _exactly(value: fmpq) -> str:
    """A decimal, if a short one is exact. The sine of a rounded argument may be far off."""
    text = decimal(_fraction(value), 20, ROUND_HALF_EVEN)
    return text if Fraction(Decimal(text)) == _fraction(value) else str(value)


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


def _interval(name: str, position: Polynomial) -> str:
    spend(100 * position.height.words**2)  # Python's conversion to decimals is quadratic.
    ends = [_fraction(position.exact(*[fmpq(u)] * position.size)) for u in (-1, 1)]
    return f"{decimal(ends[0], 5, ROUND_FLOOR)} <= {name} <= {decimal_above(ends[1], 5)}"


def _fraction(value: fmpq) -> Fraction:
    return Fraction(int(value.p), int(value.q))
