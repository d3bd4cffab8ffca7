"""Reading a system from a file of TOML, XPPAUT or plain lines, whichever editor saved it."""

import codecs
import re
import tomllib
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import TypeVar

from lyapcore.errors import InputError
from lyapcore.parsing.limits import MAX_FILE_BYTES
from lyapcore.parsing.recurrences import is_recurrence
from lyapcore.parsing.tokens import listing, shown, suggestion
from lyapcore.parsing.xppaut import xppaut_arguments

VERSION = 1
_KEYS = (
    "version",
    "name",
    "domain",
    "symmetries",
    "around",
    "variables",
    "equations",
    "map",
    "parameters",
)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TOML = re.compile(r"""\[(equations|map)\]|^ *(equations|map) *= *["'[{]""", re.M)
_CODE_PAGES = ("cp1252", "cp1253")
_STRINGS_AND_COMMENTS = re.compile(
    r'"""(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z)'
    r"|'''.*?(?:'{3,5}|\Z)"
    r'|"(?:\\.|[^"\\\n])*"?'
    r"|'[^'\n]*'?"
    r"|#[^\n]*",
    re.DOTALL,
)
_ADVICE = (
    'Put expressions, fractions and keys such as "x\'" in straight quotes, as in beta = "8/3", and '
    "write decimals with a point"
)


Built = TypeVar("Built")


def read_system(
    path: Path, build: Callable[..., Built], meaning: Callable[[Built], object]
) -> Built:
    """The system that `build` makes from the arguments in a file, and from its `kind` if it tells.

    A code page does not announce itself, so each candidate is read. A choice between them may
    decide how a name is spelt, but never the system's `meaning`.
    """
    systems, errors = [], []
    for text in _likeliest(_readings(path)):
        try:
            is_toml = _TOML.search(text)
            if path.suffix.lower() == ".ode" and not is_toml:
                systems.append(build(**xppaut_arguments(text)))
            elif path.suffix.lower() in (".txt", ".tex") and not is_toml:
                systems.append(build(kind="map" if is_recurrence(text) else None, equations=text))
            else:
                systems.append(build(**_arguments(text)))
        except InputError as error:
            errors.append(error)
    if len(errors) > 1:
        raise InputError(f"{errors[0]}\nIf a letter above is wrong, save the file as UTF-8.")
    if not systems:
        raise errors[0]
    if meaning(systems[0]) != meaning(systems[-1]):
        raise InputError(
            "The file is not UTF-8, and holds different systems in the Western and Greek code "
            "pages of Windows (the one's ÷ is the other's χ). Save it as UTF-8."
        )
    return systems[0]


def _readings(path: Path) -> list[str]:
    """The text of a file; for a Windows code page, its Western and its Greek reading."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"The file cannot be read ({reason}). Check the path.") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(
            f"The file is larger than the limit of {MAX_FILE_BYTES} bytes. Check that it is a "
            "system file."
        )
    marked = next((encoding for mark, encoding in _MARKS.items() if data.startswith(mark)), None)
    if marked:
        texts = _decoded(data, marked)
    elif b"\0" in data:
        big_endian = data[::2].count(0) > data[1::2].count(0)
        texts = _decoded(data, "utf-16-be" if big_endian else "utf-16-le")
    else:
        texts = _decoded(data, "utf-8") or _legacy(data)
    if not texts:
        raise InputError("The file is not text in a known encoding. Save it as UTF-8.")
    return [re.sub(r"\r+\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a") for text in texts]


def _likeliest(texts: list[str]) -> list[str]:
    """The readings in the order to try them.

    Greek letters read as Western come out as accented letters with no plain letter next to them,
    and accented letters read as Greek come out in the middle of Latin words.
    """
    if len(texts) == 1:
        return texts
    words = re.findall(r"[^\W\d_]+", texts[1])
    greek = sum(bool(re.fullmatch("[Α-Ωα-ω]|[Ά-ώ]{2,}", word)) for word in words)
    western = sum(not word.isascii() for word in words) - greek
    return texts[::-1] if greek > western else texts


def _arguments(text: str) -> dict[str, object]:
    """The kind of system that a file's text holds, and the arguments for it."""
    table = _table(text)
    version = table.pop("version", VERSION)
    if type(version) is not int or version < 1:
        raise InputError(f"The version is {shown(version)}. Write version = {VERSION}.")
    if version > VERSION:
        raise InputError(
            f"The file has version {version}, but this lyapcore reads version {VERSION}. "
            "Upgrade lyapcore."
        )
    for key in table:
        if key not in _KEYS:
            raise InputError(
                f"The key {shown(key)} is unknown. {suggestion(key, _KEYS)}"
                f"The keys are {listing(_KEYS)}."
            )
    heading = "map" if "map" in table else "equations"
    if heading not in table:
        raise InputError(
            'There is no [equations] table. Add one, with lines such as x = "y"; or, for a map, a '
            "[map] table."
        )
    if {"map", "equations"} <= table.keys():
        raise InputError("There are two systems. Keep [equations] for a flow, or [map] for a map.")
    for section in (heading, "parameters"):
        entries = table.get(section, {})
        if section == heading and isinstance(entries, str | list):
            continue
        if not isinstance(entries, dict):
            raise InputError(f"{section} is {shown(entries)}. Make it a table: [{section}].")
        for key, value in entries.items():
            if _is_misplaced(key, value):
                raise InputError(
                    f"{key} stands below [{section}], so TOML makes it part of that table. "
                    "Move it to the top of the file."
                )
    table["equations"] = table.pop(heading)
    return table | {"kind": "map" if heading == "map" else "flow"}


def _is_misplaced(key: str, value: object) -> bool:
    return key in ("domain", "symmetries", "around") and (
        isinstance(value, list) or bool(re.search("[<>=≤≥]", str(value)))
    )


def _legacy(data: bytes) -> list[str]:
    """The readings in the code pages, unless this is rather UTF-8 with a stray byte."""
    text = data.decode("utf-8", errors="replace")
    if 2 * text.count("\ufffd") <= sum(not c.isascii() for c in text):
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(
            f"Line {line} has a byte that is not UTF-8, unlike others. Retype the line, and save "
            "the file as UTF-8."
        )
    return _decoded(data, *_CODE_PAGES)


def _decoded(data: bytes, *encodings: str) -> list[str]:
    texts = []
    for encoding in encodings:
        try:
            texts.append(data.decode(encoding))
        except UnicodeDecodeError:
            continue
    return list(dict.fromkeys(texts))


def _table(text: str) -> dict[str, object]:
    bare = _STRINGS_AND_COMMENTS.sub("_", text)
    # tomllib takes quadratic time and memory over a long dotted key.
    if re.search(r"(?:\.[ \t]*+[\w-]++[ \t]*+){8}", bare):
        raise InputError("A dotted key has more than 8 parts. Use plain names.")
    try:
        return tomllib.loads(_strict(text), parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = f" in {shown(text.split(chr(10))[int(place[1]) - 1])}" if place else ""
        raise InputError(f"This is not valid TOML: {error}{line}. {_ADVICE}.") from None
    except (RecursionError, ValueError, ArithmeticError):
        raise InputError("A number is too long or a list too deeply nested. Shorten it.") from None


def _strict(text: str) -> str:
    """TOML wants quotes around a key such as σ, and no pasted spaces such as U+00A0: oblige it."""

    def quoted(match: re.Match[str]) -> str:
        if match[0].isspace():
            return " "
        return f'"{match[0]}"' if match["equals"] and not match[0].isascii() else match[0]

    word_or_space = r"\w+(?=(?P<equals>[^\S\n]*=)?)|[^\S\n]"
    return re.sub(f"{_STRINGS_AND_COMMENTS.pattern}|{word_or_space}", quoted, text, flags=re.DOTALL)
