"""The ways in which people lay equations out, brought to one: relations between derivatives."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

from lyapcore.errors import InputError
from lyapcore.parsing import limits
from lyapcore.parsing.dialects import in_plain_text, square_indices
from lyapcore.parsing.functions import SMOOTH, bare
from lyapcore.parsing.inputs import as_list, as_names, as_source, distinct, is_sympy
from lyapcore.parsing.tokens import GREEK, Source, Token, read_name, resolve, shown

_SHORTHAND = re.compile(r"d(\w+?)_?dt|(\w+?)_?(?:dot|prime)|d(\w+)")
_MINUS = ("-", "\u2212")
_JOINING = (*_MINUS, "+", "*", "/")
_SEPARATOR = re.compile(r";|,(?![^,=(\n;]*\))(?=[^,=\n;]*=|\s*$| *\w+\([\w, ]*\) *=)", re.M)
"""A comma ends a line if an equation follows, but not among the arguments of a function."""
DERIVATIVE, NEXT_VALUE = "derivative", "next value"
"""What a prime means, in a flow and in a map."""
_DOTS = {"\u0307": 1, "\u0308": 2, "\u20db": 3}


class Layout(NamedTuple):
    """What was given for the equations.

    Attributes:
        variables: Each is followed by those of its derivatives that belong to the state.
        equations: A right-hand side for each variable; or, if there are `orders`, whole equations.
        orders: The highest derivative of each function that the equations hold.
        helpers: Names for expressions.
        constants: Those of the definitions that are parameters.
    """

    variables: tuple[str, ...]
    equations: tuple[Source, ...]
    orders: tuple[tuple[str, int], ...] = ()
    helpers: tuple[tuple[str, Source], ...] = ()
    constants: tuple[tuple[str, Source], ...] = ()


def state_name(name: str, order: int) -> str:
    """x, x_dot, x_ddot, ..."""
    return f"{name}_{'d' * order}ot" if order else name


def undotted(name: str) -> str:
    """ẍ is x''. Any other name is itself."""
    letters = unicodedata.normalize("NFD", name)
    order = sum(_DOTS.get(c, 0) for c in letters)
    return unicodedata.normalize("NFC", "".join(c for c in letters if c not in _DOTS)) + "'" * order


def read_layout(given: Any, variables: Any, parameters: Collection[str]) -> Layout:
    """From a mapping, lines of text, SymPy's equations, or right-hand sides with `variables`."""
    given = in_plain_text(by_variable(given, variables), parameters, discrete=False)
    return lay_out(given, parameters, DERIVATIVE)


def lay_out(given: Any, parameters: Collection[str], prime: str) -> Layout:
    if isinstance(given, Mapping):
        return _from_mapping(given, parameters, prime)
    return _from_lines([line for item in given for line in _lines(item)], parameters, prime)


def by_variable(given: Any, variables: Any) -> Any:
    """The equations as they were given; but a mapping, if `variables` names them."""
    if variables is not None:
        names, sides = distinct(as_names(variables)), as_list(given)
        if isinstance(given, Mapping) or len(names) != len(sides):
            raise InputError(
                f"With {len(names)} `variables`, give a list of as many right-hand sides, not "
                f"{shown(given)}. Equations that name their variables need no `variables`."
            )
        return dict(zip(names, sides))
    if callable(given) and not is_sympy(given):
        raise InputError(
            'For a Python function, use ODE.from_function(f, ["x", "y"], args=...), or that of Map.'
        )
    return given


def as_text(item: Any) -> str:
    """Equations, or one side of one."""
    if is_sympy(item) and type(item).__name__ == "Equality":
        return " = ".join(as_source(side, "an equation").text for side in item.args)
    return as_source(item, "the equations").text


def in_order(sources: Mapping[str, Source], others: Iterable[str], what: str) -> list[str]:
    """The names of some definitions, each after those that it mentions."""
    names = {*sources, *others}
    mentions = {
        name: sorted(sources.keys() & {resolve(word, names) for word in source.mentions(names)})
        for name, source in sources.items()
    }
    try:
        return list(TopologicalSorter(mentions).static_order())
    except CycleError as error:
        cycle = " -> ".join(error.args[1])
        raise InputError(
            f"{what} are defined in a circle: {cycle}. Give one of them a number."
        ) from None


def _from_mapping(given: Mapping[Any, Any], parameters: Collection[str], prime: str) -> Layout:
    keys = [as_source(key, "a key").text if is_sympy(key) else key for key in given]
    marked = [isinstance(key, str) and bool(re.search("['′″/]", key)) for key in keys]
    keys = [key if mark else read_name(key, "variable") for key, mark in zip(keys, marked)]
    sides = [as_source(f, f"the equation for {key}") for key, f in zip(keys, given.values())]
    limits.check_count("characters", sum(len(s.text) for s in sides), limits.MAX_LENGTH)
    used = {token.text for side in sides for token in side.tokens() if token.kind == "name"}
    stems = [key.rstrip("'") for key, mark in zip(keys, marked) if mark]
    meant = _shorthands([k for k, m in zip(keys, marked) if not m], used, {*parameters, *stems})
    if not (meant or any(marked)):
        return Layout(tuple(distinct(keys)), tuple(sides))
    marked = [mark or undotted(key) != key for key, mark in zip(keys, marked)]
    lefts = [key if mark else meant.get(key, f"{key}'") for key, mark in zip(keys, marked)]
    lines = [Source(f"{left} = {side.text}", side.role) for left, side in zip(lefts, sides)]
    return _from_lines(lines, parameters, prime)


def _shorthands(names: Sequence[str], used: set[str], others: Collection[str]) -> dict[str, str]:
    """The derivatives that names such as dx, dxdt, xdot and ẋ stand for.

    They are plain names unless the equations use a stem, such as x, that nothing else defines.
    """
    defined, found, taken = {*names, *others}, dict[str, str](), dict[str, str]()
    for name in names:
        match = None if name in GREEK.values() else _SHORTHAND.fullmatch(name)
        meaning = f"{match[match.lastindex or 0]}'" if match else undotted(name)
        stem = meaning.rstrip("'")
        likely = not (match and match[3]) or len(stem) < 3 or stem in {*used, *GREEK.values()}
        if likely and stem.isidentifier() and stem != "t":
            (taken if resolve(stem, defined) else found)[name] = meaning
    if not any(resolve(meaning.rstrip("'"), used) for meaning in found.values()):
        return {}
    for name, meaning in taken.items():
        if name not in used and meaning != name:
            raise InputError(
                f"{name} is never used, so it seems to mean {meaning}, but {meaning[:-1]} has a "
                "definition. Remove one of the two. A starting value is given as `around`."
            )
    for name, meaning in found.items():
        if name in used and undotted(name) == name and resolve(meaning[:-1], used):
            raise InputError(
                f"It is unclear whether {name} is a name of its own or stands for "
                f"{meaning}, since the right-hand sides use both. For the second, write "
                f"{meaning} on both sides; otherwise give {meaning[:-1]} an equation."
            )
    return {name: m for name, m in found.items() if name not in used or undotted(name) != name}


def _lines(item: Any) -> list[Source]:
    """Lines end at semicolons, at commas, and at line breaks unless they are plainly unfinished."""
    text, lines = as_text(item), list[str]()
    limits.check_count("characters", len(text), limits.MAX_LENGTH)
    for statement in _SEPARATOR.split(text):
        last = ""
        for part in filter(None, map(str.strip, statement.split("\n"))):
            if last.endswith(_MINUS) and part.startswith(_MINUS):
                raise InputError(
                    f"A line ends in a minus and the next, {shown(part)}, begins with one. They "
                    "may be one sign or two. Keep one, or put the second in brackets with its term."
                )
            unfinished = last.endswith((*_JOINING, *"^=("))
            if last and (unfinished or (part.startswith((*_JOINING, ")")) and "=" not in part)):
                lines[-1] = f"{last} {part}"
            else:
                lines.append(part)
            last = lines[-1]
    return [Source(line, f"the equation {shown(line)}") for line in lines]


def _from_lines(lines: Sequence[Source], parameters: Collection[str], prime: str) -> Layout:
    limits.check_count("characters", sum(len(s.text) for s in lines), limits.MAX_LENGTH)
    limits.check_count("lines", len(lines), limits.MAX_VARIABLES + limits.MAX_PARAMETERS)
    definitions, equations = list[tuple[str, Source]](), list[Source]()
    for line in lines:
        tokens = line.tokens()
        name, sign = tokens[0].text, _equals(line, tokens)
        left = [token.text for token in tokens[1 : tokens.index(sign)]]
        if tokens[0].kind == "name" and left in (["(", "0", ")"], ["[", "0", "]"]):
            message = "a starting value is no part of the equations. Give the point as `around`"
            raise line.error(message, 0, len(line.text))
        arguments = () if bare(name) in SMOOTH and left else _arguments(left)
        plain = left in ([], ["(", "t", ")"])
        if name.isidentifier() and undotted(name) == name and (plain or arguments):
            body = line.text[sign.end :]
            definitions.append((name, Source(body, f"the definition of {name}", arguments)))
        else:
            equations.append(line)
    sources = [*equations, *(source for _, source in definitions)]
    used = {name for source in sources for name in source.mentions()}
    firsts = [next(iter(_derivatives(line, parameters)), "").rstrip("'") for line in equations]
    distinct([name for name, _ in definitions])
    values = [name for name, source in definitions if not source.arguments]
    meant = _shorthands(values, used, {*parameters, *firsts, *dict(definitions)})
    for name, source in definitions:
        if name in meant:
            equations.append(Source(f"{meant[name]} ={source.text}", f"the equation for {name}"))
    defined = {name: source for name, source in definitions if name not in meant}
    whole = "\n".join(line.text for line in lines)
    if prime == DERIVATIVE and not any(firsts) and square_indices(whole) != whole:
        raise InputError("These equations give next values. For a map, use lyapcore.Map.")
    if definitions and not equations:
        name, source = definitions[0]
        raise InputError(
            f"No line has a {prime}. That of x is x'. "
            f"If {name} is a variable, write {name}' ={source.text:.60}"
        )

    orders = _orders(equations, {*defined, *parameters}, prime)
    variables = [state_name(name, j) for name, order in orders.items() for j in range(order)]
    helpers, moving = {}, {"t", *variables} - {*defined, *parameters}
    for name in in_order(defined, [*variables, *parameters], "Names"):
        mentions = (undotted(t.text).rstrip("'") for t in defined[name].tokens())
        if defined[name].arguments or any(resolve(word, moving) for word in mentions):
            helpers[name], moving = defined[name], moving | {name}
    constants = {name: source for name, source in defined.items() if name not in helpers}
    definitions_by_kind = (tuple(part.items()) for part in (helpers, constants))
    return Layout(tuple(variables), tuple(equations), tuple(orders.items()), *definitions_by_kind)


def _arguments(left: Sequence[str]) -> tuple[str, ...]:
    """The u and v, if these words are the (u, v) of f(u, v) = ... A lone t is only the time."""
    names = [*left[1::2]]
    if "".join(left) == f"({','.join(names)})" != "(t)" and all(map(str.isidentifier, names)):
        return tuple(distinct(names))
    return ()


def _equals(line: Source, tokens: Sequence[Token]) -> Token:
    signs = [token for token in tokens if token.kind in ("==", "<=", ">=")]
    if not signs:
        raise InputError(
            f"{shown(line.text)} is no equation. Write it as in x' = {line.text:.60}, give a "
            "mapping from variables to right-hand sides, or name the variables in `variables`."
        )
    if len(signs) > 1 or signs[0].kind != "==":
        message = "a line needs one = and no other relation. Give constraints as `domain`"
        raise line.error(message, signs[-1].start, signs[-1].end)
    return signs[0]


def _derivatives(line: Source, defined: Collection[str]) -> list[str]:
    names = (t.text for t in line.tokens(defined) if t.kind == "name" and t.text not in defined)
    return [name for name in map(undotted, names) if name.endswith("'")]


def _orders(equations: Sequence[Source], defined: Collection[str], prime: str) -> dict[str, int]:
    """The highest derivative of each function, in the order of the equations that give them."""
    found: dict[str, int] = {}
    marked = [_derivatives(line, defined) for line in equations]
    for name in [*(n for names in marked for n in names[:1]), *(n for ns in marked for n in ns)]:
        stem = resolve(name.rstrip("'"), found) or read_name(name.rstrip("'"), "variable")
        found[stem] = max(found.get(stem, 0), name.count("'"))
    for line, names in zip(equations, marked):
        if not names:
            message = (
                f"there is no {prime}. Write one as x'. Give a constraint as `domain`, and a "
                "definition with one name on its left, as in r2 = x^2 + y^2"
            )
            if "[" in line.text:
                message += ". The index of a map is n, k, t or i, as in x[n+1]"
                message += ". For a map, use lyapcore.Map" * (prime == DERIVATIVE)
            raise line.error(message, 0, len(line.text))
    if len(found) != len(equations):
        raise InputError(
            f"There are {len(equations)} equations for the {prime}s of {', '.join(found)}. "
            + ("Write out that of a helper." if found.keys() & defined else "Give one for each.")
        )
    limits.check_count("variables", sum(found.values()), limits.MAX_VARIABLES)
    return found
