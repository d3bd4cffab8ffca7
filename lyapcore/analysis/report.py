"""What `analyze` returns: the findings, with the ways to show and save them."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING

from lyapcore.analysis import display
from lyapcore.analysis.findings import Enclosure, Findings, ends
from lyapcore.bounds.result import proviso, typeset
from lyapcore.orbits.orbit import Orbit
from lyapcore.storage import write_atomically
from lyapcore.text import finite

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT = "lyapcore report"
VERSION = 1


class Report(Findings):
    """Enclosures of a system's growth rates M_k of k-volumes, and of its Lyapunov dimension."""

    def to_json(self) -> str:
        """The report as strict JSON, laid out as docs/analyze.md describes."""
        return _to_json(self)

    def save(self, directory: str | os.PathLike[str]) -> None:
        """Write report.txt, report.json, attractor.png and a certificate for each upper bound."""
        from lyapcore.plots import as_png  # loads Matplotlib

        folder, current = Path(directory), set()
        for enclosure in (*self.sums.values(), self.dimension):
            if enclosure.bound and enclosure.bound.certificate:
                current.add(path := folder / f"{enclosure.quantity}.cert")
                enclosure.bound.certificate.save(path)
        # A certificate left by an earlier report would pass for part of this one.
        for name in _certified_in(folder / "report.json"):
            if (path := folder / f"{name}.cert") not in current and path.is_file():
                path.unlink()
        write_atomically(folder / "report.json", f"{self.to_json()}\n".encode())
        write_atomically(folder / "report.txt", f"{self}\n".encode())
        write_atomically(folder / "attractor.png", as_png(self.plot))  # Last, as the slowest.

    def plot(self, *, variables: list[str] | None = None, ax: Axes | None = None) -> Axes:
        """The attractor and the witnesses, in the plane of two variables."""
        from lyapcore.plots import plot_attractor, plot_orbit  # loads Matplotlib

        ax = plot_attractor(self.system, variables=variables, ax=ax)
        for orbit, letter in display.witnesses(self).items():
            names = ", ".join(typeset(e.quantity) for e in self.enclosures if e.witness is orbit)
            plot_orbit(orbit, variables=variables, label=f"{orbit.kind} {letter}: {names}", ax=ax)
        if ax.get_legend_handles_labels()[0]:
            ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, fontsize="small")
        return ax

    def __str__(self) -> str:
        return display.text(self)

    def __repr__(self) -> str:
        parts = [f"{e.quantity} in [{', '.join(ends(e))}]" for e in self.enclosures]
        return f"<Report: {', '.join(parts)}{proviso(e.bound for e in self.enclosures)}>"

    def _repr_markdown_(self) -> str:
        return display.markdown(self)


def _to_json(report: Report) -> str:
    system = report.system
    _, equations, domain, _ = system.identity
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
            "setting": display.setting(report),
            "remarks": system.remarks,
        },
        "digits": report.digits,
        "closed": report.closed,
        "interrupted": report.interrupted,
        "sums": {str(k): _enclosure(e) for k, e in report.sums.items()},
        "dimension": _enclosure(report.dimension),
        "warnings": report.warnings,
    }
    return json.dumps(data, indent=2, allow_nan=False)


def _certified_in(path: Path) -> list[str]:
    """The quantities that a saved report has certificates for."""
    try:
        data = json.loads(path.read_bytes())
        names = [f"M_{int(k)}" for k, entry in data["sums"].items() if entry["proof"]]
        return names + ["d_L"] * bool(data["dimension"]["proof"])
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return []


def _enclosure(enclosure: Enclosure) -> dict[str, object]:
    bound, witness = enclosure.bound, enclosure.witness
    stated = ("status", "scope", "method", "degree", "tangent_degree")
    return {
        "quantity": enclosure.quantity,
        "lower": finite(enclosure.lower),
        "upper": finite(enclosure.upper),
        "rounded": ends(enclosure),
        "closed": enclosure.closed,
        "stop": enclosure.stop,
        "reason": enclosure.reason,
        "witness": _orbit(witness) if witness else None,
        "proof": {name: getattr(bound, name) for name in stated} if bound else None,
    }


def _orbit(orbit: Orbit) -> dict[str, object]:
    return {
        "status": "numerical",
        "kind": orbit.kind,
        "point": orbit.point.tolist(),
        "period": orbit.period,
        "exponents": orbit.exponents.tolist(),
        "residual": orbit.residual,
    }
