"""A filled table, and its files."""

from __future__ import annotations

import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path

from lyapcore.errors import InputError
from lyapcore.paper import formats
from lyapcore.paper.entries import Entry
from lyapcore.storage import write_atomically

VERSION = 1


@dataclass(frozen=True, repr=False)
class Table:
    """Our values beside the printed ones and the orbits'. `print` gives it as plain text."""

    name: str
    title: str
    entries: tuple[Entry, ...]

    @property
    def failures(self) -> tuple[Entry, ...]:
        """The cells that lie below an orbit, miss their target, or could not be had."""
        return tuple(entry for entry in self.entries if entry.fails)

    def best(self, quantity: str) -> Entry | None:
        """The cell with the least bound on a quantity, among those that pass."""
        found = [e for e in self.entries if e.quantity == quantity and e.text and not e.fails]
        return min(found, key=lambda entry: entry.value or 0.0, default=None)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write NAME.csv, NAME.md, NAME.tex and NAME.json."""
        texts = {
            "csv": formats.as_csv(self.entries),
            "md": formats.as_markdown(self.title, self.entries),
            "tex": formats.as_latex(self.title, self.entries),
            "json": json.dumps({"version": VERSION} | asdict(self), indent=1) + "\n",
        }
        for suffix, text in texts.items():
            write_atomically(Path(folder) / f"{self.name}.{suffix}", text.encode("utf-8"))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Table:
        """The table in a JSON file that `save` wrote."""
        try:
            record = json.loads(Path(path).read_bytes())
            if record["version"] == VERSION:
                entries = tuple(Entry(**entry) for entry in record["entries"])
                return cls(record["name"], record["title"], entries)
        except (OSError, ValueError, LookupError, TypeError) as error:
            raise InputError(f"{path} holds no table ({error}). Run its notebook again.") from error
        raise InputError(
            f"{path} has format version {record['version']!r}, and this release reads version "
            f"{VERSION}. Upgrade lyapcore, or run its notebook again."
        )

    def __str__(self) -> str:
        return formats.as_text(self.title, self.entries)

    def __repr__(self) -> str:
        return f"<{self.title}. {formats.tally(self.entries)}>"

    def _repr_html_(self) -> str:
        return formats.as_html(self.title, self.entries)
