"""Equations as MATLAB, R and LaTeX write them, brought to plain text."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from lyapcore.errors import InputError
from lyapcore.parsing import limits
from lyapcore.parsing.functions import KNOWN, bare
from lyapcore.parsing.inputs import as_list, distinct
from lyapcore.parsing.latex import from_latex
from lyapcore.parsing.tokens import INDICES, NAME, shown, with_carets

_ITERATE = rf"{NAME} ?\( ?([{INDICES}]) ?([-+−] ?[0-9]+)? ?\)"
_ESCAPED = re.compile(r"[\a\b\f\v][a-z]|\t(au|heta|anh?|imes|ext)\b|\r(ho|ight)\b|\nu\b(?!.*=)")
_COMPONENT = re.compile(rf"{NAME}(?:\[([0-9]{{1,3}})\]|\(([0-9]{{1,3}})\))")
_LABEL = re.compile(
    r"(\b\w+|[)|'.,]|---)[ \t]+\(\d(?:[\d.-]*|(?<!\S \(\d)[\d.]*[a-f])\)[ ,.]*(?![^\n\0;])"
    r"|(?<![^\n\0])[ \t]*(?:\([\d.]+(?:[a-f](?=\)\s\s))?\)|\d+\.)[ \t]+\w[^\n\0=]*="
)
"""The number of an equation, after it or before it. (2a) is one only if it stands well apart."""
_VECTOR = re.compile(r"= *\[[^][;,]*[;,]")


def in_plain_text(given: Any, parameters: Collection[str], *, discrete: bool) -> Any:
    """The mapping or the list that was given, with its strings rewritten.

    How one is read depends on the others, so they are taken together, with a null between them.
    """
    named = isinstance(given, Mapping)
    rows = [*given.items()] if named else [(item,) for item in as_list(given)]
    lines = ["=".join(p if isinstance(p, str) else "" for p in row) for row in rows]
    length = sum(len(row[-1]) for row in rows if isinstance(row[-1], str))
    limits.check_count("characters", length, limits.MAX_LENGTH)
    text = "\0".join(with_carets(plain_operators(line.replace("\0", "\ufffd"))) for line in lines)
    if re.search(r"\\|[_^]\{", text):
        if any(map(_ESCAPED.search, lines)):
            raise InputError('Python took a backslash for an escape. Write the string as r"...".')
        text = from_latex(text, parameters, discrete=discrete)
    for label in _LABEL.finditer(text):
        if bare(label[1] or "") not in KNOWN:
            raise InputError(
                f"In {shown(label[0])}, a factor may be the number of an equation. "
                "Delete it, or join it with *."
            )
    if _VECTOR.search(text):
        raise InputError("Give each component a line, as in dx(1) = x(2); dx(2) = -x(1).")
    text = numbered_names(square_indices(text) if discrete else text, parameters)
    new = []
    for row, line in zip(rows, text.split("\0")):
        pieces = [*line.split("=", len(row) - 1), ""]
        new.append([p.strip() if isinstance(old, str) else old for old, p in zip(row, pieces)])
    if not named:
        return [item for (item,) in new]
    distinct([key for key, _ in new])
    return dict(new)


def plain_operators(text: str) -> str:
    """Without comments, <-, .* and "...". A % is a comment only where it is no remainder."""
    text = "\n".join(line.partition("#")[0] for line in text.splitlines())
    text = re.sub(r"(^|;|\\\\(?:\[\w+\])?)[ \t]*%(?! *[0-9(]).*", r"\1", text, flags=re.M)
    text = re.sub(r"\.\.\.[ \t]*\n(?=\s*\S)", " ", text)
    return re.sub(r"\.(?=[*/^])", "", text.replace("<-", "="))


def square_indices(text: str) -> str:
    """x(n+1) becomes x[n+1], for each x that has such an equation, if any index is shifted."""
    own = {m.group(1, 2) for m in re.finditer(rf"{_ITERATE} *=", text)}
    if not any(m[3] and m.group(1, 2) in own for m in re.finditer(_ITERATE, text)):
        return text
    return re.sub(_ITERATE, lambda m: m.expand(r"\1[\2\3]") if m.group(1, 2) in own else m[0], text)


def numbered_names(text: str, parameters: Collection[str]) -> str:
    """x[2] and x(2) become x2, and dxdt(2) dx2dt, unless x also appears in another way."""
    others = {*re.findall(r"[^\W\d]\w*", _COMPONENT.sub(" ", text)), *parameters}
    highest: dict[str, int] = {}

    def renamed(match: re.Match[str]) -> str:
        name, number = match[1], int(match[2] or match[3])
        if name in others or bare(name) in KNOWN:
            return match[0]
        highest[name] = max(highest.get(name, 0), number)
        gap = " " * text[match.end() : match.end() + 1].isalnum()
        return re.sub(r"(?<=.)(_?dt|_?dot)?$", rf"{number}\1", name, count=1) + gap

    result = _COMPONENT.sub(renamed, text)
    for name, number in highest.items():
        if any(re.fullmatch(rf"d?{name}{number + 1}(_?dt|_?dot)?", word) for word in others):
            lines = result.replace("\0", "; ")
            raise InputError(
                f"It is unclear whether the indices of {name} count from 0 or from 1. Use names "
                f"alone. If they count from 1, write {lines:.200}"
            )
    return result
