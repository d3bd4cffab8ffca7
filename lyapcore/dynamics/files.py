"""Reading a system from a TOML file, whichever editor saved it."""

import codecs
import re
import tomllib
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import Any, TypeVar

from lyapcore.dynamics.limits import MAX_FILE_BYTES
from lyapcore.dynamics.names import listing, shown, suggestion
from lyapcore.errors import InputError

VERSION = 1
_KEYS = ("version", "name", "domain", "symmetries", "equations", "parameters")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1252", "cp1253")
_ADVICE = (
    'Put expressions and fractions in straight quotes, as in beta = "8/3", and write decimals '
    "with a point"
)


System = TypeVar("System")


def read_system(path: Path, build: Callable[..., System]) -> System:
    """The result of `build` on the arguments of ODE that a file holds.

    The two code pages agree on every digit and operator, so a wrong choice between them can
    misspell a name throughout, but cannot change the mathematics.
    """
    errors = []
    for text in _likeliest(_readings(path)):
        try:
            return build(**_arguments(text))
        except InputError as error:
            errors.append(error)
    if len(errors) > 1:
        raise InputError(f"{errors[0]}\nThe file is not UTF-8. If a letter is wrong, save it so.")
    raise errors[0]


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
        texts = _decoded(data, "utf-8") or _decoded(data, *_CODE_PAGES)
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
    greek = "[Α-Ωά-ώ]"
    words = re.findall(r"[^\W\d_]+", texts[1])
    pure = sum(bool(re.fullmatch(f"{greek}+", word)) for word in words)
    mixed = sum(bool(re.search(greek, word)) for word in words) - pure
    return texts[::-1] if pure > mixed else texts


def _arguments(text: str) -> dict[str, Any]:
    """The arguments of ODE that a file's text holds."""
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
    if "equations" not in table:
        raise InputError('There is no [equations] table. Add one, with lines such as x = "y".')
    for section in ("equations", "parameters"):
        entries = table.get(section, {})
        if not isinstance(entries, dict):
            raise InputError(f"{section} is {shown(entries)}. Make it a table: [{section}].")
        for key, value in entries.items():
            if _is_misplaced(key, value):
                raise InputError(
                    f"{key} stands below [{section}], so TOML makes it part of that table. "
                    "Move it to the top of the file."
                )
    return table


def _is_misplaced(key: str, value: object) -> bool:
    return key in ("domain", "symmetries") and (
        isinstance(value, list) or bool(re.search("[<>=≤≥]", str(value)))
    )


def _decoded(data: bytes, *encodings: str) -> list[str]:
    texts = []
    for encoding in encodings:
        try:
            texts.append(data.decode(encoding))
        except UnicodeDecodeError:
            continue
    return list(dict.fromkeys(texts))


def _table(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(_quote_keys(text), parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = f" in {shown(text.split(chr(10))[int(place[1]) - 1])}" if place else ""
        raise InputError(f"This is not valid TOML: {error}{line}. {_ADVICE}.") from None
    except (RecursionError, ValueError, ArithmeticError):
        raise InputError("A number is too long or a list too deeply nested. Shorten it.") from None


def _quote_keys(text: str) -> str:
    """TOML wants quotes around a key such as σ, which nobody expects: supply them."""
    strings_and_comments = (
        r'"""(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z)'
        r"|'''.*?(?:'{3,5}|\Z)"
        r'|"(?:\\.|[^"\\\n])*"?'
        r"|'[^'\n]*'?"
        r"|#[^\n]*"
    )

    def quoted(match: re.Match[str]) -> str:
        return f'"{match[0]}"' if match["equals"] and not match[0].isascii() else match[0]

    word = r"\w+(?=(?P<equals>[ \t]*=)?)"
    return re.sub(f"{strings_and_comments}|{word}", quoted, text, flags=re.DOTALL)
