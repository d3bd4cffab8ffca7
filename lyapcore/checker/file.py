"""Reading a certificate: versioned JSON, compressed with gzip."""

import json
import os
import sys
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from flint import fmpz

from lyapcore.checker.budget import budget, limit
from lyapcore.checker.claim import Claim, worded
from lyapcore.checker.decoding import LONGEST_NUMBER
from lyapcore.checker.keys import CELLS, CERTIFICATE, ORBIT, refuse_unknown_keys
from lyapcore.checker.periodic.claim import OrbitClaim
from lyapcore.checker.rules import check
from lyapcore.errors import CertificateError

FORMAT = "lyapcore certificate"
VERSION = 2
"""Version 1 is read too. docs/formats.md lists what it lacks."""
CELLS_VERSION = 3
"""A proof by cells has this version, so that a checker without their rules refuses it."""
ORBIT_FORMAT, ORBIT_VERSION = "lyapcore orbit", 1
"""The proof of an orbit has a format of its own, so that nothing can take it for an upper bound."""
GZIP = zlib.MAX_WBITS + 16
LARGEST_FILE = 128 * 2**20
"""In bytes, before and after decompression. The paper's largest programs need a tenth of it."""
MOST_LISTS = 2 * 10**6
MOST_ENTRIES = 16 * 10**6
MALFORMED = LookupError, TypeError, ValueError, ArithmeticError, AttributeError, RecursionError


@runtime_checkable
class Held(Protocol):
    """A certificate in memory."""

    @property
    def content(self) -> bytes: ...


Source = Held | str | os.PathLike[str]


def verify(certificate: Source) -> Claim | OrbitClaim:
    """Check a certificate, the proof of an orbit, or a file of either, and return what it proves.

    Raises CertificateError if it is unreadable, proves nothing, or passes a limit on its cost.

    >>> lc.bound_dimension(lc.systems.lorenz()).certificate.save("lorenz.cert")
    >>> round(lc.verify("lorenz.cert").value, 4)
    2.4013
    """
    with opened(certificate, [FORMAT, ORBIT_FORMAT]) as data:
        return _check(data) if data["format"] == FORMAT else _check_orbit(data)


def verify_bound(certificate: Source) -> Claim:
    with opened(certificate, [FORMAT]) as data:
        return _check(data)


def verify_orbit(proof: Source) -> OrbitClaim:
    with opened(proof, [ORBIT_FORMAT]) as data:
        return _check_orbit(data)


@contextmanager
def opened(source: Source, formats: Sequence[str]) -> Iterator[dict[str, Any]]:
    """The data, and a budget for its check. Whatever trips over its shape is a CertificateError."""
    content = source.content if isinstance(source, Held) else read(source)
    try:
        with budget():
            yield decode(content, formats)
    except MALFORMED as error:
        raise CertificateError(
            f"The certificate is malformed ({type(error).__name__}: {error!s:.80}). "
            "Compute the bound again."
        ) from error


def _check_orbit(data: dict[str, Any]) -> OrbitClaim:
    from lyapcore.checker.periodic.rules import check_orbit  # loads NumPy and Numba

    refuse_unknown_keys(data, ORBIT)
    return check_orbit(data)


def _check(data: dict[str, Any]) -> Claim:
    if data["version"] < CELLS_VERSION:
        refuse_unknown_keys(data, CERTIFICATE)
        return worded(check(data))
    from lyapcore.checker.cells import check_cells, worded_cover  # loads NumPy and Numba

    refuse_unknown_keys(data, CELLS)
    return worded_cover(check_cells(data))


def read(path: str | os.PathLike[str]) -> bytes:
    try:
        with Path(path).open("rb") as file:
            return file.read(LARGEST_FILE + 1)
    except (OSError, ValueError, TypeError) as error:
        cause = getattr(error, "strerror", error)
        raise CertificateError(f"Cannot read {path}: {cause}. Check its name.") from error


def decode(content: bytes, formats: Sequence[str] = (FORMAT,)) -> dict[str, Any]:
    try:
        text = _unpack(content)
        limit(text.count(b"[") + text.count(b"{"), MOST_LISTS, "lists")
        limit(text.count(b","), MOST_ENTRIES, "entries in its lists")
        data = json.loads(text, object_pairs_hook=_without_repeats, parse_int=_whole)
    except (ValueError, RecursionError, MemoryError, zlib.error) as error:
        raise CertificateError(
            "This is not a certificate, or it is truncated or damaged. Copy it again."
        ) from error
    if not isinstance(data, dict) or data.get("format") not in (FORMAT, ORBIT_FORMAT):
        raise CertificateError("This is not a lyapcore certificate. Check the file's name.")
    if data["format"] not in formats:
        raise CertificateError(
            "This is an upper bound, not the proof of an orbit. Read it with lyapcore.Certificate."
            if data["format"] == FORMAT
            else "This is the proof of an orbit, not an upper bound. Read it with lyapcore.verify."
        )
    latest = CELLS_VERSION if data["format"] == FORMAT else ORBIT_VERSION
    if type(version := data.get("version")) is not int or not 1 <= version <= latest:
        raise CertificateError(
            f"The certificate has format version {version!r:.20}, and this release reads "
            f"versions up to {latest}. If it is newer, upgrade lyapcore."
        )
    return data


def _whole(digits: str) -> int:
    """Python itself refuses to read long integers, from a length that its user may set."""
    if len(digits) < sys.int_info.str_digits_check_threshold:
        return int(digits)
    limit(len(digits), LONGEST_NUMBER, "characters in a number")
    return int(fmpz(digits))


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A repeated key would let a person read one value and the checker another."""
    if len(entries := dict(pairs)) < len(pairs):
        raise ValueError("a key is repeated")
    return entries


def _unpack(content: bytes) -> bytes:
    """Plain JSON is read too, so that a certificate can be unpacked, studied and checked."""
    complete = True
    if content.startswith(b"\x1f\x8b") and len(content) <= LARGEST_FILE:
        stream = zlib.decompressobj(wbits=GZIP)
        content = stream.decompress(content, LARGEST_FILE + 1)
        complete = stream.eof and not stream.unused_data
    if len(content) > LARGEST_FILE:
        raise CertificateError(
            f"The certificate is larger than the limit of {LARGEST_FILE >> 20} MiB. "
            "Check that it is the right file, or prove the bound at a lower degree."
        )
    if not complete:
        raise ValueError("the compressed stream does not end with the file")
    return content
