"""Cutting typed mathematics into names, numbers and operators, and pointing at a place in it."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import groupby

from flint import fmpq

from lyapcore.errors import InputError
from lyapcore.parsing.functions import MODULES
from lyapcore.parsing.limits import MAX_DIGITS, MAX_LENGTH, too_many_digits

_MAX_NAME = 100
NAME = r"(?<![^\W\d])(?!(?<=[0-9.])[eE][0-9])([^\W\d]\w{0,99}?)"
"""It may follow a number, but does not begin at the e of 2e1."""
INDICES = "nkti"
"""The letters that may count the iterations of a map."""
GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
        "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma "  # noqa: SIM905
        "tau upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega".split(),
    )
)
_OTHER_SPELLING = GREEK | {word: letter for letter, word in GREEK.items()}
_OPERATORS = {
    "+": ["+"],
    "-": ["-", "\u2212", "\u2013", "\u2010", "\u2011"],
    "*": ["*", "\u00b7", "\u22c5", "\u2219", "\u00d7", "\u2217"],
    "/": ["/", "\u00f7", "\u2044", "\u2215"],
    "^": ["^", "**"],
    "(": ["("],
    ")": [")"],
    "[": ["["],
    "]": ["]"],
    ",": [","],
    "|": ["|"],
    "%": ["%", "%%"],
    "<=": ["<=", "<", "≤", "⩽", "≦"],
    ">=": [">=", ">", "≥", "⩾", "≧"],
    "==": ["==", "="],
}
_KINDS = {spelling: kind for kind, spellings in _OPERATORS.items() for spelling in spellings}
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+\u2212]?[0-9]+)?")
_INVISIBLE = "\u200b\ufeff"
PRIMES = {"'": 1, "\u2032": 1, "\u2019": 1, "\u2033": 2, "\u2034": 3}
_MODULE = re.compile(rf"(?:{'|'.join(MODULES)})\.(?=[A-Za-z])")
_ORDER = r"(?:(?:\^|\*\*)?[2-9]|\^\([2-9]\))?"
_LEIBNIZ = re.compile(rf"d({_ORDER}) ?([^\W\d]\w{{0,99}})(?:\(t\))? ?/ ?dt({_ORDER})(?!\w)")
_OPERATOR = re.compile(r"d ?/ ?dt(?: ?\(([^\W\d]\w{0,99})\)| ([^\W\d]\w{0,99}))")
_ADVICE = {
    ",": "Write decimals with a point. Give several constraints as a list, each one whole, as in "
    '["0 <= x <= 1", "0 <= y <= 1"]',
    "[]{}₊₋↦": "Group with round brackets, and name variables x1, x2, ... The only index is that "
    "of a map's equations, in n, k, t or i, as in x[n+1]",
    "'′": "A prime must follow a name, as in x'",
    "!≠∈": "The relations are <=, >= and ==",
    "\\": "Write names without a backslash, as sigma or σ",
    "√": "Write sqrt(...)",
    _INVISIBLE: "It is invisible. Delete it, or put a space in its place",
    "&;": "Give several constraints as a list",
}
_CONTEXT = 40


def _is_raised(character: str) -> bool:
    return unicodedata.decomposition(character).startswith("<super>")


def is_lowered(character: str) -> bool:
    return unicodedata.decomposition(character).startswith("<sub>")


def is_name_part(character: str) -> bool:
    """Unicode also lets an identifier hold middle dots and superscripts, which are operations."""
    if _is_raised(character) or "\u00b7" in canonical(character):
        return False
    return character in "₀₁₂₃₄₅₆₇₈₉" or f"a{character}".isidentifier()


def with_carets(text: str) -> str:
    """x² becomes x^(2), and e⁻ˣ becomes e^(-x).

    Other superscripts are left to be refused: x⁽²⁾ may be a derivative, eˣ² may hold x^2 or x2,
    and 30º is an angle.
    """
    if text.isascii():
        return text
    pieces = []
    for raised, characters in groupby(text, _is_raised):
        run = "".join(characters)
        plain = canonical(run)
        is_power = raised and len(plain) == len(run) and not {*"ªº⁽⁾⁼"} & {*run}
        pieces.append(f"^({plain})" if is_power and not re.search(r"[^\W\d]\d", plain) else run)
    return "".join(pieces)


def canonical(name: str) -> str:
    """One spelling for look-alikes, such as the micro sign and mu: the one Python uses."""
    return unicodedata.normalize("NFKC", name)


def read_name(key: object, role: str) -> str:
    """The name in a string or a SymPy symbol."""
    text = str(key) if getattr(key, "is_Symbol", False) else key
    if isinstance(text, str) and len(text) <= _MAX_NAME:
        name = canonical(text.strip())
        if name.isidentifier() and all(map(is_name_part, text.strip())):
            return name
    raise InputError(
        f"{shown(text)} cannot be the name of a {role}. Use a letter followed by letters, digits "
        f"or underscores, such as x, x1 or σ, of at most {_MAX_NAME} characters."
    )


def resolve(name: str, known: Collection[str]) -> str | None:
    """The known name that is meant: σ stands for sigma, and back, unless both are known."""
    stem = name.rstrip("'")
    other = _OTHER_SPELLING.get(stem, stem) + name[len(stem) :]
    return next((n for n in (name, other) if n in known), None)


def factors(name: str, known: Collection[str]) -> list[str]:
    """Known names that spell this one when they are run together; none if there are none."""
    products: dict[int, list[str]] = {0: []}
    for end in range(1, min(len(name), _MAX_NAME) + 1):
        for start in list(products):
            if resolve(name[start:end], known):
                products[end] = [*products[start], name[start:end]]
                break
    return products.get(len(name), [])


def suggestion(
    name: str, known: Collection[str], *, grouped: bool = False, built_in: Collection[str] = ()
) -> str:
    """A question about what an unknown name should have been, or nothing.

    If `grouped`, the name is a divisor or an exponent, where a product needs brackets. The
    `built_in` names, such as π, may be factors of it, but are too short to have been misspelt.
    """
    if len(name) > _MAX_NAME:
        return ""
    every = [*known, *built_in]
    parts = factors(name, known) or factors(name, every)
    guess = "*".join(parts) if len(parts) > 1 else ""
    if not guess and name[-1:] in tuple("23456789") and resolve(name[:-1], every):
        guess = f"{name[:-1]}^{name[-1]}"
    if guess:
        return f"Did you mean ({guess})? " if grouped else f"Did you mean {guess}? "
    close = [n for n in every if n.lower() == name.lower()] or get_close_matches(name, known, 1)
    return f"Did you mean {close[0]}? " if close else ""


def listing(names: Collection[str]) -> str:
    """The first few names, for a message."""
    return ", ".join(list(names)[:12]) + (", ..." if len(names) > 12 else "") or "none"


def shown(value: object) -> str:
    """A value's repr, cut to fit in a message."""
    try:
        text = repr(value)
    except (ValueError, RecursionError):
        return f"a huge {type(value).__name__}"
    return text if len(text) <= 80 else f"{text[:77]}..."


@dataclass(frozen=True)
class Token:
    kind: str
    """An operator in its plain spelling, "number", "name" or "end"."""
    text: str
    """A derivative is a name with primes, however it was written."""
    start: int
    end: int


@dataclass(frozen=True)
class Source:
    """A piece of text, and what it is to the user, such as "the equation for x"."""

    text: str
    role: str
    arguments: tuple[str, ...] = ()
    """If the text defines a function, the names that stand in it for what it is called on."""

    def __post_init__(self) -> None:
        if len(self.text) <= MAX_LENGTH:
            object.__setattr__(self, "text", with_carets(self.text))

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def error(self, message: str, start: int, end: int) -> InputError:
        """An error that quotes the text with carets under the place."""
        end = min(end, start + _CONTEXT)
        before = self.text[max(0, start - _CONTEXT) : start]
        before = ("..." if start > _CONTEXT else "") + before
        after = self.text[end : end + _CONTEXT] + ("..." if self.text[end + _CONTEXT :] else "")
        line = "".join(c if c.isprintable() else " " for c in before + self.text[start:end] + after)
        indent = " " * sum(not unicodedata.combining(c) for c in before)
        carets = "^" * max(1, end - start)
        return InputError(f"In {self.role}, {message}.\n    {line}\n    {indent}{carets}")

    def tokens(self, known: Collection[str] = ()) -> list[Token]:
        """dx/dt is a derivative, unless dx and dt are both `known` names."""
        if len(self.text) > MAX_LENGTH:
            raise InputError(
                f"In {self.role}, there are {len(self.text)} characters, but the limit is "
                f"{MAX_LENGTH}. Shorten it."
            )
        if hidden := re.search(rf"(?<=\w)[{_INVISIBLE}]+\w", self.text):
            raise self.stray(hidden.start())
        tokens, place = [], 0
        while place < len(self.text):
            if self.text[place].isspace() or self.text[place] in _INVISIBLE:
                place += 1
            else:
                tokens.append(self._token(place, known))
                place = tokens[-1].end
        return [*tokens, Token("end", "", place, place)]

    def mentions(self, known: Collection[str] = ()) -> set[str]:
        """The names in the text, apart from its arguments."""
        names = (token.text for token in self.tokens(known) if token.kind == "name")
        scope = {*known, *self.arguments}
        return {name for name in names if resolve(name, scope) not in self.arguments}

    def _token(self, start: int, known: Collection[str]) -> Token:
        text = self.text
        for spelling in (text[start : start + 2], text[start]):
            if spelling in _KINDS:
                return Token(_KINDS[spelling], spelling, start, start + len(spelling))
        if match := _NUMBER.match(text, start):
            return Token("number", match[0].replace("\u2212", "-"), start, match.end())
        first = text[start]
        if not (first.isidentifier() and is_name_part(first)) or is_lowered(first):
            raise self.stray(start)
        end = module.end() if (module := _MODULE.match(text, start)) else start + 1
        while end < len(text) and is_name_part(text[end]):
            end += 1
        name, order = canonical(text[start:end]), 0
        if not ("dt" in known and name in known):
            if match := _OPERATOR.match(text, start):
                variable = read_name(match[1] or match[2], "variable")
                return Token("name", f"{variable}'", start, match.end())
            match = _LEIBNIZ.match(text, start)
            if match and (digit := match[1].strip("^*()")) == match[3].strip("^*()"):
                variable = read_name(match[2], "variable")
                return Token("name", variable + "'" * int(digit or 1), start, match.end())
        while text[end : end + 1] in PRIMES:
            order, end = order + PRIMES[text[end]], end + 1
        return Token("name", name + "'" * order, start, end)

    def stray(self, place: int) -> InputError:
        """The error for a character that cannot stand there."""
        character = self.text[place]
        advice = next(
            (advice for characters, advice in _ADVICE.items() if character in characters),
            "Use numbers, names, round brackets and + - * / ^",
        )
        if _is_raised(character):
            advice = "Write a power as in x^(n + 1), and a derivative as in x''"
        return self.error(f"the character {character!r} has no meaning. {advice}", place, place)


def decimal_value(text: str) -> fmpq:
    """The exact value of a number token."""
    mantissa, _, exponent = text.lower().partition("e")
    whole, _, decimals = mantissa.partition(".")
    if len(text) > 2 * MAX_DIGITS or abs(int(exponent or 0)) > 2 * MAX_DIGITS:
        raise too_many_digits()
    return int(whole + decimals) * fmpq(10) ** (int(exponent or 0) - len(decimals))
