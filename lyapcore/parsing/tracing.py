"""Symbols that record, as text, what a Python function does with them."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import numpy as np

from lyapcore.errors import InputError
from lyapcore.parsing import limits
from lyapcore.parsing.functions import SMOOTH, UNSUPPORTED
from lyapcore.parsing.inputs import as_source
from lyapcore.parsing.tokens import shown

SUM, PRODUCT, POWER, ATOM = range(4)


class Traced:
    """An expression as text.

    Attributes:
        level: How tightly the text binds.
        number: Its value, if it is a plain number.
        nonnegative: Whether its form shows that, as does a sum of squares.
        square: If it is the root of something nonnegative, that. A norm is not smooth, but its
            square is, so the root must not stay in the text.
    """

    def __init__(self, text: str, level: int = ATOM) -> None:
        limits.check_count("characters", len(text), limits.MAX_LENGTH)
        self.text, self.level = text, level
        self.number: Any = None
        self.nonnegative = False
        self.square: Traced | None = None

    @classmethod
    def of(cls, value: Any) -> Traced:
        if isinstance(value, np.ndarray) and value.size == 1:
            return cls.of(value.flat[0])
        if isinstance(value, cls):
            return value
        text = as_source(value, "the function").text
        traced = cls(text, ATOM if text.replace(".", "").isdigit() else SUM)
        if isinstance(value, int | float | np.number):
            traced.number, traced.nonnegative = value, bool(value >= 0)
        return traced

    def within(self, level: int) -> str:
        return self.text if self.level >= level else f"({self.text})"

    def call(self, *others: Traced, function: str) -> Traced:
        result = Traced(f"np.{function}({', '.join(a.text for a in (self, *others))})")
        if function == "sqrt" and self.nonnegative:
            result.square = self
        return result

    def __getattr__(self, name: str) -> Callable[..., Traced]:
        """NumPy looks for a method of the function's name."""
        if name not in (*SMOOTH, *UNSUPPORTED, "fabs"):
            raise AttributeError(name)
        return partial(self.call, function=name)

    def __abs__(self) -> Traced:
        return self.call(function="abs")

    def __neg__(self) -> Traced:
        return Traced(f"-{self.within(PRODUCT)}", SUM)

    def __pos__(self) -> Traced:
        return self

    conjugate = __pos__

    def __bool__(self, *_: object) -> NoReturn:
        raise InputError(
            f"The function branches on {shown(self.text)}, and only one branch can be followed. "
            "Use one formula, with abs, min, max or np.clip for a corner."
        )

    __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = __bool__

    def __float__(self) -> NoReturn:
        raise InputError(
            f"The function turns {shown(self.text)} into a float, so its formula is lost. Leave "
            "out float() and astype(float), use NumPy's smooth functions, and return a list or "
            "fill an np.zeros(n) that is made inside the function."
        )


def _joined(a: Traced, sign: str, b: Traced, level: int) -> Traced:
    # A bare ^1 or ^2 before a division could be taken for the start of a fraction.
    left, right = (ATOM, ATOM + 1) if level == POWER else (level, level + 1)
    return Traced(f"{a.within(left)}{sign}{b.within(right)}", level)


def _add(a: Traced, b: Traced) -> Traced:
    if a.number == 0 or b.number == 0:
        return b if a.number == 0 else a
    result = _joined(a, " + ", b, SUM)
    result.nonnegative = a.nonnegative and b.nonnegative
    return result


def _subtract(a: Traced, b: Traced) -> Traced:
    return _joined(a, " - ", b, SUM)


def _multiply(a: Traced, b: Traced) -> Traced:
    if a.number == 0 or b.number == 0:  # The zeros of a large matrix would fill the text.
        return Traced.of(0)
    if a.text == b.text and a.square is not None:
        return a.square
    result = _joined(a, "*", b, PRODUCT)
    result.nonnegative = a.text == b.text or (a.nonnegative and b.nonnegative)
    return result


def _divide(a: Traced, b: Traced) -> Traced:
    return _joined(a, "/", b, PRODUCT)


def _power(a: Traced, b: Traced) -> Traced:
    even = b.number is not None and b.number % 2 == 0
    if even and a.square is not None:
        return _power(a.square, Traced.of(b.number // 2))
    if b.number == 0.5:
        return a.call(function="sqrt")
    result = _joined(a, "^", b, POWER)
    result.nonnegative = even or a.nonnegative
    return result


def _operator(rule: Callable[[Traced, Traced], Traced], reflected: bool) -> Callable[..., Any]:
    def apply(self: Traced, other: Any) -> Any:
        if isinstance(other, np.ndarray) and other.ndim:
            return NotImplemented  # NumPy then works entry by entry.
        return rule(Traced.of(other), self) if reflected else rule(self, Traced.of(other))

    return apply


_RULES = {"add": _add, "sub": _subtract, "mul": _multiply, "truediv": _divide, "pow": _power}
_RULES["mod"] = partial(Traced.call, function="mod")
for _name, _rule in _RULES.items():
    setattr(Traced, f"__{_name}__", _operator(_rule, reflected=False))
    setattr(Traced, f"__r{_name}__", _operator(_rule, reflected=True))
