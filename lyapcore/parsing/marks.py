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
    found = [*tokens]
    for i in reversed(range(1, len(tokens))):
        if tokens[i].text != "mod" or "mod" in known:
            continue
        operator, end = replace(tokens[i], kind="mod"), _end_of_argument(found, i + 1)
        is_call = found[i + 1].kind == "(" and found[_end_of_argument(found, i + 2)].kind == ","
        if not is_call and found[i - 1].kind == "(" and found[end].kind == ")":
            found[i - 1 : i + 1] = operator, found[i - 1]
        elif not is_call:
            found[i] = operator
    return found


def _end_of_argument(tokens: list[Token], i: int) -> int:
    depth = 0
    while tokens[i].kind != "end" and (depth or tokens[i].kind not in (")", ",")):
        depth += (tokens[i].kind == "(") - (tokens[i].kind == ")")
        i += 1
    return i
