"""What `analyze` returns."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING

from lyapcore.analysis import display, saving

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from lyapcore.bounds.result import Bound
    from lyapcore.dynamics.ode import ODE
    from lyapcore.dynamics.witness import Orbit


class Stop(StrEnum):
    """Why the work on a quantity ended."""

    CLOSED = "closed"
    """The two sides agree to the digits asked for."""
    TIME_LIMIT = "time_limit"
    """The time ran out, or the next program would not have ended within it."""
    INTERRUPTED = "interrupted"
    """By Ctrl-C."""
    EXHAUSTED = "exhausted"
    """Every program that fits in memory has been tried, up to the highest degree."""
    UNBOUNDED = "unbounded"
    """No bounded set was proved to hold the trajectories."""
    EMPTY = "empty"
    """The domain holds no point, or no trajectory stays in it."""
    NOT_APPLICABLE = "not_applicable"
    """Volumes do not shrink, so no bound on the dimension applies."""
    NOT_REQUESTED = "not_requested"
    """The options left this quantity out."""


@dataclass(frozen=True, repr=False)
class Enclosure:
    """The largest value of `quantity` over all trajectories lies from `lower` to `upper`.

    Attributes:
        lower: The value on `witness`, found numerically; -inf if there is no witness.
        upper: Proved by `bound.certificate`; inf if there is no bound.
        stop: Why the work ended.
        reason: The same in words, with a remedy. It is empty if the gap closed.
    """

    quantity: str
    lower: float
    upper: float
    witness: Orbit | None
    bound: Bound | None
    stop: Stop
    reason: str
    digits: int

    @property
    def gap(self) -> float:
        return self.upper - self.lower

    @property
    def closed(self) -> bool:
        return self.stop is Stop.CLOSED

    def __repr__(self) -> str:
        lower, upper = display.ends(self)
        state = "closed" if self.closed else f"open: {self.stop}"
        if not math.isfinite(self.upper):
            state = f"no bound: {self.stop}"
        return f"<Enclosure: {lower} <= {self.quantity} <= {upper}, {state}>"

    def _repr_markdown_(self) -> str:
        return display.enclosure_markdown(self)


@dataclass(frozen=True, repr=False)
class Report:
    """Enclosures of a system's exponent sums M_k and of its Lyapunov dimension d_L.

    Attributes:
        sums: The enclosure of M_k, for each k that was asked for.
        orbits: Every equilibrium and periodic orbit that was found, largest M_1 first.
        warnings: Anything that went wrong on the way, such as a witness that had to be dropped.
    """

    system: ODE
    digits: int
    sums: Mapping[int, Enclosure]
    dimension: Enclosure
    orbits: tuple[Orbit, ...]
    warnings: tuple[str, ...]
    interrupted: bool

    @property
    def enclosures(self) -> tuple[Enclosure, ...]:
        """Those that were asked for: the sums, then the dimension."""
        every = (*self.sums.values(), self.dimension)
        return tuple(e for e in every if e.stop is not Stop.NOT_REQUESTED)

    @property
    def closed(self) -> bool:
        """Whether every gap closed, apart from that of a dimension to which no bound applies."""
        return all(e.stop in (Stop.CLOSED, Stop.NOT_APPLICABLE) for e in self.enclosures)

    def to_json(self) -> str:
        """The report as strict JSON, laid out as docs/analyze.md describes."""
        return saving.to_json(self)

    def save(self, directory: str | os.PathLike[str]) -> None:
        """Write report.txt, report.json, attractor.png and a certificate for each upper bound."""
        saving.save(self, Path(directory))

    def plot(self, *, variables: list[str] | None = None, ax: Axes | None = None) -> Axes:
        """The attractor and the witnesses, in the plane of two variables."""
        from lyapcore.analysis.picture import plot_report  # loads Matplotlib

        return plot_report(self, variables, ax)

    def __str__(self) -> str:
        return display.text(self)

    def __repr__(self) -> str:
        parts = [f"{e.quantity} in [{', '.join(display.ends(e))}]" for e in self.enclosures]
        return f"<Report: {', '.join(parts)}>"

    def _repr_markdown_(self) -> str:
        return display.markdown(self)
