"""A filled table, as plain text, CSV, Markdown, LaTeX, HTML and JSON."""

from __future__ import annotations

import csv
import html
import io
import json
import os
import re
import textwrap
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

from lyapcore.bounds.result import typeset
from lyapcore.errors import InputError
from lyapcore.paper.entries import Entry, rounded_down, row_label
from lyapcore.storage import write_atomically
from lyapcore.text import inert, literal, markdown_table, plain_table

HEADINGS = ("Program", "Bound on", "Ours", "Printed", "Orbit", "Status", "Source", "Verdict")
LEGEND = (
    "Bounds are rounded up, and orbits' values down. {} digits end at the last place where both "
    "round up to the same number. Quote the whole bound."
)

Markup = Callable[[str], str]
VERSION = 1


def tally(entries: Sequence[Entry]) -> str:
    counts = Counter(entry.verdict for entry in entries)
    return f"Verdicts: {', '.join(f'{verdict} ({n})' for verdict, n in counts.most_common())}."


def _html_cell(entry: Entry) -> str:
    if entry.text:
        ours = f"<b>{_marked(entry, lambda digits: f'<ins>{digits}</ins>')}</b>"
    else:
        ours = f"<i>{html.escape(_status(entry))}</i>"
    verdict = "" if entry.verdict == _status(entry) else str(entry.verdict)
    details = [
        html.escape(f"printed {entry.printed}") if entry.printed else "",
        html.escape(f"{entry.status}, {entry.source}" if entry.text else entry.source),
        f"<mark>{verdict}</mark>" if entry.fails else verdict,
    ]
    return f"{ours}<br><small>{'<br>'.join(filter(None, details))}</small>"


def _rows(
    entries: Sequence[Entry], escape: Markup, mark: Markup, symbol: Markup
) -> list[list[str]]:
    """The headings, then a row for each cell. Without printed values that column is left out."""
    rows = [list(HEADINGS)]
    for e in entries:
        place = [row_label(e.method, e.nu_x, e.nu_z), symbol(e.quantity)]
        values = [_marked(e, mark), e.printed, rounded_down(e.orbit, 7)]
        words = [_status(e) if e.source else "", e.source, e.verdict]
        rows.append([*place, *values, *map(escape, words)])
    if not any(entry.printed for entry in entries):
        for row in rows:
            del row[HEADINGS.index("Printed")]
    return rows


def _status(entry: Entry) -> str:
    return entry.status.replace("_", " ")


def _marked(entry: Entry, mark: Markup) -> str:
    return mark(entry.sharp) + entry.text[len(entry.sharp) :] if entry.sharp else entry.text


def _notes(entries: Sequence[Entry]) -> list[str]:
    """Each distinct remark once, after the cells to which it applies."""
    notes = []
    for remark in dict.fromkeys(entry.remark for entry in entries if entry.remark):
        alike = [entry for entry in entries if entry.remark == remark]
        rows = groupby(alike, key=lambda e: row_label(e.method, e.nu_x, e.nu_z))
        places = [f"{label} {', '.join(e.quantity for e in row)}" for label, row in rows]
        notes.append(f"{'; '.join(places)}: {' '.join(remark.split())}")
    return notes


def _latex(text: str) -> str:
    """Text that LaTeX prints as it is. The typewriter face has every ASCII symbol."""
    plain = text.encode("ascii", "backslashreplace").decode()
    return re.sub(r'[\\{}$&#^_%~<>|"]', lambda found: rf"\texttt{{\char{ord(found[0])}}}", plain)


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
            "csv": self._csv(),
            "md": self._markdown(),
            "tex": self._latex(),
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

    def __repr__(self) -> str:
        return f"<{self.title}. {tally(self.entries)}>"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """A notebook's plain text holds every number too."""
        printer.text(str(self))

    def __str__(self) -> str:
        table = plain_table(_rows(self.entries, str, lambda digits: f"[{digits}]", str))
        notes = [LEGEND.format("Bracketed"), *_notes(self.entries), tally(self.entries)]
        filled = [textwrap.fill(note, 100, subsequent_indent="    ") for note in notes]
        return "\n".join([self.title, "", table, "", *filled])

    def _csv(self) -> str:
        file = io.StringIO()
        writer = csv.writer(file, lineterminator="\n")
        names = (
            "method nu_x nu_z quantity value sharp printed orbit target status source verdict note"
        )
        writer.writerow([*names.split(), "version"])
        for e in self.entries:
            place = [e.method, e.nu_x, e.nu_z if e.method == "sphere" else "", e.quantity]
            values = [e.text, e.sharp_bound, e.printed, rounded_down(e.orbit, 8), e.target]
            writer.writerow(
                [*place, *values, e.status, e.source, e.verdict, inert(e.remark), VERSION]
            )
        return file.getvalue()

    def _markdown(self) -> str:
        rows = _rows(self.entries, literal, lambda digits: f"<ins>{digits}</ins>", typeset)
        table = markdown_table(rows, ["---"] * len(rows[0]))
        notes = [f"- {literal(note)}" for note in [*_notes(self.entries), tally(self.entries)]]
        parts = [f"# {literal(self.title)}", table, LEGEND.format("Underlined"), "\n".join(notes)]
        return "\n\n".join(parts) + "\n"

    def _latex(self) -> str:
        """A whole document, which needs only the packages that every LaTeX has."""
        headings, *rows = _rows(
            self.entries, _latex, lambda digits: rf"\underline{{{digits}}}", typeset
        )
        body = []
        for _, group in groupby(rows, key=lambda row: row[0]):
            body += [*(" & ".join(row) + r" \\" for row in group), r"\hline"]
        lines = [
            r"\documentclass{article}",
            r"\usepackage{longtable}\setcounter{LTchunksize}{500}",
            r"\addtolength{\textwidth}{5cm}\addtolength{\oddsidemargin}{-2.5cm}",
            r"\addtolength{\textheight}{4cm}\addtolength{\topmargin}{-2cm}",
            r"\setlength{\parindent}{0pt}\setlength{\parskip}{3pt}\pagestyle{empty}",
            r"\begin{document}",
            rf"\section*{{{_latex(self.title)}}}\small",
            rf"\begin{{longtable}}{{{'l' * len(headings)}}}",
            r"\hline",
            " & ".join(headings) + r" \\ \hline",
            *body,
            r"\end{longtable}",
            *(
                rf"{_latex(note)}\par"
                for note in [LEGEND.format("Underlined"), *_notes(self.entries)]
            ),
            r"\end{document}",
        ]
        return "\n".join(lines) + "\n"

    def _repr_html_(self) -> str:
        """A grid like the paper's, with the orbits' values under the headings."""
        orbits = {entry.quantity: rounded_down(entry.orbit, 7) for entry in self.entries}
        headings = [
            "<th>{}<sub>{}</sub><br><small>orbit {}</small></th>".format(
                *map(html.escape, quantity.split("_", 1)), value
            )
            for quantity, value in orbits.items()
        ]
        lines = [f"<thead><tr><th>Program</th>{''.join(headings)}</tr></thead><tbody>"]
        for label, group in groupby(
            self.entries, key=lambda e: row_label(e.method, e.nu_x, e.nu_z)
        ):
            cells = {entry.quantity: _html_cell(entry) for entry in group}
            row = "".join(f"<td>{cells.get(quantity, '')}</td>" for quantity in orbits)
            lines.append(f"<tr><th>{html.escape(label)}</th>{row}</tr>")
        notes = "<br>".join(map(html.escape, [LEGEND.format("Underlined"), *_notes(self.entries)]))
        lines.append(f"</tbody></table><p><small>{notes}</small></p>")
        return "\n".join([f"<p><b>{html.escape(self.title)}</b></p><table>", *lines])
