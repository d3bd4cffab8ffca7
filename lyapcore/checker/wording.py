"""A system as exact text. Every display takes its equations from here."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import gcd, tau

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from lyapcore.checker.terms import Coordinates

READABLE = "[A-Za-z0-9_αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ]+"
REGION = "in the region"
EVERY = "every trajectory"
ITERATED = "a map: time counts iterations, and a name alone is its value before the step"
_NAME = r"(?<=\bd)\w+(?=/dt =)|\b(?!d\w+/dt =|n\+1\] =)\w+"
"""A word, without the d of dx/dt or the n of x[n+1]."""
_DECEPTIVE = frozenset("ινυ")
_AS_LATIN = str.maketrans("αγηικνρσυχω", "aynikvpouxw")
_MOST_PLACES = 100
MOST_ROUNDS = 10
"""In which the turns of a map's angles must come to agree."""

Numeral = Callable[[fmpq], str]
"""A way to write a rational exactly."""


@dataclass(frozen=True)
class Stated:
    """A user's system, or the one in a certificate, with a right-hand side for each variable.

    Variables past `dimension` are forcing. With a `lift`, the polynomials are in its coordinates.
    If `discrete`, it is the map x -> W x + field, where W is the `winding` of its angles, if any.
    """

    variables: tuple[str, ...]
    dimension: int
    field: Sequence[fmpq_mpoly]
    inequalities: Sequence[fmpq_mpoly]
    equalities: Sequence[fmpq_mpoly]
    lift: Coordinates | None = None
    discrete: bool = False
    winding: Sequence[Sequence[fmpq]] = ()

    @cached_property
    def symbols(self) -> list[str]:
        """Each coordinate as text."""
        return symbols_of(self.lift) if self.lift else [*map(plain, self.variables)]


def short(c: fmpq) -> str:
    """The rational, exactly: as a decimal if it is one, and its denominator exceeds 1000."""
    shifted = abs(c) * 10**_MOST_PLACES
    if c.q <= 1000 or shifted.q != 1:
        return str(c)
    sign, digits = "-" if c < 0 else "", str(shifted)
    power = len(digits) - 1 - _MOST_PLACES
    if power < -4:
        return sign + f"{digits[0]}.{digits[1:]}".rstrip("0").rstrip(".") + f"*10^{power}"
    digits = digits.zfill(_MOST_PLACES + 1)
    return f"{sign}{digits[:-_MOST_PLACES]}.{digits[-_MOST_PLACES:].rstrip('0')}"


def spell_angle(w: fmpq, name: str, numeral: Numeral) -> str:
    if numeral(w) != str(w):
        return f"{numeral(w)}*{name}"
    return (name if w.p == 1 else f"{w.p}*{name}") + ("" if w.q == 1 else f"/{w.q}")


def angles_of(lift: Coordinates) -> list[str]:
    """What a whole turn adds 2 pi to: 2*x, if the equations repeat when x grows by pi."""
    return [spell_angle(w, plain(lift.names[i]), short) for i, w in lift.angles]


def symbols_of(lift: Coordinates, numeral: Numeral = str) -> list[str]:
    """What each coordinate stands for. A reciprocal begins with "1/"."""
    names = [*map(plain, lift.names)]
    symbols = names + [""] * (lift.base - len(names))
    for sine, cosine, w, i in lift.circles:
        angle = spell_angle(w, "t" if i is None else names[i], numeral)
        symbols[sine], symbols[cosine] = f"sin({angle})", f"cos({angle})"
    for term in lift.terms:
        a = written(term.argument, symbols, numeral)
        bracketed = a if a in names else f"({a})"
        if term.function != "power":
            symbols.append(f"{term.function}({a})")
        elif term.is_reciprocal:
            symbols.append(f"1/{bracketed}")
        else:
            power = f"({bracketed}^({numeral(term.exponent)}))"
            symbols.append(f"sqrt({a})" if term.root == 2 else power)
    return symbols


def describe(system: Stated) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """All the equations and constraints, as exact text. Saved results are known by this text."""
    equations, domain = lines_of(system, system.symbols, system.field, system.equalities)
    moduli = {i: f" mod 2*pi/({w})" for i, w in _unseen_angles(system).items()}
    return tuple(text + moduli.get(i, "") for i, text in enumerate(equations)), domain


def turns_of(lift: Coordinates) -> list[str]:
    """Which variables are angles. A turn is exactly 2 pi / w, and so only near a rational."""
    lines = []
    for i, w in lift.angles:
        about = f", about {tau / float(w):.10g}" if fmpq(1, 10**99) < w < 10**99 else ""
        turn = "2*pi" if w == 1 else f"2*pi/({short(w)}){about}"
        lines.append(f"{plain(lift.names[i])} is an angle, whose whole turn is {turn}")
    return lines


def _unseen_angles(system: Stated) -> dict[int, fmpq]:
    """The angles of a map, with their frequencies, that its equations without mod do not imply.

    An angle is implied by its sine or cosine, or by the implied angles whose images hold it.
    """
    if not (system.winding and (lift := system.lift)):
        return {}
    parts = [*system.field, *system.inequalities, *system.equalities]
    degrees = [p.degrees() for p in (*parts, *(term.argument for term in lift.terms))]
    w, W = dict(lift.angles), system.winding
    passed = {j: {i: int((W[i][j] * w[i] / w[j]).p) for i in w} for j in w}
    # The implied frequency of each angle, as a multiple of its own; 0 if there is none yet.
    m = {c.sine: int(any(max(d[c.sine], d[c.cosine]) > 0 for d in degrees)) for c in lift.circles}
    for _ in range(MOST_ROUNDS):
        m = {j: gcd(m[j], *(times * m[i] for i, times in passed[j].items())) for j in w}
    return {j: w[j] for j in w if m[j] != 1}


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


def lines_of(
    system: Stated,
    symbols: Sequence[str],
    field: Sequence[fmpq_mpoly],
    equalities: Sequence[fmpq_mpoly],
    numeral: Numeral = str,
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    names, sides = [*map(plain, system.variables)], [written(f, symbols, numeral) for f in field]
    for i, row in enumerate(system.winding):
        x = fmpq_mpoly_ctx.get(("x", len(row)), "deglex").gens()
        if turns := sum((c * xj for c, xj in zip(row, x)), 0 * x[0]):
            rest = f" - {sides[i][1:]}" if sides[i].startswith("-") else f" + {sides[i]}"
            sides[i] = written(turns, names, numeral) + rest * bool(field[i])
    left = "{}[n+1]" if system.discrete else "d{}/dt"
    equations = [f"{left.format(name)} = {side}" for name, side in zip(names, sides)]
    domain = [f"{written(g, symbols, numeral)} >= 0" for g in system.inequalities]
    domain += [f"{written(h, symbols, numeral)} = 0" for h in equalities]
    return tuple(equations), tuple(domain)


def written(p: fmpq_mpoly, symbols: Sequence[str], numeral: Numeral = str) -> str:
    """A polynomial as text, exactly."""
    text = ""
    for monomial, c in p.terms():
        powers = [x if e == 1 else f"{x}^{e}" for x, e in zip(symbols, monomial) if e]
        powers = with_abs(powers, "sign(%s)", "abs(%s)")
        factors = [x for x in powers if not x.startswith("1/")]
        term = "*".join(factors if factors and abs(c) == 1 else [numeral(abs(c)), *factors])
        term += "".join(x[1:] for x in powers if x.startswith("1/"))
        text += f" {'-' if c < 0 else '+'} {term}" if text else f"{'-' if c < 0 else ''}{term}"
    return text or "0"


def with_abs(factors: list[str], sign: str, absolute: str) -> list[str]:
    """The same product, with abs(x) for x and sign(x). The two templates spell these."""
    for x in [*factors]:
        if x in factors and sign % x in factors:
            factors[factors.index(sign % x)] = absolute % x
            factors.remove(x)
    return factors
