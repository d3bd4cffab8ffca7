"""A report as plain text and as Markdown. Lower ends are rounded down, and upper ends up."""

import math
import string
import textwrap
from collections.abc import Callable

from lyapcore.analysis.findings import Enclosure, Findings, count_digits, ends, standing
from lyapcore.bounds.result import (
    DIMENSION,
    Bound,
    Quantity,
    by_scope,
    hypotheses,
    spell_degrees,
    typeset,
)
from lyapcore.checker.claim import note_on_rounding
from lyapcore.checker.wording import REGION, legible, plain
from lyapcore.dynamics.typical import Typical
from lyapcore.orbits.orbit import Orbit
from lyapcore.proofs.orbit import OrbitProof
from lyapcore.text import grouped, literal, markdown_table, plain_table

WIDTH = 96
NOT_SHOWN = "It is not proved that a witness lies on the attractor, or that there is chaos."


def witnesses(report: Findings) -> dict[Orbit, str]:
    """A letter for each distinct witness."""
    distinct = dict.fromkeys(e.witness for e in report.enclosures if e.witness)
    letters = string.ascii_uppercase
    return {orbit: letters[i % 26] + "'" * (i // 26) for i, orbit in enumerate(distinct)}


def setting(report: Findings) -> list[str]:
    """The equations and region, from the checked claims; from the system if nothing is proved."""
    proved = [(e.bound.certificate, e.quantity) for e in report.enclosures if e.bound]
    settings = grouped((proof.claim.setting, name) for proof, name in proved if proof)
    if len(settings) > 1:
        return [line for lines, names in settings.items() for line in (f"For {names}:", *lines)]
    return list(
        next(iter(settings), ()) or hypotheses(report.system, DIMENSION, bounded=True).setting
    )


def text(report: Findings) -> str:
    lines = [_printable(report.system.name)] if report.system.name else []
    lines += [plain_table(_table(report, str)), ""]
    for note in _notes(report):
        lines += textwrap.wrap(note, WIDTH, subsequent_indent="    ", break_on_hyphens=False)
    lines += ["", "For the system", *_folded(report)]
    return _after_attractors(report, "\n".join(lines), text, "== {} ==")


def _folded(report: Findings) -> list[str]:
    """The setting, with a fitted region in one line: its coefficients would fill the screen."""
    lines, is_folding = list[str](), False
    for line in setting(report):
        is_folding = is_folding and line.startswith(" ")
        if line == REGION and report.system.observed:
            lines.append(f"{REGION} that was fitted to the attractor, which report.system prints")
            is_folding = True
        elif not is_folding:
            lines.append(line)
    return lines


def _after_attractors(
    report: Findings, own: str, show: Callable[[Findings], str], heading: str
) -> str:
    """The answers on regions come first, since they are the ones that say something."""
    count = len(report.attractors)
    parts = [
        (f"Around attractor {i} of {count}", show(local))
        for i, local in enumerate(report.attractors, 1)
    ]
    parts.append(("On the whole domain, as asked", own))
    return (
        "\n\n".join(f"{heading.format(title)}\n\n{part}" for title, part in parts) if count else own
    )


def markdown(report: Findings) -> str:
    table = markdown_table(
        _table(report, typeset), (":--", "--:", "--:", "--:", ":--", ":--", ":--")
    )
    notes = "\n".join(f"- {literal(note)}" for note in _notes(report))
    title = f"**{literal(_printable(report.system.name))}**\n\n" if report.system.name else ""
    equations = "\n".join(["```text", "For the system", *_folded(report), "```"])
    return _after_attractors(
        report, f"{title}{table}\n\n{notes}\n\n{equations}", markdown, "#### {}"
    )


def _table(report: Findings, show: Callable[[str], str]) -> list[tuple[str, ...]]:
    """If only some lower ends are proved, each one says which it is."""
    standings = {standing(e) for e in report.enclosures if e.witness} or {"numerical"}
    lower = "lower" if len(standings) > 1 else f"lower ({min(standings)})"
    rows = [_row(e, report, show(e.quantity), mixed=len(standings) > 1) for e in report.enclosures]
    return [
        ("", "typical (estimate)", lower, "upper (certified)", "gap", "witness", "proof"),
        *rows,
    ]


def _row(enclosure: Enclosure, report: Findings, name: str, *, mixed: bool) -> tuple[str, ...]:
    lower, upper = ends(enclosure)
    lower += f" ({standing(enclosure)})" * mixed
    witness, bound = enclosure.witness, enclosure.bound
    closed = "closed, but see the caution" if enclosure.caution else "closed"
    return (
        name,
        _estimate(report.typical, Quantity.parse(enclosure.quantity)),
        lower if witness else "none",
        upper if bound else "none",
        closed if enclosure.closed else "open" if bound else "-",
        f"{witness.kind} {witnesses(report)[witness]}" if witness else "-",
        _proof(bound) if bound else "-",
    )


def _estimate(typical: Typical | None, quantity: Quantity) -> str:
    """To the first digit of its spread."""
    if typical is None:
        return "-"
    value, spread = (
        (typical.sums[quantity.k], typical.spread[quantity.k])
        if quantity.k
        else (typical.dimension, typical.spread["d_L"])
    )
    places = min(max(-math.floor(math.log10(spread or 1)), 0), 12)
    shown = math.ceil(spread * 10**places) / 10**places
    return (
        f"{value:z.{places}f} +- {shown:.{places}f}"
        if spread and value > -math.inf
        else f"{value:.4g}"
    )


def _proof(bound: Bound) -> str:
    if bound.method == "sums":
        return "from the sums"
    if bound.method == "cells":
        return "cells"
    if not bound.solves:
        return "constant rate"
    return f"{bound.method}, {spell_degrees(bound.method, bound.degree, bound.tangent_degree)}"


def _notes(report: Findings) -> list[str]:
    """Sentences on the outcome, the scope of the proofs, the witnesses and the warnings."""
    every = report.enclosures
    notes = [f"Warning: {warning}" for warning in report.warnings]
    notes += report.system.remarks
    if closed := [e.quantity for e in every if e.closed]:
        notes.append(f"{', '.join(closed)}: the gap closed to {count_digits(report.digits)}.")
    for reason, names in grouped((e.reason, e.quantity) for e in every if e.reason).items():
        notes.append(f"{names}: {reason}")
    for caution, names in grouped((e.caution, e.quantity) for e in every if e.caution).items():
        notes.append(f"Caution for {names}: {caution}")
    notes += report.remarks
    scopes = by_scope(e.bound for e in every)
    for scope, names in scopes.items():
        which = f" on {names}" if len(scopes) > 1 else ""
        notes.append(f"Upper bounds{which} are proved for {scope}.")
    remarks = dict.fromkeys(remark for e in every if e.bound for remark in e.bound.remarks)
    remarks.pop(note_on_rounding(report.system.rounded), None)  # The system has said so itself.
    notes += [remark for remark in remarks if remark not in notes]
    for orbit, letter in witnesses(report).items():
        proof = next((e.orbit_proof for e in every if e.witness is orbit and e.orbit_proof), None)
        how = "proved to exist" if proof else "found numerically"
        notes.append(f"Witness {letter}, {how}, is {_described(orbit, proof)}.")
    if report.system.observed and any(map(_suggests_chaos, every)):
        notes.append(NOT_SHOWN)
    for why, names in grouped((e.unproved, e.quantity) for e in every if e.unproved).items():
        notes.append(f"The lower end of {names} is numerical. {why}")
    return notes


def _suggests_chaos(enclosure: Enclosure) -> bool:
    """Whether its witness is unstable. Without a proof, a neutral exponent may pass for that."""
    witness, proof = enclosure.witness, enclosure.orbit_proof
    return bool(witness and (proof.claim.sums[1][0] if proof else witness.sums[1]) > 0)


def _described(orbit: Orbit, proof: OrbitProof | None) -> str:
    """A flow's orbit is named by the same point as in its proof, which may start elsewhere."""
    state = orbit.point.copy()
    if proof and orbit.kind == "periodic orbit" and len(proof.claim.point) == len(state):
        state[:] = [(low + high) / 2 for low, high in proof.claim.point]
    noise = 1e-12 * abs(state).max() if orbit.period else 0
    values = [x if abs(x) > noise else 0 for x in state]
    system, lift = orbit.system, orbit.system.lift
    names = map(plain, system.variables if lift.is_polynomial else lift.names)
    point = legible(", ".join(f"{name} = {x:.6g}" for name, x in zip(names, values)))
    point += " at t = 0" if lift.frequencies and not lift.is_polynomial else ""
    if orbit.kind == "periodic orbit":
        return f"the orbit of period {orbit.period:.6g} through {point}"
    return f"the {orbit.kind} at {point}"


def _printable(name: str) -> str:
    return "".join(c if c.isprintable() else " " for c in name)
