"""Equations as papers set them in LaTeX, brought to plain text.

Letters side by side are separate factors, unless they spell a known name. On the way, a grave
accent ties together the characters that must stay in one name, such as those of a subscript.
"""

import re
from collections.abc import Collection
from functools import cache

from lyapcore.errors import InputError
from lyapcore.parsing.functions import KNOWN, MODULES, SMOOTH
from lyapcore.parsing.limits import MAX_NESTING
from lyapcore.parsing.tokens import GREEK, INDICES, shown

_FUNCTION = rf"(?<![a-z])(?:{'|'.join(SMOOTH)})(?![a-zA-Z])"
_POWER = r"(?:\^[({]?\d[)}]?)?"
_INDEX = rf" ?[{INDICES}](?: ?[-+−] ?\d+)? ?"
_RUN = r"[^\W\d][\w`]{0,40}(?<!_)"
_WORDS = {f"{v}{word}": letter for letter, word in GREEK.items() for v in ("", "var")}
_WORDS |= {name: f" {name} " for name in KNOWN if name != "sqrt"}
_WORDS |= {"cdot": "*", "times": "*", "infty": "inf", "prime": "'", "equiv": "=", "rm": ""}
_WORDS |= {"bmod": " mod ", "pmod": " mod ", "vert": "|", "lvert": "|", "rvert": "|"}
_REMEDIES = {
    r"=[\s&]*(?:\\left\\\{\s*)?\\begin": "Give one smooth formula, without cases",
    rf"{_FUNCTION}{_POWER}[ {{]*\\[dt]?frac": "Put the function's argument in brackets",
    r"(?<![\w^])\d+ ?\\[dt]?frac\{?\d+(\}\{)?\d+(?![\w\\])": r"Put + or \cdot before the fraction",
    r"\\(?:ln|log) ?[\d.]+(?:\\[,;: ]| )+[a-zA-Z\\]": "Put the logarithm's argument in brackets",
    r"(?<![\w^}])\{[a-zA-Z]{2}\w*\}\^": "Put the base of the power in round brackets",
    r"\^\{\(\w\)\}": "Write a power without its brackets, and a derivative with dots",
}
_REWRITTEN = {  # In this order. A carriage return marks the end of a row.
    r"\\\\(?:\[[^\]]{0,9}\])?|\\text\{ ?(?:and|where|with) ?\}|\$|\\[][()]": "\r",
    r"\\left\\\{(?=\s*\\begin)|\\(?:left|right)\.|\\end\{\w+\}\s*\\right\\\}": "",
    r"\\begin\{(?:array|alignat\*?)\}\{\w*\}|\\(?:begin|end)\{(?!\w*matrix)\w+\*?\}": "\r",
    r"\\(?:label|tag)\{[^{}]*\}|\\(?:nonumber|notag|displaystyle|q?quad|[,;:! ])|[&~]": " ",
    r"\\(?:left|right|[bB]igg?[lr]?)(?![a-zA-Z])|:(?==)": "",
    rf"\[(?!{_INDEX}\])((?=[^][]*[-+])[^][]*)\]|\\\{{([^\0]{{0,999}}?)\\\}}": r"(\1\2)",
    r"\\[dt]?frac ?(\d)(\d)": r"\\frac{\1}{\2}",
    r"(\\(?:sqrt|d+ot|bar|hat)(?![a-zA-Z])|\}_|_(?=\\)) ?(\w|\\\w+\{\w+\})": r"\1{\2}",
    r"(\^(?:\{[^{}]*\}|\w))(_(?:\{[^{}]*\}|\w))": r"\2\1",
}


def from_latex(text: str, parameters: Collection[str], *, discrete: bool) -> str:
    """In text with braces but no backslash, such as x_{n+1}, a known name is never in doubt."""
    for pattern, remedy in _REMEDIES.items():
        if match := re.search(pattern, text):
            raise InputError(f"The LaTeX {shown(text[match.start() :])} is unclear. {remedy}.")
    if discrete and re.search(r"\\d+ot(?![a-z])", text):
        raise InputError("A dot marks a rate. Write x_{n+1}, or use lyapcore.ODE for a flow.")
    for word in {*re.findall(r"\\var([a-z]+)", text)} & {*re.findall(r"\\([a-z]+)", text)}:
        raise InputError(f"\\{word} and \\var{word} would be one name. Rename one of them.")
    strict = "\\" in text
    text = re.sub(r"\\\\|\\([a-zA-Z]+)", lambda m: _WORDS.get(m[1], m[0]), text)
    for pattern, new in _REWRITTEN.items():
        text = re.sub(pattern, new, text)
    rows = (row.replace("\n", " ") if row.count("=") < 2 else row for row in text.split("\r"))
    text = _without_braces("\n".join(rows) if strict else text, indexed=discrete and not strict)
    if command := re.search(r"\\[a-zA-Z]*", text):
        raise InputError(f"The LaTeX {command[0]} cannot be read. Write it plainly.")
    text = re.sub(r"(?<! ) +(?=_|')|\.(?= *(?:[\n\0]|$))", "", text)
    text = _separated(re.sub(r"('{1,9})(_[\w`]+)", r"\2\1", text), parameters, strict=strict)
    # Without brackets, sin x, sin 2x and cos ω t have one reading if the term ends there.
    end = rf"(?= *(?:[-+),;\n\0]|$|mod\b|{_FUNCTION}))"
    argument = rf"((?:[\d.]+ *)?(?:π *)?{_RUN}|(?:\w+ +){{1,4}}t){end}"
    return re.sub(rf"({_FUNCTION}(?: \^\(?\d\)?)?) *\b{argument}", r"\1(\2) ", text)


def _without_braces(text: str, *, indexed: bool) -> str:
    """The stack holds each open group's command and its text so far."""
    stack = [["", ""]]
    for piece in re.split(r"((?:\\[a-z]+(?:\[\d\])? *|[_^] *)?\{|\}\s*\{|\})", text):
        if piece.startswith("}") and piece != "}" and stack[-1][0].endswith("frac"):
            stack[-1] = [f"/{stack[-1][1].strip()}", ""]
            continue
        if piece.startswith("}") and len(stack) > 1:
            command, body = stack.pop()
            stack[-1][1] += _group(command, body.strip(), indexed)
        elif not piece.endswith("{"):
            stack[-1][1] += piece
        if piece.endswith("{"):
            stack.append([piece.strip("\\{} \n"), ""])
        if len(stack) > MAX_NESTING:
            raise InputError(f"Braces are nested beyond the limit of {MAX_NESTING}. Remove some.")
    if len(stack) > 1:
        raise InputError("A brace is not closed. Add a }.")
    return stack[0][1]


def _group(command: str, body: str, indexed: bool) -> str:
    """A denominator's command is a / and the numerator."""
    tight, above = (re.sub(r"[\s`]", "", part) for part in (body, command[1:]))
    tied = "`".join(tight) if re.fullmatch(r"\w+", tight) else ""
    if command.startswith("/"):
        rate = re.fullmatch(rf"d{_POWER}\w*(\(t\))?/dt{_POWER}", f"{above}/{tight}")
        return f" {rate[0]} " if rate else f" (({command[1:]})/({body}))"
    if command == "_" and re.fullmatch(_INDEX, tight) and (indexed or not tied):
        return f"_{{{tight}}} "
    if command == "^":
        return tight if {*tight} == {"'"} else f"^({body})"
    if command.startswith("sqrt"):
        return f" (({body})^(1/{command[5]}))" if command[4:] else f" sqrt({body})"
    if tied and command in ("dot", "ddot", "dddot", "bar", "hat"):
        return f" {tied}" + ("'" * command.count("d") or f"_{'`'.join(command)}") + " "
    if tied and command in ("_", "mathrm", "text", "textrm", "mathit", "operatorname"):
        return f"_{tied} " if command == "_" else tight if len(tight) == 1 else f" {tied} "
    if command or re.search(r".[-+*/]", re.sub(r"\((?:[^()]|\([^()]*\))*\)", "x", tight)):
        raise InputError(f"The LaTeX {command}{{{body:.40}}} cannot be read. Write it plainly.")
    return body


def _separated(text: str, parameters: Collection[str], *, strict: bool) -> str:
    """ax_n becomes a x_n, if a and x are parameters, or are defined in the text."""
    definitions = (
        rf"(?:^|[;,\0]) *({_RUN}) *(?:\(([\w, +-]*)\) *=|[=[']|_\{{)",
        r"(?<![\w`])([^\W\d](?:[`_]+[^\W_])*)()'",
        rf"\bd{_POWER} ?({_RUN}) ?(?:\(t\))?/dt|\bd/dt *\(?({_RUN})",
    )
    lefts = {match.start(1) for match in re.finditer(definitions[0], text, re.M)}
    found = " ".join(part for d in definitions for m in re.findall(d, text, re.M) for part in m)
    known = {*re.findall(r"[^\W\d]\w*", found.replace("`", "")), *parameters, "t", "π", "e"}
    for name, index in re.findall(rf"(?<!\w)(\w+)_\{{([{INDICES}])", text.replace("`", "")):
        both = [{name[i:], f"{name[i:]}_{index}"} for i in range(min(len(name), 40))]
        known.update(*(names for names in both if names & known))
    whole = {*KNOWN, "pi", "dt", *MODULES, *(() if strict else known)}

    @cache
    def spellings(name: str) -> set[str]:
        """ω_0 may be omega_0 or omega0."""
        ways = {name, *(v + "".join(GREEK.get(c, c) for c in name) for v in ("", "var"))}
        return known & {name} or known & {*ways, *(way.replace("_", "") for way in ways)}

    def separate(match: re.Match[str]) -> str:
        run, splits = match[0], {0: [""]}
        is_rate = re.match(r" ?(\(t\))?/dt", text[match.end() : match.end() + 7])
        if is_rate or match.start() in lefts or run in whole:
            return run
        for end in (i for i in range(1, len(run) + 1) if not {*run[i - 1 : i + 1]} & {*"_`"}):
            names = ((i, n) for i in splits for n in spellings(run[i:end].replace("`", "")))
            splits[end] = [f"{way} {name}".strip() for i, name in names for way in splits[i]][:2]
        if len(ways := splits.get(len(run)) or [run]) > 1:
            shapes = (r"\,".join(rf"\mathrm{{{name}}}" for name in way.split()) for way in ways)
            raise InputError(f"{run.replace('`', '')} is ambiguous. Write {' or '.join(shapes)}.")
        if " " in ways[0] and text.endswith(("^", "^-"), 0, match.start()):
            raise InputError(f"It is unclear where the exponent {run} ends. Put it in braces.")
        return ways[0]

    return re.sub(_RUN, separate, text).replace("`", "")
