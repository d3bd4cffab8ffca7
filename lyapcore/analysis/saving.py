"""A report as JSON, and as a folder of files."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lyapcore.analysis.display import ends
from lyapcore.certificates.claim import describe
from lyapcore.storage import write_atomically

if TYPE_CHECKING:
    from lyapcore.analysis.report import Enclosure, Report
    from lyapcore.dynamics.witness import Orbit

FORMAT = "lyapcore report"
VERSION = 1


def to_json(report: Report) -> str:
    system = report.system
    equations, domain = describe(
        system.variables, system.field, system.inequalities, system.equalities
    )
    data = {
        "format": FORMAT,
        "version": VERSION,
        "system": {
            "name": system.name,
            "variables": system.variables,
            "dimension": system.dimension,
            "parameters": {name: str(value) for name, value in system.parameters.items()},
            "equations": equations,
            "domain": domain,
        },
        "digits": report.digits,
        "closed": report.closed,
        "interrupted": report.interrupted,
        "sums": {str(k): _enclosure(e) for k, e in report.sums.items()},
        "dimension": _enclosure(report.dimension),
        "warnings": report.warnings,
    }
    return json.dumps(data, indent=2, allow_nan=False)


def save(report: Report, directory: Path) -> None:
    """The picture comes last, since it is the slowest and the easiest to do without."""
    current = set()
    for enclosure in (*report.sums.values(), report.dimension):
        if enclosure.bound and enclosure.bound.certificate:
            current.add(path := directory / f"{enclosure.quantity}.cert")
            enclosure.bound.certificate.save(path)
    # A certificate left by an earlier report would pass for part of this one.
    for name in _certified_in(directory / "report.json"):
        if (path := directory / f"{name}.cert") not in current and path.is_file():
            path.unlink()
    write_atomically(directory / "report.json", f"{to_json(report)}\n".encode())
    write_atomically(directory / "report.txt", f"{report}\n".encode())

    from lyapcore.analysis.picture import as_png  # loads Matplotlib

    write_atomically(directory / "attractor.png", as_png(report))


def _certified_in(path: Path) -> list[str]:
    """The quantities that a saved report has certificates for."""
    try:
        data = json.loads(path.read_bytes())
        names = [f"M_{int(k)}" for k, entry in data["sums"].items() if entry["proof"]]
        return names + ["d_L"] * bool(data["dimension"]["proof"])
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return []


def _enclosure(enclosure: Enclosure) -> dict[str, Any]:
    bound, witness = enclosure.bound, enclosure.witness
    stated = ("status", "scope", "method", "degree", "tangent_degree")
    return {
        "quantity": enclosure.quantity,
        "lower": enclosure.lower if math.isfinite(enclosure.lower) else None,
        "upper": enclosure.upper if math.isfinite(enclosure.upper) else None,
        "rounded": ends(enclosure),
        "closed": enclosure.closed,
        "stop": enclosure.stop,
        "reason": enclosure.reason,
        "witness": _orbit(witness) if witness else None,
        "proof": {name: getattr(bound, name) for name in stated} if bound else None,
    }


def _orbit(orbit: Orbit) -> dict[str, Any]:
    return {
        "status": "numerical",
        "kind": orbit.kind,
        "point": orbit.point.tolist(),
        "period": orbit.period,
        "exponents": orbit.exponents.tolist(),
        "residual": orbit.residual,
    }
