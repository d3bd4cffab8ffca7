"""The notation of maps, brought to that of first order, in which x' is the next value of x."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from lyapcore.errors import InputError
from lyapcore.parsing import limits
from lyapcore.parsing.dialects import in_plain_text, plain_operators, square_indices
from lyapcore.parsing.functions import SMOOTH
from lyapcore.parsing.inputs import as_list, is_sympy
from lyapcore.parsing.notation import NEXT_VALUE, Layout, as_text, by_variable, lay_out, undotted
from lyapcore.parsing.tokens import INDICES, NAME, PRIMES, canonical, read_name, resolve

_INDEX = rf" ?([{INDICES}] ?(?:[-+−] ?[0-9]{{1,2}} ?)?)"
_INDEXED = re.compile(rf"{NAME}(?:\[{_INDEX}\]|_\{{{_INDEX}\}}|([{''.join(PRIMES)}]{{1,99}}))")
_A_RATE = (
    "A map has no derivative in time. Write the next value of x as x[n+1] or x', or use "
    "lyapcore.ODE for a flow."
)


def is_recurrence(text: str) -> bool:
    """Whether some line, outside its comment, has a name such as x[n+1]."""
    text = square_indices(plain_operators(text))
    return any(_step(match) for match in _INDEXED.finditer(text) if not match[4])


def read_recurrences(given: Any, variables: Any, parameters: Collection[str]) -> Layout:
    """As `read_layout`. Earlier and later values become variables, such as x_prev and x_next."""
    given = in_plain_text(by_variable(given, variables), parameters, discrete=True)
    named = isinstance(given, Mapping)
    items = [part for pair in given.items() for part in pair] if named else as_list(given)
    texts = [as_text(item) for item in items]

    limits.check_count("characters", sum(map(len, texts)), limits.MAX_LENGTH)
    if any(is_sympy(item) and "'" in text for item, text in zip(items, texts)):
        raise InputError(_A_RATE)

    steps: dict[str, set[int]] = {}
    braced = any("_{" in text for text in texts)

    def stem(name: str) -> str:
        name = read_name(name, "variable")
        return resolve(name, steps) or name

    letters = set()
    for match in (m for text in texts for m in _INDEXED.finditer(text) if m[1] not in SMOOTH):
        steps.setdefault(stem(match[1]), {0}).add(_step(match))
        letters |= {index[0] for index in match.group(2, 3) if index}
    if len(letters) > 1:
        raise InputError(
            f"The indices {' and '.join(sorted(letters))} both appear, but only one can count the "
            "iterations. Use that one throughout, and name components x1, x2, and so on."
        )

    def spelt(name: str, step: int) -> str:
        if step > 0 and step == max(steps[name]):
            return f"{spelt(name, step - 1)}'"
        suffix = f"_{'next' if step > 0 else 'prev'}{abs(step) if abs(step) > 1 else ''}"
        return name + suffix * bool(step)

    def rewritten(text: str) -> str:
        for name in steps if braced else ():
            # Beside x_{n+1}, x_n is x.
            for short in {f"{name}_{index}" for index in letters} - {*parameters}:
                text = re.sub(rf"(?<![^\W\d]){short}\b", name, text)
        return _INDEXED.sub(
            lambda m: m[0] if m[1] in SMOOTH else f"{spelt(stem(m[1]), _step(m))} ", text
        ).strip()

    limits.check_count("variables", len(steps), limits.MAX_VARIABLES)
    before, after = (
        [(f"{spelt(x, j)}'", spelt(x, j + 1)) for x, js in steps.items() for j in between(js)]
        for between in (lambda js: range(max(js) - 1), lambda js: range(-1, min(js) - 1, -1))
    )
    if named and any(_step(m) < 1 for key in texts[::2] for m in _INDEXED.finditer(key)):
        raise InputError("A key must name a next value. Write x[n+1] there, or just x.")
    texts = [*map(rewritten, texts)]
    if named:
        pairs = [*before, *zip(texts[::2], texts[1::2]), *after]
        if len(dict(pairs)) < len(pairs):
            raise InputError("A variable has two equations. Give one for each.")
        layout = lay_out(dict(pairs), parameters, NEXT_VALUE)
    else:
        first, last = ([" = ".join(pair) for pair in part] for part in (before, after))
        layout = lay_out([*first, *texts, *last], parameters, NEXT_VALUE)

    # The reader of flows also takes dx/dt, xdot and a dotted x for x'.
    meant = {spelt(x, j) for x, js in steps.items() for j in range(min(js), max(*js, 1))}
    meant |= {canonical(key) for key in texts[::2] if named}
    if any(not resolve(name, meant) for name, _ in layout.orders) or any(
        undotted(token.text).endswith("'") and source.text[token.end - 1] != "'"
        for source in layout.equations
        for token in source.tokens([*layout.variables, *parameters])
    ):
        raise InputError(_A_RATE)
    return layout


def _step(match: re.Match[str]) -> int:
    """How many iterations ahead a name lies."""
    if match[4]:
        return sum(PRIMES[mark] for mark in match[4])
    return int((match[2] or match[3])[1:].replace(" ", "").replace("−", "-") or 0)
