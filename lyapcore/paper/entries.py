"""A filled cell, and the verdict on it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context, Decimal
from enum import StrEnum

from lyapcore.errors import OrbitError
from lyapcore.orbits.orbit import Orbit
from lyapcore.paper.printed import last_digit
from lyapcore.proofs.orbit import prove_orbit

PLACES = 6
"""Bounds are shown to so many decimal places, rounded upward."""
ORBIT_TOLERANCE = 1e-7


class Verdict(StrEnum):
    """What a comparison with the orbit and with the paper found. Failures are in capitals."""

    MATCHES = "matches"
    LOWER = "lower than printed"
    HIGHER = "higher than printed"
    ABOVE_ORBIT = "not below orbit"
    NO_BOUND = "no bound"
    NOT_RUN = "not run"
    BELOW_ORBIT = "BELOW ORBIT"
    MISSED = "MISSES TARGET"
    FAILED = "FAILED"


@dataclass(frozen=True)
class Entry:
    """What a run found for one cell.

    Attributes:
        value: The upper bound; None if there is none.
        status: That of the Bound, or "failed" or "not run".
        source: "solved now", "resumed" or "checked"; "" where nothing was run.
        note: Why there is no bound, or a caution about it.
    """

    method: str
    nu_x: int
    nu_z: int
    quantity: str
    orbit: float
    printed: str
    target: str
    status: str
    value: float | None = None
    source: str = ""
    note: str = ""

    @property
    def verdict(self) -> Verdict:
        idle = {"failed": Verdict.FAILED, "not run": Verdict.NOT_RUN}
        if self.status in idle:
            return idle[self.status]
        if self.value is None:
            return Verdict.MISSED if self.target else Verdict.NO_BOUND
        if self.value < self.orbit - ORBIT_TOLERANCE:
            return Verdict.BELOW_ORBIT
        if self.target and self.value > float(self.target):
            return Verdict.MISSED
        if not self.printed:
            return Verdict.ABOVE_ORBIT
        excess = Decimal(self.text) - Decimal(self.printed)
        if abs(excess) <= last_digit(self.printed):
            return Verdict.MATCHES
        return Verdict.HIGHER if excess > 0 else Verdict.LOWER

    @property
    def fails(self) -> bool:
        return self.verdict in (Verdict.BELOW_ORBIT, Verdict.MISSED, Verdict.FAILED)

    @property
    def text(self) -> str:
        """The value as it may be quoted, or ""."""
        return "" if self.value is None else _rounded_up(self.value, PLACES)

    @property
    def sharp(self) -> str:
        """The start of `text`, up to the last place where bound and orbit round up alike."""
        if self.value is None or self.value < self.orbit - ORBIT_TOLERANCE:
            return ""
        for places in range(PLACES, 0, -1):
            if _rounded_up(self.value, places) == _rounded_up(self.orbit, places):
                return self.text[: len(self.text) - PLACES + places]
        return ""

    @property
    def sharp_bound(self) -> str:
        """The bound, rounded up at its last sharp place; `sharp` alone is too low to be one."""
        places = len(self.sharp.partition(".")[2])
        return _rounded_up(self.value, places) if self.value is not None and places else ""

    def enclosure(self, places: int) -> str:
        """The orbit's value rounded down, and the bound rounded up, with the quantity between."""
        high = "inf" if self.value is None else _rounded_up(self.value, places)
        return f"{rounded_down(self.orbit, places)} <= largest {self.quantity} <= {high}"

    @property
    def label(self) -> str:
        return f"{self.quantity}, {row_label(self.method, self.nu_x, self.nu_z)}"

    @property
    def remark(self) -> str:
        """The note, after the reason for a failure."""
        attained = rounded_down(self.orbit, 8)
        reasons = {
            Verdict.BELOW_ORBIT: f"An orbit attains {attained}, so this is no upper bound.",
            Verdict.MISSED: f"The bound should be at most {self.target}.",
        }
        return f"{reasons.get(self.verdict, '')} {self.note}".strip()


def row_label(method: str, nu_x: int, nu_z: int) -> str:
    return f"sphere ({nu_x}, {nu_z})" if method == "sphere" else f"{method} {nu_x}"


def rounded_down(value: float, places: int) -> str:
    """For an orbit's value, which should never appear to exceed a bound."""
    return f"{math.floor(value * 10**places) / 10**places:z.{places}f}"


def proved_values(orbit: Orbit, sums: Sequence[int], places: int) -> str:
    """What is proved of an orbit, rounded outward; or why it stays numerical.

    >>> from lyapcore.paper.entries import proved_values
    >>> cycle = lc.periodic_orbit(lc.systems.van_der_pol(), [2, 0], 6)
    >>> proved_values(cycle, [], places=3)
    'proved: 6.663 <= period <= 6.664, d_L >= ...'
    """
    try:
        claim = prove_orbit(orbit).claim
    except OrbitError as error:
        return str(error)
    named = [("period", claim.period), *((f"M_{k}", claim.sums[k]) for k in sums)]
    parts = [f"{_floor(a, places)} <= {name} <= {_rounded_up(b, places)}" for name, (a, b) in named]
    return f"proved: {', '.join(parts)}, d_L >= {_floor(claim.dimension, places)}"


def _floor(value: float, places: int) -> str:
    """Exactly, as befits a proved end."""
    return f"{-Decimal(_rounded_up(-value, places)):zf}"


def _rounded_up(value: float, places: int) -> str:
    context = Context(prec=400, rounding=ROUND_CEILING)
    return f"{context.quantize(Decimal(value), Decimal(1).scaleb(-places)):zf}"
