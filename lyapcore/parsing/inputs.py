"""Numbers, strings and SymPy objects all become text, so that one parser judges them all."""

import sys
from collections.abc import Iterable, Mapping
from decimal import Decimal
from math import isfinite
from numbers import Rational
from typing import Any

import numpy as np
from flint import fmpq, fmpz

from lyapcore.errors import InputError
from lyapcore.parsing.functions import CORNERED, KNOWN, SMOOTH
from lyapcore.parsing.limits import MAX_BITS, MAX_LENGTH, MAX_NESTING, too_many_digits
from lyapcore.parsing.tokens import Source, read_name, shown


def is_sympy(value: object) -> bool:
    """Whether `value` is a SymPy object; this never imports SymPy."""
    return "sympy" in sys.modules and isinstance(value, sys.modules["sympy"].Basic)


def as_source(value: Any, role: str) -> Source:
    """An expression as text. A float stands for its shortest decimal: 0.3 is 3/10."""
    if isinstance(value, str):
        return Source(str(value), role)
    if is_sympy(value):
        return Source(sympy_text(value, role, {}), role)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return as_source(value[()], role)
    if isinstance(value, Rational | fmpq | fmpz) and not isinstance(value, bool):
        return Source(_ratio(int(value.numerator), int(value.denominator), role), role)
    if isinstance(value, Decimal) and value.is_finite():
        return Source(_plain(str(value)), role)
    if isinstance(value, float | np.floating) and isfinite(value):
        return Source(_plain(str(value)), role)
    raise InputError(
        f"In {role}, {shown(value)} cannot be used. Give a finite real number, a string or a "
        "SymPy expression."
    )


def as_constraints(domain: Any) -> tuple[Source, ...]:
    """One constraint or several, as text."""
    sources = []
    for constraint in as_list(domain):
        if isinstance(constraint, bool | np.bool_):
            raise InputError(
                f"A constraint is {constraint}, so Python compared its sides before lyapcore saw "
                "them. Write it as a string, or use sympy.Eq in place of ==."
            )
        parts = constraint.args if is_kind(constraint, "And") else [constraint]
        sources += [_constraint_source(part) for part in parts]
    return tuple(sources)


def as_list(values: Any) -> list[Any]:
    """The items of a collection; anything else is a list of one, and None a list of none."""
    if isinstance(values, Iterable) and not isinstance(values, str | bytes | Mapping):
        return list(values)
    is_matrix = getattr(values, "is_Matrix", False)
    return [] if values is None else list(values) if is_matrix else [values]


def as_names(names: Any) -> list[str]:
    """The names of variables, from a list of strings or symbols, or from text such as "x y"."""
    items = names.replace(",", " ").split() if isinstance(names, str) else as_list(names)
    texts = [as_source(item, "a variable").text if is_sympy(item) else item for item in items]
    return [read_name(text, "variable") for text in texts]


def named_sources(values: Any, kind: str, role: str) -> dict[str, Source]:
    """A mapping from the names of variables or parameters to expressions, as text."""
    if not isinstance(values, Mapping):
        raise InputError(
            f'Expected a mapping from each {kind} to an expression, such as {{"x": "1/2"}}, '
            f"but got {shown(values)}."
        )
    names = distinct([read_name(key, kind) for key in values])
    return {n: as_source(value, f"{role} {n}") for n, value in zip(names, values.values())}


def distinct(names: list[str]) -> list[str]:
    seen = set()
    for name in names:
        if name in seen:
            raise InputError(
                f"The name {name!r} is defined twice. Give each variable and parameter its own."
            )
        seen.add(name)
    return names


def _constraint_source(constraint: Any) -> Source:
    if is_kind(constraint, "BooleanTrue", "BooleanFalse"):
        text = "0 <= 1" if constraint else "1 <= 0"
    elif is_sympy(constraint) and constraint.is_Relational:
        left, right = (as_source(side, "a constraint").text for side in constraint.args)
        text = f"{left} {constraint.rel_op} {right}"
    else:
        text = as_source(constraint, "a constraint").text
    return Source(text, f"the constraint {shown(text)}")


def is_kind(value: Any, *kinds: str) -> bool:
    return is_sympy(value) and type(value).__name__ in kinds


def _ratio(numerator: int, denominator: int, role: str) -> str:
    if max(numerator.bit_length(), denominator.bit_length()) > MAX_BITS:
        raise InputError(f"In {role}, {too_many_digits()}.")
    return str(numerator) if denominator == 1 else f"{numerator}/{denominator}"


def _plain(decimal: str) -> str:
    """A decimal without the letter e, which may be one of the system's names."""
    mantissa, _, exponent = decimal.lower().partition("e")
    return f"{mantissa}*10^{int(exponent)}" if exponent else mantissa


def sympy_text(e: Any, role: str, steps: Mapping[Any, str], depth: int = 0) -> str:
    """For a map, `steps` has the text for each x(n + j), and an empty one for n itself."""

    def text(part: Any) -> str:
        return sympy_text(part, role, steps, depth + 1)

    def factor(part: Any) -> str:
        bare = part.is_Symbol or part.is_Function or (part.is_Integer and part >= 0)
        bare = bare and not (part.is_Symbol and part.name == "e")  # e^x would be in doubt.
        return text(part) if bare else f"({text(part)})"

    def joined(separator: str, parts: Iterable[str]) -> str:
        pieces, length = [], 0
        for part in parts:
            pieces.append(part)
            length += len(part)
            if length > MAX_LENGTH:
                raise InputError(
                    f"In {role}, the limit of {MAX_LENGTH} characters is passed. Shorten it."
                )
        return separator.join(pieces)

    if depth > 2 * MAX_NESTING:
        raise InputError(f"In {role}, the limit of {MAX_NESTING} on nesting is passed. Expand it.")
    if steps and (e.is_Derivative or steps.get(e) == ""):
        raise InputError(
            f"In {role}, {shown(e)} cannot be used: a map has no derivative, and cannot depend on "
            "its step. For periodic forcing, add a phase with phi(n + 1) = phi(n) + 0.5."
        )
    if steps and e in steps:
        return steps[e]
    if e.is_Symbol:
        return read_name(e, "variable or parameter")
    if e.is_Rational:
        return _ratio(e.p, e.q, role)
    if e.is_Float:
        is_double = e._prec == sys.float_info.mant_dig and 1e-300 < abs(e) < 1e300
        return _plain(str(float(e) if is_double else e))
    if e.is_Add:
        return joined(" + ", map(text, e.args))
    if e.is_Mul:
        return joined("*", (text(a) if a.is_Pow or a.is_Number else factor(a) for a in e.args))
    if e.is_Pow:
        return joined("^", map(factor, e.args))
    if e.is_Poly:
        return text(e.as_expr())
    if is_kind(e, "Pi", "Exp1"):
        return "sympy.pi" if is_kind(e, "Pi") else "sympy.exp(1)"
    name, function = type(e).__name__, sys.modules["sympy"].core.function
    if e.is_Derivative and _is_function_of_time(e.expr) and set(map(str, e.variables)) == {"t"}:
        return text(e.expr) + "'" * len(e.variables)
    if _is_function_of_time(e):
        return read_name(name, "variable")
    if isinstance(e, function.AppliedUndef) or e.is_Derivative:
        raise InputError(
            f"In {role}, {shown(e)} is not a function of time alone, or its derivative. Call time "
            "t, and use no delays. For x(n + 1), use lyapcore.Map."
        )
    if name.lower() in KNOWN and name != "Piecewise":
        return f"sympy.{name}({joined(', ', map(text, e.args))})"
    raise InputError(
        f"In {role}, {shown(e)} cannot be used. Use finite real numbers, + - * / ^ and the "
        f"functions {', '.join(SMOOTH + CORNERED)}."
    )


def _is_function_of_time(e: Any) -> bool:
    undefined = isinstance(e, sys.modules["sympy"].core.function.AppliedUndef)
    return undefined and [*map(str, e.args)] == ["t"]
