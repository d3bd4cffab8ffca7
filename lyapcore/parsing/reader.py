"""A place among the tokens of an expression, and errors that show the text rewritten."""

from collections.abc import Collection, Sequence

from lyapcore.errors import InputError
from lyapcore.parsing.functions import USABLE, bare
from lyapcore.parsing.marks import with_mod, without_bars
from lyapcore.parsing.tokens import Source, Token, resolve

CLOSING = {"(": ")", "[": "]"}
_CONTEXT = 40
"""Characters shown on either side of a change."""

Edit = tuple[int, int, str]
"""The text from one place to another, and what replaces it."""


class Reader:
    """Tokens are numbered from 0. A span of them is given by its first and the one after it."""

    def __init__(self, source: Source, known: Collection[str], functions: Collection[str]) -> None:
        self.functions = functions
        self.source = source
        self.tokens = with_mod(without_bars(source, source.tokens(known)), known)
        self.place = 0
        self.final = len(self.tokens) - 1
        self._partner: dict[int, int] = {}
        opened = []
        for i, token in enumerate(self.tokens):
            if token.kind in CLOSING:
                opened.append(i)
            elif token.kind in CLOSING.values() and opened:
                self._partner[opened.pop()] = i

    def at(self, i: int) -> Token:
        return self.tokens[min(i, self.final)]

    @property
    def next(self) -> Token:
        return self.at(self.place)

    @property
    def last(self) -> Token:
        return self.tokens[self.place - 1]

    def take(self, *kinds: str) -> Token | None:
        if self.next.kind not in kinds:
            return None
        self.place += 1
        return self.last

    def text(self, first: int, end: int) -> str:
        return self.source.text[self.at(first).start : self.at(end - 1).end]

    def after_atom(self, i: int) -> int:
        """The end of the number, name, bracket or call at token i, with any signs before it."""
        while self.at(i).kind in ("+", "-"):
            i += 1
        if self.at(i).kind == "name" and self.at(i + 1).kind in CLOSING:
            i += self.is_function(self.at(i)) or self.is_time(i + 1)
        if self.at(i).kind in CLOSING:
            i = self._partner.get(i, self.final)
        return min(i + 1, self.final)

    def after_power(self, i: int) -> int:
        i = self.after_atom(i)
        while self.at(i).kind == "^":
            i = self.after_atom(i + 1)
        return i

    def after_factors(self, i: int) -> int:
        """The end of all that stands side by side from token i on."""
        i = self.after_power(i)
        while self.at(i).kind in ("name", "("):
            i = self.after_power(i)
        return i

    def is_function(self, token: Token) -> bool:
        return bare(token.text) in USABLE or bool(resolve(token.text, self.functions))

    def is_time(self, i: int) -> bool:
        """Whether (t) or [t] begins at token i."""
        return self._partner.get(i) == i + 2 and self.at(i + 1).text == "t"

    def replaced(self, first: int, end: int, text: str) -> list[Edit]:
        return [(self.at(first).start, self.at(end - 1).end, text)]

    def bracketed(self, first: int, end: int) -> list[Edit]:
        start, stop = self.at(first).start, self.at(end - 1).end
        return [(start, start, "("), (stop, stop, ")")]

    def joined(self, text: str) -> list[Edit]:
        """This text in the gap before the next token."""
        return [(self.last.end, self.next.start, text)]

    def error(self, message: str, first: Token) -> InputError:
        """An error that points at all that was read from `first` on."""
        return self.source.error(message, first.start, max(first.end, self.last.end))

    def unclear(self, doubt: str, token: Token, *readings: Sequence[Edit]) -> InputError:
        """An error that shows how to write each reading."""
        return self.error(f"{doubt}. Write {' or '.join(map(self.rewritten, readings))}", token)

    def rewritten(self, edits: Sequence[Edit]) -> str:
        """The text around these changes, once they are made."""
        text, edits = self.source.text, sorted(edits, key=lambda edit: edit[:2])
        place = max(edits[0][0] - _CONTEXT, 0)
        line = "..." * (place > 0)
        for start, end, new in edits:
            line, place = line + text[place:start] + new, end
        line += text[place : place + _CONTEXT] + "..." * (place + _CONTEXT < len(text))
        line = " ".join(line.split())
        return line if len(line) <= 4 * _CONTEXT else f"{line[: 4 * _CONTEXT]}..."
