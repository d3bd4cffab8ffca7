"""What `analyze` finds, as data."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from lyapcore.bounds.result import Bound, proviso, rounding, typeset
from lyapcore.checker.claim import decimal_above
from lyapcore.dynamics.typical import Typical
from lyapcore.model.system import System
from lyapcore.orbits.orbit import Orbit
from lyapcore.proofs.orbit import OrbitProof
from lyapcore.proofs.theorem import Theorem
from lyapcore.text import decimal_below, literal

EXTRA_DIGITS = 2


class Stop(StrEnum):
    """Why the work on a quantity ended."""

    CLOSED = "closed"
    """The two sides agree to the digits asked for."""
    TIME_LIMIT = "time_limit"
    """The time ran out, or the next program would not have ended within it."""
    INTERRUPTED = "interrupted"
    """By Ctrl-C."""
    EXHAUSTED = "exhausted"
    """No finer cover could help, or no program that fits in memory. The reason says which."""
    FAILED = "failed"
    """An unexpected error ended the work. The report's warnings name it."""
    UNBOUNDED = "unbounded"
    """No bounded set was proved to hold the trajectories."""
    EMPTY = "empty"
    """The domain appears to hold no point, or no whole trajectory."""
    NOT_APPLICABLE = "not_applicable"
    """Volumes do not shrink, so no bound on the dimension applies; or a sum is minus infinity."""
    NOT_REQUESTED = "not_requested"
    """The options left this quantity out."""


class Attempt(NamedTuple):
    """A bound that was proved on the way, and the program that gave it."""

    method: str
    degree: int
    tangent_degree: int
    value: float


@dataclass(frozen=True, repr=False)
class Enclosure:
    """The largest value of `quantity` lies from `lower` to `upper`, on the scope of `bound`.

    Attributes:
        lower: The value on `witness`; -inf if there is none. It is proved if there is an
            `orbit_proof`. Otherwise it is numerical, and `unproved` says why.
        upper: Proved by `bound.certificate`; inf if there is no bound.
        stop: Why the work ended.
        reason: The same in words, with a remedy. It is empty if the gap closed.
        history: Every bound that was proved, in order.
        caution: Says so if the attractor that was asked about was not seen to reach the witness.
        theorem: If both ends are proved, the whole statement, as text or LaTeX.
    """

    quantity: str
    lower: float
    upper: float
    witness: Orbit | None
    bound: Bound | None
    stop: Stop
    reason: str
    digits: int
    history: tuple[Attempt, ...] = ()
    caution: str = ""
    orbit_proof: OrbitProof | None = None
    theorem: Theorem | None = None
    unproved: str = ""

    @property
    def proved(self) -> bool:
        """Whether both ends are theorems, about the same trajectories."""
        return self.theorem is not None

    @property
    def gap(self) -> float:
        return self.upper - self.lower

    @property
    def closed(self) -> bool:
        return self.stop is Stop.CLOSED

    def __repr__(self) -> str:
        lower, upper = ends(self)
        state = "closed" if self.closed else f"open: {self.stop}"
        state += " (see the caution)" * bool(self.closed and self.caution)
        if not math.isfinite(self.upper):
            state = f"no bound: {self.stop}"
        elif self.witness:
            state += ", both ends proved" if self.proved else ", lower end numerical"
        between = f"{lower} <= sup {self.quantity} <= {upper}"
        return f"<Enclosure: {between}, {state}{proviso([self.bound])}>"

    def _repr_markdown_(self) -> str:
        lower, upper = (end.replace("inf", r"\infty") for end in ends(self))
        lower, upper = (rf"\text{{{end}}}" if "e" in end else end for end in (lower, upper))
        between = rf"${lower} \le \sup {typeset(self.quantity).strip('$')} \le {upper}$"
        ending = literal(self.reason) or f"The gap closed to {count_digits(self.digits)}."
        ending += f" {literal(self.caution)}" if self.caution else ""
        scope = f" for {literal(self.bound.scope)}{rounding([self.bound])}" if self.bound else ""
        return f"{between} (lower end {standing(self)}, upper end certified{scope}). {ending}"


@dataclass(frozen=True, repr=False)
class Findings:
    """The data of a Report.

    Attributes:
        sums: The enclosure of M_k, for each k that was asked for.
        orbits: Every equilibrium and periodic orbit that was found, largest M_1 first.
        warnings: Anything that went wrong on the way, such as a witness that had to be dropped.
        typical: Estimates on one long trajectory in the domain, if one was seen.
        attractors: If no bounded set was proved, a report for a region around each attractor seen.
        remarks: What was observed of the attractor, such as why no cells could trap it.
    """

    system: System
    digits: int
    sums: Mapping[int, Enclosure]
    dimension: Enclosure
    orbits: tuple[Orbit, ...]
    warnings: tuple[str, ...]
    interrupted: bool
    typical: Typical | None = None
    attractors: tuple[Findings, ...] = ()
    remarks: tuple[str, ...] = ()

    @property
    def enclosures(self) -> tuple[Enclosure, ...]:
        """Those that were asked for: the sums, then the dimension."""
        every = (*self.sums.values(), self.dimension)
        return tuple(e for e in every if e.stop is not Stop.NOT_REQUESTED)

    @property
    def closed(self) -> bool:
        """Whether every gap closed, apart from that of a dimension to which no bound applies."""
        return all(e.stop in (Stop.CLOSED, Stop.NOT_APPLICABLE) for e in self.enclosures)


def ends(enclosure: Enclosure) -> tuple[str, str]:
    """The two ends as they may be quoted."""
    digits = enclosure.digits + EXTRA_DIGITS
    lower, upper, bound = enclosure.lower, enclosure.upper, enclosure.bound
    above = decimal_above(upper, digits) if math.isfinite(upper) else "inf"
    return (
        decimal_below(lower, digits) if math.isfinite(lower) else "-inf",
        bound.rounded(digits) if bound and bound.value == upper else above,
    )


def standing(enclosure: Enclosure) -> str:
    """Of its lower end."""
    return "proved" if enclosure.orbit_proof else "numerical"


def count_digits(digits: int) -> str:
    return f"{digits} digit{'s' * (digits > 1)}"
