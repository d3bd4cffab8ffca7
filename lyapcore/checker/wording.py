"""A system, and the hypotheses of a bound on it, in words. Every display takes them from here."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

from flint import fmpq, fmpq_mpoly

READABLE = "[A-Za-z0-9_αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ]+"
REGION = "in the region"
EVERY = "every trajectory"
_NAME = r"(?<=\bd)\w+(?=/dt =)|\b(?!d\w+/dt =)\w+"
"""A word, without the d of dx/dt."""
_DECEPTIVE = frozenset("ινυ")
_AS_LATIN = str.maketrans("αγηικνρσυχω", "aynikvpouxw")


class Equations(Protocol):
    """A user's system, or the one in a certificate. Variables past `dimension` are forcing."""

    @property
    def variables(self) -> tuple[str, ...]: ...
    @property
    def dimension(self) -> int: ...
    @property
    def field(self) -> Sequence[fmpq_mpoly]: ...
    @property
    def inequalities(self) -> Sequence[fmpq_mpoly]: ...
    @property
    def equalities(self) -> Sequence[fmpq_mpoly]: ...


class Stated(NamedTuple):
    variables: tuple[str, ...]
    dimension: int
    field: Sequence[fmpq_mpoly]
    inequalities: Sequence[fmpq_mpoly]
    equalities: Sequence[fmpq_mpoly]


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
    def of(
        cls,
        system: Equations,
        change: Callable[[fmpq_mpoly], fmpq_mpoly],
        *,
        bounded: bool,
        tangent: bool,
    ) -> Self:
        """Unless a `bounded` set is proved, boundedness is a hypothesis. No mean is `tangent`."""
        n, names = system.dimension, [plain(name) for name in system.variables]
        circles = _circles(system)
        angles = [_angle(w) for w, _ in circles]
        waves = [f"{function}({angle})" for angle in angles for function in ("sin", "cos")]
        symbols = names[:n] + waves if waves else names
        equalities = [h for h in system.equalities if all(h != circle for _, circle in circles)]
        field = system.field[: len(names) - len(waves)]
        equations, region = _lines(symbols, field, system.inequalities, equalities)
        setting = [f"    {equation}" for equation in equations]
        if region:
            setting += [REGION, *(f"    {constraint}" for constraint in region)]
        if angles:
            which = "each of the angles" if len(angles) > 1 else "the angle"
            setting.append(f"with any constant phase added to {which} {', '.join(angles)}")

        scope = EVERY if bounded else "every bounded trajectory"
        if region:
            conserved = not system.inequalities and all(change(h) == 0 for h in equalities)
            scope += f" that starts {REGION}" if conserved else f" that stays {REGION} for ever"
        directions = ""
        if tangent and n < len(names):
            directions = legible(f"in the directions of {', '.join(names[:n])} alone")
            scope += f", {directions}"
        shown = legible("\n".join(setting)).split("\n")
        return cls(tuple(shown), scope, directions, dict(zip(names[n:], waves)))


def _circles(system: Equations) -> list[tuple[fmpq, fmpq_mpoly]]:
    """The frequency and circle of each pair of forcing variables; nothing unless all have them.

    If s' = w c, c' = -w s and s^2 + c^2 = 1, then s = sin(w t + a) and c = cos(w t + a).
    """
    n, x, found = (
        system.dimension,
        system.field[0].context().gens(),
        list[tuple[fmpq, fmpq_mpoly]](),
    )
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


def _angle(w: fmpq) -> str:
    return ("t" if w.p == 1 else f"{w.p}*t") + ("" if w.q == 1 else f"/{w.q}")


def describe(system: Equations) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """All the equations and constraints, as exact text. Saved results are known by this text."""
    names = [plain(name) for name in system.variables]
    return _lines(names, system.field, system.inequalities, system.equalities)


def spell(p: fmpq_mpoly, variables: Sequence[str]) -> str:
    """A polynomial as text, exactly."""
    return _polynomial(p, [plain(name) for name in variables])


def plain(name: str) -> str:
    """The name itself; or, if it could pass for another name or for an operator, its escapes."""
    return name if re.fullmatch(READABLE, name) else ascii(name)


def legible(text: str) -> str:
    """Text for a reader, in which a Greek name that could pass for a Latin one is escaped.

    Nu, upsilon and iota always could. Others, such as rho, could if their twin is in the text.
    """
    words = set(re.findall(_NAME, text))

    def shown(match: re.Match[str]) -> str:
        word, twin = match[0], match[0].translate(_AS_LATIN)
        return ascii(word) if _DECEPTIVE & set(word) or (twin != word and twin in words) else word

    return re.sub(_NAME, shown, text)


def _lines(
    symbols: Sequence[str],
    field: Sequence[fmpq_mpoly],
    inequalities: Sequence[fmpq_mpoly],
    equalities: Sequence[fmpq_mpoly],
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    equations = [f"d{x}/dt = {_polynomial(f, symbols)}" for x, f in zip(symbols, field)]
    domain = [f"{_polynomial(g, symbols)} >= 0" for g in inequalities]
    domain += [f"{_polynomial(h, symbols)} = 0" for h in equalities]
    return tuple(equations), tuple(domain)


def _polynomial(p: fmpq_mpoly, symbols: Sequence[str]) -> str:
    text = ""
    for monomial, c in p.terms():
        factors = [x if e == 1 else f"{x}^{e}" for x, e in zip(symbols, monomial) if e]
        term = "*".join(factors if factors and abs(c) == 1 else [str(abs(c)), *factors])
        text += f" {'-' if c < 0 else '+'} {term}" if text else f"{'-' if c < 0 else ''}{term}"
    return text or "0"
