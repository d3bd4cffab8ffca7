"""Bars and the word mod, whose meaning depends on where they stand."""

from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise

from lyapcore.parsing.tokens import Source, Token

_ENDS = ("name", "number", ")", "]")
"""The kinds of token that may end an operand."""


def without_bars(source: Source, tokens: list[Token]) -> list[Token]:
    """|x| becomes abs(x). A bar closes if it follows an operand, and one is open."""
    found: list[Token] = []
    opened: list[Token] = []
    crowded = False  # Whether a closing bar has had an operand after it, as in |x|y.
    for token, following in pairwise(tokens):
        after_operand = bool(found) and found[-1].kind in _ENDS
        if token.kind in ("(", "["):
            opened.append(token)
        elif token.kind in (")", "]") and opened and opened[-1].kind != "|":
            opened.pop()
        elif token.kind == "|" and after_operand and opened and opened[-1].kind == "|":
            opened.pop()
            token, crowded = (
                replace(token, kind=")"),
                crowded or following.kind in ("name", "number", "("),
            )
        elif token.kind == "|":
            if after_operand and (crowded or following.kind in ("+", "-")):
                message = "it is unclear which bars belong together. Write abs(...)"
                raise source.error(message, token.start, token.end)
            opened.append(token)
            found.append(Token("name", "math.abs", token.start, token.start))
            token = replace(token, kind="(")
        found.append(token)
    for bar in (token for token in opened if token.kind == "|"):
        raise source.error("this bar is not closed. Write abs(...)", bar.start, bar.end)
    return [*found, tokens[-1]]


def with_mod(tokens: list[Token], known: Collection[str]) -> list[Token]:
    """In x mod 1 and x (mod 1), but not in mod(x, 1), the word becomes an operator."""
    opened, lists = list[int](), set[int]()
    for i, token in enumerate(tokens):
        if token.kind == "(":
            opened.append(i)
        elif token.kind == ")" and opened:
            opened.pop()
        elif token.kind == "," and opened:
            lists.add(opened[-1])
    found = [*tokens]
    for i, token in enumerate(tokens):
        if token.text == "mod" and "mod" not in known and i and i + 1 not in lists:
            found[i] = replace(token, kind="mod")
            if tokens[i - 1].kind == "(":
                found[i - 1], found[i] = found[i], found[i - 1]
    return found
