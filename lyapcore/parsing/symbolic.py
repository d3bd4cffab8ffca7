"""What SymPy's objects say beyond their text: matrices, steps of a map, and assumptions."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

from lyapcore.errors import InputError
from lyapcore.parsing.inputs import as_list, is_kind, is_sympy, sympy_text
from lyapcore.parsing.statement import Statement
from lyapcore.parsing.tokens import Source, canonical, listing, resolve, shown

_SIGNS = {"nonnegative": ">=", "nonpositive": "<="}
_FACTS: dict[str, Callable[[Fraction], bool]] = {
    "nonnegative": lambda value: value >= 0,
    "nonpositive": lambda value: value <= 0,
    "integer": lambda value: value % 1 == 0,
    "even": lambda value: value % 2 == 0,
    "odd": lambda value: value % 2 == 1,
}
"""The assumptions by which SymPy rewrites a formula, as it turns sqrt(x**2) into x."""


def reusable(given: Any) -> Any:
    """What was given, in a form that can be read twice."""
    return list(given) if isinstance(given, Iterator) else given


def unpacked(equations: Any, *, discrete: bool) -> Any:
    """With one equation for each entry of a matrix, and with a map's x(n + 1) as x[n+1]."""
    if next(_sympy_parts(equations), None) is None:
        return equations
    if isinstance(equations, Mapping):
        steps = _steps(equations) if discrete else {}
        return {_stepped(key, steps): _stepped(side, steps) for key, side in equations.items()}
    items = [entry for item in as_list(equations) for entry in _entries(item)]
    steps = _steps(items) if discrete else {}
    return [_stepped(item, steps) for item in items]


def assuming(statement: Statement, domain: Any, *others: Any) -> Statement:
    """The statement with the assumptions on the symbols in its domain and its other parts.

    SymPy has used them before we see a formula, which is therefore right only where they hold. So
    a variable's sign joins the domain, and a parameter's assumptions are kept for `check_assumed`.
    """
    parts = [*_sympy_parts([domain, *others])]
    known = (*statement.variables, *statement.parameters)
    symbols = {symbol for part in parts for symbol in (*part.free_symbols, *_applied(part))}
    _check_names(symbols, parts, known)
    assumed, constraints = {*statement.assumed}, [*statement.domain]
    for symbol in sorted(symbols, key=str):
        if (name := resolve(_name(symbol), known)) is None:
            continue
        facts = [fact for fact in _FACTS if getattr(symbol, f"is_{fact}")]
        is_variable = name in statement.variables
        if symbol.is_real is False or (is_variable and symbol.is_rational):
            raise InputError(
                f"SymPy may have simplified by the assumptions on {name}, which rule out most real "
                "numbers. Make the symbol without them, or with real=True."
            )
        for fact in facts:
            if is_variable and (name, fact) not in assumed:
                role = f"SymPy's assumption that {name} is {fact}"
                constraints.append(Source(f"{name} {_SIGNS[fact]} 0", role))
            assumed.add((name, fact))
    seen = {resolve(_name(symbol), known) for symbol in symbols} | dict(assumed).keys()
    _check_decided(domain, all_seen=seen >= {*(dict(statement.orders) or statement.variables)})
    return replace(statement, domain=tuple(constraints), assumed=tuple(sorted(assumed)))


def check_assumed(statement: Statement, parameters: Mapping[str, Fraction]) -> None:
    for name, fact in statement.assumed:
        if name in parameters and not _FACTS[fact](parameters[name]):
            raise InputError(
                f"The parameter {name} is {parameters[name]}, but SymPy took it to be {fact}, and "
                "may have simplified the equations by that. Make the symbol without assumptions."
            )


def _check_decided(domain: Any, *, all_seen: bool) -> None:
    """A constraint that SymPy found true is harmless only if we know every variable's symbol."""
    for constraint in as_list(domain):
        if is_kind(constraint, "BooleanTrue", "BooleanFalse") and not (constraint and all_seen):
            raise InputError(
                f"A constraint is {constraint}: SymPy decided it before lyapcore saw it, as it "
                'does x >= 0 if x has positive=True. Write it as a string, such as "x >= 0".'
            )


def _sympy_parts(given: Any) -> Iterator[Any]:
    """The SymPy objects in any collections."""
    if is_sympy(given):
        yield given
    elif "sympy" in sys.modules and not isinstance(given, str | bytes):
        is_collection = isinstance(given, Iterable) and getattr(given, "shape", None) != ()
        if is_collection or getattr(given, "is_Matrix", False):
            for item in given.items() if isinstance(given, Mapping) else given:
                yield from _sympy_parts(item)


def _applied(part: Any) -> set[Any]:
    """Such as x(t), x(n + 1) and x[n + 1]."""
    sympy = sys.modules["sympy"]
    found, seen, pending = set(), set(), [part]
    for e in pending:  # Each shared branch once, where SymPy's `atoms` visits all its places.
        if id(e) not in seen:
            seen.add(id(e))
            pending += e.args
            if isinstance(e, sympy.core.function.AppliedUndef | sympy.Indexed):
                found.add(e)
    return found


def _name(symbol: Any) -> str:
    is_indexed = is_kind(symbol, "Indexed")
    return canonical(str(symbol.base if is_indexed else symbol).partition("(")[0])


def _check_names(symbols: set[Any], parts: list[Any], known: tuple[str, ...]) -> None:
    """Only names reach the text, so they must tell things apart."""
    names = [_name(symbol) for symbol in symbols]
    for symbol in symbols:
        if symbol.is_Dummy and names.count(_name(symbol)) > 1:
            raise InputError(f"Two SymPy symbols are called {symbol}. Give each its own name.")
    for applied in (symbol for symbol in symbols if symbol.args):
        inside = applied.indices[0] if is_kind(applied, "Indexed") else applied.args[0]
        if {*map(str, inside.free_symbols)} & {*known} - {"t"}:
            raise InputError(
                f"In {shown(applied)}, one of your variables or parameters counts the steps. Count "
                "them by another symbol, and write any other function out."
            )
    formulas = [part for part in parts if part.args]
    used = {str(symbol) for part in formulas for symbol in part.free_symbols}
    for name in ("E", "pi"):
        is_unused = name in known and name not in used
        if is_unused and any(part.has(getattr(sys.modules["sympy"], name)) for part in formulas):
            raise InputError(
                f"The equations hold SymPy's constant {name}, and not your {name}. Use "
                f'sympy.Symbol("{name}") in them, or give yours another name.'
            )


def _entries(item: Any) -> list[Any]:
    if is_kind(item, "BooleanTrue", "BooleanFalse"):
        raise InputError(
            f"An equation is {item}: SymPy decided it before lyapcore saw it. Make each variable "
            'a sympy.Function("x")(t), and write Eq(left, right, evaluate=False).'
        )
    if not (
        is_kind(item, "Equality") and any(side.is_Matrix for side in map(_explicit, item.args))
    ):
        return [item]
    left, right = map(_explicit, item.args)
    if getattr(left, "shape", None) != getattr(right, "shape", None):
        raise InputError(f"The sides of {shown(item)} differ in shape. Give them the same.")
    return [item.func(a, b, evaluate=False) for a, b in zip(left, right)]


def _explicit(side: Any) -> Any:
    """A product or a derivative of matrices, worked out."""
    is_matrix = side.is_Matrix or (side.is_Derivative and side.expr.is_Matrix)
    return sys.modules["sympy"].ImmutableMatrix(side.doit()) if is_matrix else side


def _steps(equations: Any) -> dict[Any, str]:
    """The text for each x(n + j) in a map's equations; nothing if all are just x(t)."""
    steps, indices = {}, set()
    for applied in {a for part in _sympy_parts(equations) for a in _applied(part)}:
        inside = applied.indices if is_kind(applied, "Indexed") else applied.args
        step, index = sys.modules["sympy"].Add(*inside).as_coeff_Add()
        if len(inside) != 1 or not (step.is_Integer and index.is_Symbol):
            raise InputError(
                f"{shown(applied)} is not a variable at some step, such as x(n) or x(n + 1). "
                "Write any other function out."
            )
        indices.add(index)
        steps[applied] = f"{_name(applied)}[n{f'{int(step):+d}' if step else ''}]"
    if len(indices) > 1:
        raise InputError(f"The steps are counted by {listing(sorted(map(str, indices)))}. Use one.")
    if all(str(applied).endswith("(t)") for applied in steps):
        return {}
    return steps | dict.fromkeys(indices, "")


def _stepped(item: Any, steps: Mapping[Any, str]) -> Any:
    if not (steps and is_sympy(item)):
        return item
    sides = item.args if is_kind(item, "Equality") else [item]
    return " = ".join(sympy_text(side, "an equation", steps) for side in sides)
