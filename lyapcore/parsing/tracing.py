"""Reading a Python function f(t, u, *args) by calling it on symbols that record what it does."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from numbers import Real
from types import FunctionType, SimpleNamespace
from typing import Any, NoReturn

import numpy as np

from lyapcore.algebra.polynomials import Floats
from lyapcore.errors import InputError
from lyapcore.parsing import limits
from lyapcore.parsing.functions import SMOOTH, UNSUPPORTED
from lyapcore.parsing.inputs import as_list, as_source
from lyapcore.parsing.tokens import canonical, shown

SUM, PRODUCT, POWER, ATOM = range(4)


class Traced:
    """An expression as text, and how tightly that binds."""

    def __init__(self, text: str, level: int = ATOM) -> None:
        limits.check_count("characters", len(text), limits.MAX_LENGTH)
        self.text, self.level = text, level

    @classmethod
    def of(cls, value: Any) -> Traced:
        if isinstance(value, np.ndarray) and value.ndim == 0:
            return cls.of(value[()])
        if isinstance(value, cls):
            return value
        text = as_source(value, "the function").text
        return cls(text, ATOM if text.replace(".", "").isdigit() else SUM)

    def within(self, level: int) -> str:
        return self.text if self.level >= level else f"({self.text})"

    def call(self, function: str) -> Traced:
        return Traced(f"np.{function}({self.text})")

    def __getattr__(self, name: str) -> Callable[..., Traced]:
        """NumPy looks for a method of the function's name."""
        if name not in (*SMOOTH, *UNSUPPORTED, "fabs"):
            raise AttributeError(name)
        return partial(self.call, name)

    def __abs__(self) -> Traced:
        return self.call("abs")

    def __neg__(self) -> Traced:
        return Traced(f"-{self.within(PRODUCT)}", SUM)

    def __pos__(self) -> Traced:
        return self

    def __bool__(self, *_: object) -> NoReturn:
        raise InputError(
            f"The function branches on {shown(self.text)}, by a comparison, a sign, a step, min or "
            "max, so it is not smooth. Use one smooth formula, such as tanh(100*x) for a sign."
        )

    __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = __bool__

    def __float__(self) -> NoReturn:
        raise InputError(
            f"The function turns {shown(self.text)} into a float, so its formula is lost. Use "
            "NumPy's functions, and return a list or fill np.zeros_like(u)."
        )


def _operator(sign: str, level: int, reflected: bool) -> Callable[[Traced, Any], Any]:
    def apply(self: Traced, other: Any) -> Any:
        if isinstance(other, np.ndarray) and other.ndim:
            return NotImplemented  # NumPy then works entry by entry.
        a, b = (Traced.of(other), self) if reflected else (self, Traced.of(other))
        left, right = (ATOM, ATOM) if level == POWER else (level, level + 1)
        # A bare ^1 or ^2 before a division could be taken for the start of a fraction.
        return Traced(f"{a.within(left)}{sign}{b.within(right + (level == POWER))}", level)

    return apply


for _name, _sign, _level in [
    ("add", " + ", SUM), ("sub", " - ", SUM), ("mul", "*", PRODUCT), ("truediv", "/", PRODUCT),
    ("pow", "^", POWER),
]:  # fmt: skip
    setattr(Traced, f"__{_name}__", _operator(_sign, _level, reflected=False))
    setattr(Traced, f"__r{_name}__", _operator(_sign, _level, reflected=True))


def trace(f: Any, names: Sequence[str], args: Any) -> tuple[list[str], dict[str, Any]]:
    """The right-hand sides as text, and the parameters among `args`, by their names in `f`."""
    if not callable(f) or "t" in names:
        raise InputError("Give a function f(t, u, *args), and names other than t for u's entries.")
    values = _listed(args)
    parameters = {}
    with suppress(TypeError, ValueError):
        listed = [*inspect.signature(f).parameters.values()][2:]
        for i, (p, value) in enumerate(zip(listed, values)):
            name, is_number = canonical(p.name), isinstance(value, Real) and type(value) is not bool
            if (
                p.kind is p.POSITIONAL_OR_KEYWORD
                and is_number
                and math.isfinite(value)
                and name not in ("t", *names)
            ):
                parameters[i] = name
    symbols = [Traced(parameters[i]) if i in parameters else v for i, v in enumerate(values)]
    with suppress(InputError):  # An argument may be needed as a number, to count or to choose.
        return _call(f, names, symbols), {name: values[i] for i, name in parameters.items()}
    return _call(f, names, values), {}


def check_reading(f: Any, args: Any, read: Callable[[Floats], Any], size: int) -> None:
    """Compare f with what was read, as f may treat symbols and numbers differently."""
    points = np.random.default_rng(0).uniform(-2, 2, (8, size))
    for point in np.vstack([points, abs(points)]):
        with np.errstate(all="ignore"):
            try:
                given = np.array(f(0.0, point.copy(), *_listed(args)), float).reshape(size)
            except Exception:  # f need not be defined here.
                continue
            if np.any(abs(given - read(point)) > 1e-6 * (1 + abs(given).max())):
                raise InputError(
                    f"The function gives other values on numbers than on symbols, as at u = "
                    f"{point.round(3).tolist()}. It must not test types, catch errors, round to "
                    "integers or draw random numbers. Or write the equations as text."
                )


def _listed(args: Any) -> list[Any]:
    return list(args) if isinstance(args, tuple | list) else [args]


def _call(f: Any, names: Sequence[str], args: Sequence[Any]) -> list[str]:
    try:
        result = _on_symbols(f)(Traced("t"), np.array([*map(Traced, names)], object), *args)
    except InputError:
        raise
    except Exception as error:
        cause = error.__cause__ if isinstance(error.__cause__, InputError) else error
        raise InputError(
            f"The function fails on symbols ({type(cause).__name__}: {cause!s:.300}). It must take "
            f"(t, u, *args), with {len(names)} entries in u, and use only arithmetic and NumPy's "
            "smooth functions."
        ) from error
    sides = as_list(result.ravel() if isinstance(result, np.ndarray) else result)
    if len(sides) != len(names):
        raise InputError(
            f"The function returns {len(sides)} values for {len(names)} variables. Name each one."
        )
    return [Traced.of(side).text for side in sides]


def _on_symbols(f: Any) -> Any:
    """A copy of `f`, for which math's functions and NumPy's new arrays can hold symbols."""
    if not isinstance(f, FunctionType):
        return f

    def array(shape: Any, *_: Any, fill: int = 0, **__: Any) -> Any:
        return np.full(shape, fill, object)

    def smooth(name: str) -> Callable[[Any], Any]:
        def one(x: Any) -> Any:
            return x.call(name) if isinstance(x, Traced) else getattr(math, name)(x)

        return np.frompyfunc(one, 1, 1)

    functions = {name: smooth(name) for name in SMOOTH if hasattr(math, name)}
    arrays = {"zeros": array, "empty": array, "ones": partial(array, fill=1)}
    swaps: dict[int, Any] = {}
    for module, changes in ((np, functions | arrays), (math, functions)):
        swaps[id(module)] = SimpleNamespace(**vars(module) | changes)
        swaps |= {id(getattr(module, name)): new for name, new in changes.items()}
    scope = {name: swaps.get(id(value), value) for name, value in f.__globals__.items()}
    copy = FunctionType(f.__code__, scope, f.__name__, f.__defaults__, f.__closure__)
    copy.__kwdefaults__ = f.__kwdefaults__
    return copy
