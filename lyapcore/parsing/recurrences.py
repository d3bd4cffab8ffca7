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

    indexed = _IndexedNames(texts, parameters)
    limits.check_count("variables", len(indexed.steps), limits.MAX_VARIABLES)
    before, after = indexed.shifts()
    if named and any(_step(m) < 1 for key in texts[::2] for m in _INDEXED.finditer(key)):
        raise InputError("A key must name a next value. Write x[n+1] there, or just x.")
    texts = [*map(indexed.rewritten, texts)]
    if named:
        pairs = [*before, *zip(texts[::2], texts[1::2]), *after]
        if len(dict(pairs)) < len(pairs):
            raise InputError("A variable has two equations. Give one for each.")
        layout = lay_out(dict(pairs), parameters, NEXT_VALUE)
    else:
        first = [f"{left} = {right}" for left, right in before]
        last = [f"{left} = {right}" for left, right in after]
        layout = lay_out([*first, *texts, *last], parameters, NEXT_VALUE)

    # The reader of flows also takes dx/dt, xdot and a dotted x for x'.
    meant = indexed.variables()
    if named:
        meant |= {canonical(key) for key in texts[::2]}
    if any(not resolve(name, meant) for name, _ in layout.orders) or _has_dot(layout, parameters):
        raise InputError(_A_RATE)
    return layout


class _IndexedNames:
    """The names that have an index or primes in some texts, and the steps at which each occurs.

    In x[n+2] = x[n] - x[n-1], x has the steps -1, 0 and 2. The variables are then x_prev, x and
    x_next, and the equation becomes x_next' = x - x_prev.
    """

    def __init__(self, texts: list[str], parameters: Collection[str]) -> None:
        self.steps: dict[str, set[int]] = {}
        self._parameters, self._braced = parameters, any("_{" in text for text in texts)
        self._letters: set[str] = set()
        for text in texts:
            for match in _INDEXED.finditer(text):
                if match[1] not in SMOOTH:
                    self.steps.setdefault(self._stem(match[1]), {0}).add(_step(match))
                    self._letters |= {index[0] for index in match.group(2, 3) if index}
        if len(self._letters) > 1:
            raise InputError(
                f"The indices {' and '.join(sorted(self._letters))} both appear, but only one can "
                "count the iterations. Use that one throughout, and name components x1, x2, and "
                "so on."
            )

    def variables(self) -> set[str]:
        """One for each step, from the earliest to the one before the latest."""
        found = set()
        for name, steps in self.steps.items():
            found |= {self._spelt(name, j) for j in range(min(steps), max(*steps, 1))}
        return found

    def shifts(self) -> tuple[list[tuple[str, str]], list[tuple[str, str]]]:
        """The equations that pass values along: x' = x_next and the like; then x_prev' = x."""
        later, earlier = [], []
        for name, steps in self.steps.items():
            for j in range(max(steps) - 1):
                later.append(self._shift(name, j))
            for j in reversed(range(min(steps), 0)):
                earlier.append(self._shift(name, j))
        return later, earlier

    def rewritten(self, text: str) -> str:
        """The text with variables in the place of indexed names."""
        if self._braced:  # Beside x_{n+1}, x_n is x.
            for name in self.steps:
                for short in {f"{name}_{index}" for index in self._letters} - {*self._parameters}:
                    text = re.sub(rf"(?<![^\W\d]){short}\b", name, text)
        return _INDEXED.sub(self._replacement, text).strip()

    def _replacement(self, match: re.Match[str]) -> str:
        if match[1] in SMOOTH:
            return match[0]
        return f"{self._spelt(self._stem(match[1]), _step(match))} "

    def _shift(self, name: str, step: int) -> tuple[str, str]:
        return f"{self._spelt(name, step)}'", self._spelt(name, step + 1)

    def _stem(self, name: str) -> str:
        name = read_name(name, "variable")
        return resolve(name, self.steps) or name

    def _spelt(self, name: str, step: int) -> str:
        if step == 0:
            return name
        if step > 0 and step == max(self.steps[name]):
            return f"{self._spelt(name, step - 1)}'"
        return f"{name}_{'next' if step > 0 else 'prev'}{abs(step) if abs(step) > 1 else ''}"


def _has_dot(layout: Layout, parameters: Collection[str]) -> bool:
    """Whether a right-hand side has a name that reads as x', but was not written with a prime."""
    for source in layout.equations:
        for token in source.tokens([*layout.variables, *parameters]):
            if undotted(token.text).endswith("'") and source.text[token.end - 1] != "'":
                return True
    return False


def _step(match: re.Match[str]) -> int:
    """How many iterations ahead a name lies."""
    if match[4]:
        return sum(PRIMES[mark] for mark in match[4])
    return int((match[2] or match[3])[1:].replace(" ", "").replace("−", "-") or 0)
