"""The hypotheses of a bound, in words. Every display takes them from here."""

from dataclasses import dataclass
from typing import Self

from lyapcore.checker.scope import Confinement, Scope
from lyapcore.checker.wording import (
    EVERY,
    ITERATED,
    REGION,
    Stated,
    legible,
    lines_of,
    plain,
    short,
    spell_angle,
    symbols_of,
    turns_of,
)

_CONFINED = {
    Confinement.NONE: "",
    Confinement.STARTS: f" that starts {REGION}",
    Confinement.STAYS: f" that stays {REGION} for ever",
}


@dataclass(frozen=True)
class Hypotheses:
    """What a bound is about.

    Attributes:
        setting: Lines that give the equations, and the region if there is one.
        scope: The trajectories for which the bound holds, and then `directions`.
        directions: Those that are counted, if not all are.
        waves: The variables that are shown as functions of time, with those functions.
    """

    setting: tuple[str, ...]
    scope: str
    directions: str
    waves: dict[str, str]

    @classmethod
    def of(cls, system: Stated, scope: Scope) -> Self:
        n, names = system.dimension, [plain(name) for name in system.variables]
        angles = [spell_angle(w, "t", short) for w in scope.frequencies]
        if system.lift:
            waves, symbols = [], symbols_of(system.lift, short)
        else:
            waves = [f"{f}({angle})" for angle in angles for f in ("sin", "cos")]
            symbols = names[:n] + waves if waves else names
        field = system.field[: len(names) - len(waves)]
        equations, region = lines_of(system, symbols, field, scope.equalities, short)
        setting = [f"    {equation}" for equation in equations]
        if system.discrete:
            turns = turns_of(system.lift) if system.lift else []
            setting += [f"    ({line})" for line in (ITERATED, *turns)]
        if region:
            setting += [REGION, *(f"    {constraint}" for constraint in region)]
        if angles and scope.any_phase:
            which = "each of the angles" if len(angles) > 1 else "the angle"
            setting.append(f"with any constant phase added to {which} {', '.join(angles)}")

        trajectories = EVERY if scope.bounded else "every bounded trajectory"
        trajectories += _CONFINED[scope.confinement]
        directions = ""
        if scope.own_directions:
            directions = legible(f"in the directions of {', '.join(names[:n])} alone")
            trajectories += f", {directions}"
        shown = legible("\n".join(setting)).split("\n")
        return cls(tuple(shown), trajectories, directions, dict(zip(names[n:], waves)))
