"""A proof as the bytes of its file: what a certificate and the proof of an orbit share."""

import json
import os
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Self

from lyapcore.checker.file import GZIP, decode, read
from lyapcore.storage import write_atomically


@dataclass(frozen=True, repr=False)
class PackedProof:
    """Compressed JSON. Each subclass has a format of its own, and refuses any other."""

    content: bytes

    _format: ClassVar[str]
    _version: ClassVar[int]

    @classmethod
    def of(cls, data: Mapping[str, object]) -> Self:
        """The proof with these contents, as `data` gives them. It is not yet checked."""
        return cls(packed({"format": cls._format, "version": cls._version, **data}))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """The proof in a file. It is not yet checked."""
        return cls(read(path))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it to a file, which `lyapcore verify` can check."""
        write_atomically(Path(path), self.content)

    @property
    def data(self) -> Any:
        """A fresh copy of the contents, as a dictionary."""
        return decode(self.content, [self._format])

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {len(self.content):,} bytes>"


def packed(data: Mapping[str, object]) -> bytes:
    text = json.dumps(data, separators=(",", ":"))
    # The filtered strategy skips short matches, which among digits are mere chance.
    stream = zlib.compressobj(wbits=GZIP, strategy=zlib.Z_FILTERED)
    return stream.compress(text.encode("ascii")) + stream.flush()
