"""A plain XPPAUT file, brought to lines of equations, parameters and a point."""

import re

from lyapcore.errors import InputError
from lyapcore.parsing import limits
from lyapcore.parsing.inputs import distinct
from lyapcore.parsing.tokens import listing, shown

_NAME = r"[A-Za-z_]\w*"
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_LEFT = re.compile(rf"d({_NAME})/dt|({_NAME})('|\(t\+1\))|!?({_NAME})(\([\w,]+\))?", re.I)
_NO_DYNAMICS = ("aux", "set", "only", "bdry", "bndry", "b")
"""Output, settings that are not applied until they are chosen, and boundary conditions."""
_UNSUPPORTED = r"^#include|^0 *=|\[|\bint *\{|\b(?:delay|if|ran|normal|sum|shift|del_shft) *\("


def xppaut_arguments(text: str) -> dict[str, object]:
    """The kind of system that the file holds, and the arguments for it."""
    limits.check_count("characters", len(text), limits.MAX_LENGTH)
    parameters, start, options = (list[tuple[str, str]]() for _ in range(3))
    lines, variables, marks = list[tuple[str, str]](), list[str](), set[str]()
    for line in map(str.strip, re.sub(r"\\ *\n", "", text).split("\n")):
        line = line if line.startswith("#include") else line.partition("#")[0].strip()
        command = re.match(r"([a-z]+)\s+(?![\s=('/])|@", line, re.I)
        word, rest = ((command[1] or "@").lower(), line[command.end() :]) if command else ("", "")
        if line.lower() in ("d", "done"):
            break
        if not line or line.startswith('"') or word in _NO_DYNAMICS:
            continue
        left, _, right = line.partition("=")
        match = _LEFT.fullmatch("".join(left.split()))
        if feature := re.search(_UNSUPPORTED, line, re.I):
            raise _unsupported(feature[0].strip("({ ").replace("[", "an array"), line)
        if word == "@":
            options += re.findall(r"(\w+) *= *([^\s,]+)", rest.lower())
        elif word and any(full.startswith(word) for full in ("parameters", "params", "numbers")):
            parameters += _values(rest, line)
        elif word and "initial".startswith(word):
            start += _values(rest, line)
        elif word or not (match and right):
            raise _unsupported(word or "this kind of line", line)
        elif match[5] == "(0)":
            start.append((match[4], right))
        elif match[4]:
            lines.append((match[4] + (match[5] or ""), right))
        else:
            variables.append(match[1] or match[2])
            marks.add("map" if match[3] not in (None, "'") else "flow")
            lines.append((f"{variables[-1]}'", right))

    # XPPAUT ignores case, so each name is spelt as it was declared.
    declared = [left.split("(")[0].rstrip("'") for left, _ in [*parameters, *lines]]
    spelling = {"heav": "heaviside"} | dict(zip(distinct([n.lower() for n in declared]), declared))

    def respelt(words: str) -> str:
        return re.sub(_NAME, lambda m: spelling.get(m[0].lower(), m[0].lower()), words)

    point = {respelt(name): respelt(value) for name, value in start}
    if strangers := sorted(point.keys() - {*variables}):
        raise InputError(f"{listing(strangers)} has a starting value, but no equation. Remove it.")
    return {
        "kind": _kind(options, marks),
        "equations": [respelt(f"{left} = {right}") for left, right in lines],
        "parameters": dict(parameters),
        "around": [point.get(name, "0") for name in variables] if point else None,
    }


def _values(text: str, line: str) -> list[tuple[str, str]]:
    """From a=1, b=2 c. XPPAUT gives c the value 0, and does not work out a value such as 8/3."""
    found = []
    for item in "=".join(map(str.strip, text.split("="))).replace(",", " ").split():
        if not (match := re.fullmatch(rf"({_NAME})(?:=({_NUMBER}))?", item, re.I)):
            raise InputError(
                f"In {shown(line)}, {shown(item)} does not give a name a number. Write a formula "
                "on a line of its own, as in !b=8/3 or x(0)=1/3."
            )
        found.append((match[1], re.sub("[eE]", "*10^", match[2] or "0")))
    return found


def _kind(options: list[tuple[str, str]], marks: set[str]) -> str:
    """With the method "discrete", XPPAUT takes x' for the next value of x."""
    for key, value in options:
        if key == "fold" or (key == "t0" and value.strip("0.")):
            raise _unsupported(f"the option {key}", f"@ {key}={value}")
    methods = [value for key, value in options if key.startswith("meth")]
    if methods and methods[-1].startswith("d"):
        return "map"
    if "map" in marks and (methods or "flow" in marks):
        raise InputError(
            "The file has marks of both a flow and a map. For a map, set @ meth=discrete. For a "
            "flow, write x' in place of x(t+1)."
        )
    return "map" if "map" in marks else "flow"


def _unsupported(feature: str, line: str) -> InputError:
    return InputError(
        f"The line {shown(line)} uses {feature}, which is not supported. Write the system with "
        "equations, helpers, par and init alone."
    )
