"""The rules that decide which trajectories a bound is about. `hypotheses.py` only words them."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Self

from flint import fmpq, fmpq_mpoly

from lyapcore.checker.wording import Stated

Change = Callable[[fmpq_mpoly], fmpq_mpoly]
"""How a polynomial changes along trajectories."""


class Confinement(Enum):
    """What a trajectory must do about the region."""

    NONE = auto()
    """There is no region."""
    STARTS = auto()
    """Start in it, for no trajectory can leave."""
    STAYS = auto()
    """Stay in it for ever."""


@dataclass(frozen=True)
class Scope:
    """The trajectories and directions for which a bound holds.

    Attributes:
        bounded: A bounded set is proved to hold them. If not, boundedness is a hypothesis.
        equalities: Those of the region. The circles of confirmed waves are not among them.
        frequencies: Those of the forcing, where it is confirmed to be sines and cosines of time.
        any_phase: The bound holds for each phase of that forcing, and not just the printed one.
        own_directions: There is forcing, and the exponents leave out its directions.
    """

    bounded: bool
    confinement: Confinement
    equalities: tuple[fmpq_mpoly, ...]
    frequencies: tuple[fmpq, ...]
    any_phase: bool
    own_directions: bool

    @classmethod
    def of(
        cls,
        system: Stated,
        change: Change,
        *,
        bounded: bool,
        tangent: bool,
        inward: bool = False,
        any_phase: bool = True,
    ) -> Self:
        """No mean is `tangent`. `inward` says that the region is proved to map into itself."""
        forcing = [] if system.lift else circles(system)
        frequencies = system.lift.frequencies if system.lift else [w for w, _ in forcing]
        equalities = [h for h in system.equalities if all(h != circle for _, circle in forcing)]
        if not (system.inequalities or equalities):
            confinement = Confinement.NONE
        elif inward or _is_conserved(system, equalities, change):
            confinement = Confinement.STARTS
        else:
            confinement = Confinement.STAYS
        forced = bool(frequencies) or system.dimension < len(system.variables)
        return cls(
            bounded=bounded,
            confinement=confinement,
            equalities=tuple(equalities),
            frequencies=tuple(frequencies),
            any_phase=any_phase,
            own_directions=tangent and forced,
        )

    @classmethod
    def of_flights(cls, system: Stated) -> Self:
        """For trajectories that were integrated: at one phase, and with nothing shown conserved."""
        return cls.of(system, lambda h: h, bounded=True, tangent=True, any_phase=False)


def _is_conserved(system: Stated, equalities: list[fmpq_mpoly], change: Change) -> bool:
    """Whether the region is a level set of quantities that never change.

    A lifted map and a system with corners have no such rule.
    """
    if system.inequalities or (system.lift and (system.discrete or system.lift.signs)):
        return False
    return all(change(h) == 0 for h in equalities)


def circles(system: Stated) -> list[tuple[fmpq, fmpq_mpoly]]:
    """The frequency and circle of each pair of forcing variables; nothing unless all have them.

    If s' = w c, c' = -w s and s^2 + c^2 = 1, then s = sin(w t + a) and c = cos(w t + a).
    """
    n, x = system.dimension, system.field[0].context().gens()
    found: list[tuple[fmpq, fmpq_mpoly]] = []
    if (len(x) - n) % 2 or "t" in system.variables[:n]:
        return []
    for i in range(n, len(x), 2):
        (s, c), (ds, dc) = x[i : i + 2], system.field[i : i + 2]
        w, circle = ds.leading_coefficient(), s * s + c * c - 1
        rotates = w > 0 and ds == w * c and dc == -w * s
        # Two circles of one frequency have two phases, and one name would hide that.
        if not rotates or circle not in system.equalities or any(w == v for v, _ in found):
            return []
        found.append((w, circle))
    return found
