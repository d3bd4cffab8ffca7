"""Text for people: numbers that may be quoted, tables, and users' words that stay words."""

import html
import math
import numbers
from collections.abc import Hashable, Iterable, Sequence
from decimal import ROUND_FLOOR
from fractions import Fraction
from typing import TypeVar

from lyapcore.checker.claim import decimal

Key = TypeVar("Key", bound=Hashable)


def decimal_below(value: float, digits: int) -> str:
    """An orbit's value to so many digits, rounded downward. The float 0.1 counts as 1/10."""
    if value == -math.inf:
        return "-inf"
    return decimal(Fraction(repr(float(value))), digits, ROUND_FLOOR)


def finite(value: float) -> float | None:
    """A number as strict JSON can hold it."""
    return value if math.isfinite(value) else None


def literal(words: str) -> str:
    """Text that stays text in Markdown. MathJax sees through an escaped dollar, but not a span."""
    escaped = html.escape(words, quote=False)
    return "".join(
        "<span>$</span>" if c == "$" else f"\\{c}" if c in "\\`*_[]|~" else c for c in escaped
    )


def inert(value: object) -> str:
    """An apostrophe keeps a spreadsheet from reading text as a formula."""
    text = str(value)
    risky = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if risky and not isinstance(value, numbers.Real) else text


def grouped(pairs: Iterable[tuple[Key, str]]) -> dict[Key, str]:
    """For each key, the names that go with it, as a list in words."""
    groups: dict[Key, list[str]] = {}
    for key, name in pairs:
        groups.setdefault(key, []).append(name)
    return {key: ", ".join(dict.fromkeys(names)) for key, names in groups.items()}


def plain_table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def markdown_table(rows: Sequence[Sequence[str]], alignments: Sequence[str]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [rows[0], alignments, *rows[1:]])
