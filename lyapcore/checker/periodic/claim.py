"""What the checked proof of an orbit proves, as data and in words."""

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR
from fractions import Fraction
from typing import Self

from lyapcore.checker.claim import ROUNDED, decimal, note_on_rounding
from lyapcore.checker.hypotheses import Hypotheses
from lyapcore.checker.proved import pay_for_text
from lyapcore.checker.scope import Scope
from lyapcore.checker.terms import Rounded
from lyapcore.checker.wording import REGION, Stated, angles_of, describe, legible, plain

Interval = tuple[float, float]
DIGITS = 12
ARITHMETIC = "The check of the orbit used Arb's ball arithmetic"
DOUBLES = ", and IEEE double precision with a bound on every rounding error"

WITHIN = f"All of the orbit lies {REGION} above, which need not be any bound's region or cover."


@dataclass(frozen=True, repr=False)
class OrbitClaim:
    """A theorem: the system has an orbit, all of it in the domain, with these properties.

    It bounds no other trajectory, so it has no `value`. A pair (low, high) holds the true number.

    Attributes:
        kind: "equilibrium", "fixed point" or "periodic orbit".
        point: A state on it, in the own `variables`; at t = 0 if the system is forced.
        period: A time after which it repeats, up to whole turns of angles; 0 for an equilibrium.
        least: Whether that is proved to be its least period, as it is only for maps.
        sums: Its M_k, for k from 1. An end is minus infinity if a map may flatten k-volumes.
        dimension: A lower bound on its Kaplan-Yorke dimension d_L.
        equations, domain, setting, remarks, discrete, rounded: As in a bound's `Claim`.
    """

    kind: str
    variables: tuple[str, ...]
    point: tuple[Interval, ...]
    period: Interval
    least: bool
    sums: dict[int, Interval]
    dimension: float
    equations: tuple[str, ...]
    domain: tuple[str, ...]
    setting: tuple[str, ...]
    remarks: tuple[str, ...]
    discrete: bool
    rounded: bool
    _forced: bool
    _counted: str
    _may_rest: bool

    @classmethod
    def of(
        cls,
        system: Stated,
        rounded: Sequence[Rounded],
        *,
        point: tuple[Interval, ...],
        period: Interval,
        least: bool,
        sums: dict[int, Interval],
        dimension: float,
        forced: bool,
        integrated: bool,
        may_rest: bool,
    ) -> Self:
        pay_for_text(system)
        words = Hypotheses.of(system, Scope.of_flights(system))
        kind = "periodic orbit" if period[1] else "equilibrium"
        remarks = [f"{ARITHMETIC}{DOUBLES * integrated}."]
        if system.lift and system.lift.angles:
            angles = ", ".join(angles_of(system.lift))
            remarks.insert(0, f"States that differ by whole turns of {angles} count as the same.")
        remarks += [note_on_rounding(rounded, "claim")] if rounded else []
        return cls(
            "fixed point" if system.discrete and period == (1, 1) else kind,
            system.variables[: system.dimension],
            point,
            period,
            least,
            sums,
            dimension,
            *describe(system),
            words.setting,
            tuple(remarks),
            system.discrete,
            bool(rounded),
            forced,
            words.directions,
            may_rest,
        )

    @property
    def summary(self) -> str:
        """The orbit and its leading exponent, in one line."""
        unit = " per iteration" * self.discrete
        counted = f" ({self._counted})" if self._counted else ""
        rounding = f", {ROUNDED} according to the file" * self.rounded
        leading = between("M_1", self.sums[1])
        return f"that {self._name} exists, with {leading}{unit}{counted}{rounding}"

    @property
    def _name(self) -> str:
        article = "an" if self.kind == "equilibrium" else "a"
        return f"{article} {self.kind}" + " (which may be at rest)" * self._may_rest

    @property
    def whereabouts(self) -> list[str]:
        """Lines that name the orbit, and give its point and period. Formulas are indented."""
        place = "through a point" if self.kind == "periodic orbit" else "at a point"
        place += ", at t = 0 with no phase added," * self._forced
        lines = [f"{self._name} {place} with"]
        lines += [f"    {between(plain(x), ends)}" for x, ends in zip(self.variables, self.point)]
        if self.kind == "periodic orbit":
            which = "the least period T" if self.least else "a period T"
            which += ", a multiple of the forcing's" * self._forced
            which += ", which is not proved to be the least" * (not self.least)
            lines += [f"and with {which}:", f"    {between('T', self.period)}"]
        return lines

    def __str__(self) -> str:
        first, *others = self.whereabouts
        unit = ", per iteration" * self.discrete + f", {self._counted}" * bool(self._counted)
        lines = ["The system", *self.setting, f"has {first}", *others]
        lines += [
            f"The sums M_k of its k leading Lyapunov exponents{unit}, and its dimension, obey"
        ]
        lines += [f"    {between(f'M_{k}', ends)}" for k, ends in self.sums.items()]
        lines += [f"    d_L >= {shown(self.dimension, ROUND_FLOOR)}"]
        lines += [WITHIN] * (REGION in self.setting)
        lines += ["This is about one orbit. It is no upper bound for other trajectories."]
        return legible("\n".join([*lines, *self.remarks]))

    def __repr__(self) -> str:
        return f"<OrbitClaim: proved {self.summary}>"

    def _repr_html_(self) -> str:
        return f"<p><b>Proved.</b></p><pre>{html.escape(str(self))}</pre>"


def shown(x: float, rounding: str) -> str:
    return decimal(Fraction(x), DIGITS, rounding) if math.isfinite(x) else str(x)


def between(name: str, ends: Interval) -> str:
    """The interval, rounded outward."""
    low, high = shown(ends[0], ROUND_FLOOR), shown(ends[1], ROUND_CEILING)
    return f"{name} = {low}" if low == high else f"{low} <= {name} <= {high}"
