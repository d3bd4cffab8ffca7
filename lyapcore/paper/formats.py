"""A table as plain text, CSV, Markdown, LaTeX and HTML."""

import csv
import html
import io
import re
import textwrap
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import groupby

from lyapcore.bounds.result import literal, typeset
from lyapcore.paper.entries import Entry, rounded_down, row_label

VERSION = 1
"""Of the columns of the CSV file."""
HEADINGS = ("Program", "Bound on", "Ours", "Printed", "Orbit", "Status", "Source", "Verdict")
LEGEND = (
    "Bounds are rounded up, and orbits' values down. {} digits end at the last place where both "
    "round up to the same number. Quote the whole bound."
)

Markup = Callable[[str], str]


def tally(entries: Sequence[Entry]) -> str:
    counts = Counter(entry.verdict for entry in entries)
    return f"Verdicts: {', '.join(f'{verdict} ({n})' for verdict, n in counts.most_common())}."


def as_text(title: str, entries: Sequence[Entry]) -> str:
    rows = _rows(entries, str, lambda digits: f"[{digits}]", str)
    widths = [max(map(len, column)) for column in zip(*rows)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    notes = [LEGEND.format("Bracketed"), *_notes(entries), tally(entries)]
    filled = [textwrap.fill(note, 100, subsequent_indent="    ") for note in notes]
    return "\n".join([title, "", *lines, "", *filled])


def as_csv(entries: Sequence[Entry]) -> str:
    file = io.StringIO()
    writer = csv.writer(file, lineterminator="\n")
    names = "method nu_x nu_z quantity value sharp printed orbit target status source verdict note"
    writer.writerow([*names.split(), "version"])
    for e in entries:
        # A spreadsheet would take text that starts like a formula for one.
        note = re.sub(r"^(?=[=+@-])", "'", e.remark)
        place = [e.method, e.nu_x, e.nu_z if e.method == "sphere" else "", e.quantity]
        values = [e.text, e.sharp_bound, e.printed, rounded_down(e.orbit, 8), e.target]
        writer.writerow([*place, *values, e.status, e.source, e.verdict, note, VERSION])
    return file.getvalue()


def as_markdown(title: str, entries: Sequence[Entry]) -> str:
    headings, *rows = _rows(entries, literal, lambda digits: f"<ins>{digits}</ins>", typeset)
    lines = [f"| {' | '.join(row)} |" for row in [headings, ["---"] * len(headings), *rows]]
    notes = [f"- {literal(note)}" for note in [*_notes(entries), tally(entries)]]
    parts = [f"# {literal(title)}", "\n".join(lines), LEGEND.format("Underlined"), "\n".join(notes)]
    return "\n\n".join(parts) + "\n"


def as_latex(title: str, entries: Sequence[Entry]) -> str:
    """A whole document, which needs only the packages that every LaTeX has."""
    headings, *rows = _rows(entries, _latex, lambda digits: rf"\underline{{{digits}}}", typeset)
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
        rf"\section*{{{_latex(title)}}}\small",
        rf"\begin{{longtable}}{{{'l' * len(headings)}}}",
        r"\hline",
        " & ".join(headings) + r" \\ \hline",
        *body,
        r"\end{longtable}",
        *(rf"{_latex(note)}\par" for note in [LEGEND.format("Underlined"), *_notes(entries)]),
        r"\end{document}",
    ]
    return "\n".join(lines) + "\n"


def as_html(title: str, entries: Sequence[Entry]) -> str:
    """A grid like the paper's, with the orbits' values under the headings."""
    orbits = {entry.quantity: rounded_down(entry.orbit, 7) for entry in entries}
    headings = [
        "<th>{}<sub>{}</sub><br><small>orbit {}</small></th>".format(
            *map(html.escape, quantity.split("_", 1)), value
        )
        for quantity, value in orbits.items()
    ]
    lines = [f"<thead><tr><th>Program</th>{''.join(headings)}</tr></thead><tbody>"]
    for label, group in groupby(entries, key=lambda e: row_label(e.method, e.nu_x, e.nu_z)):
        cells = {entry.quantity: _html_cell(entry) for entry in group}
        row = "".join(f"<td>{cells.get(quantity, '')}</td>" for quantity in orbits)
        lines.append(f"<tr><th>{html.escape(label)}</th>{row}</tr>")
    notes = "<br>".join(map(html.escape, [LEGEND.format("Underlined"), *_notes(entries)]))
    lines.append(f"</tbody></table><p><small>{notes}</small></p>")
    return "\n".join([f"<p><b>{html.escape(title)}</b></p><table>", *lines])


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
