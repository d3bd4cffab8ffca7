"""What `analyze` returns: the findings, with the ways to show and save them."""

from __future__ import annotations

import json
import math
import os
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING

from lyapcore.analysis import display
from lyapcore.analysis.findings import Enclosure, Findings, ends, standing
from lyapcore.bounds.result import Quantity, proviso, typeset
from lyapcore.bounds.settings import CELLS
from lyapcore.errors import InputError
from lyapcore.orbits.orbit import Orbit
from lyapcore.storage import write_atomically
from lyapcore.text import finite

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT = "lyapcore report"
VERSION = 1


class Report(Findings):
    """Enclosures of a system's growth rates M_k of k-volumes, and of its Lyapunov dimension.

    >>> report = lc.analyze(lc.ODE("x' = y; y' = x - x^3 - y"), k=1, digits=3)
    >>> report.sums[1]
    <Enclosure: 0.61803 <= sup M_1 <= 0.618..., closed, both ends proved>
    >>> ax = report.plot(variables=["x", "y"])
    >>> ax = report.plot_degrees("M_1")
    >>> report.save("two_wells")
    >>> text = report.to_json()
    """

    attractors: tuple[Report, ...]

    def to_json(self) -> str:
        """The report as strict JSON, laid out as docs/formats.md describes."""
        return json.dumps(_as_data(self), indent=2, allow_nan=False)

    def save(self, directory: str | os.PathLike[str]) -> None:
        """Write report.txt, report.json, two pictures, and the proof of each end that has one.

        The report on each attractor gets a folder of its own: attractor_1, attractor_2, ...
        """
        from lyapcore.plots import as_png  # loads Matplotlib

        folder, current = Path(directory), set()
        for enclosure in (*self.sums.values(), self.dimension):
            if enclosure.bound and enclosure.bound.certificate:
                current.add(path := folder / f"{enclosure.quantity}.cert")
                enclosure.bound.certificate.save(path)
            if enclosure.orbit_proof:
                current.add(path := folder / f"{enclosure.quantity}.orbit")
                enclosure.orbit_proof.save(path)
        # What an earlier report left would pass for part of this one.
        for path in set(_saved_in(folder)) - current:
            path.unlink(missing_ok=True)
        write_atomically(folder / "report.json", f"{self.to_json()}\n".encode())
        write_atomically(folder / "report.txt", f"{self}\n".encode())
        for i, local in enumerate(self.attractors, 1):
            local.save(folder / f"attractor_{i}")
        write_atomically(folder / "attractor.png", as_png(self.plot))  # Last, as the slowest.
        write_atomically(folder / "degrees.png", as_png(self.plot_degrees))

    def plot(self, *, variables: list[str] | None = None, ax: Axes | None = None) -> Axes:
        """The attractor, the cover or region that the bounds are about, and the witnesses."""
        from lyapcore.plots import plot_orbit, plot_scope  # loads Matplotlib

        ax = plot_scope(self.system, (e.bound for e in self.enclosures), variables=variables, ax=ax)
        for orbit, letter in display.witnesses(self).items():
            names = ", ".join(typeset(e.quantity) for e in self.enclosures if e.witness is orbit)
            plot_orbit(orbit, variables=variables, label=f"{orbit.kind} {letter}: {names}", ax=ax)
        if ax.get_legend_handles_labels()[0]:
            # Cells bring a colour bar, which a wide legend would push away from the picture.
            by_cells = any(e.bound and e.bound.method == "cells" for e in self.enclosures)
            columns = 1 if by_cells else 2
            ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, fontsize="small")
        return ax

    def plot_degrees(self, quantity: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Each method's best bound against the degree of V. By default, for the first quantity.

        Cells have no degree, so their bound is a level line.
        """
        import matplotlib.pyplot as plt

        from lyapcore.plots import ORANGE

        named = {e.quantity: e for e in self.enclosures}
        if (enclosure := named.get(quantity or next(iter(named)))) is None:
            raise InputError(f"quantity must be one of {', '.join(named)}, not {quantity!r}.")
        ax, curves = ax or plt.subplots()[1], defaultdict[str, dict[int, float]](dict)
        for method, degree, tangent_degree, value in sorted(enclosure.history, reverse=True):
            curves[method + " (tangent degree 4)" * (tangent_degree == 4)][degree] = value
        by_cells = curves.pop(CELLS, {})
        for label, curve in curves.items():
            ax.plot(list(curve), list(curve.values()), marker="o", label=label)
        levels = {"witness": enclosure.lower}
        if self.typical:
            levels["typical"] = Quantity.parse(enclosure.quantity).on(self.typical)
        for (label, level), style in zip(levels.items(), ("-", ":")):
            if math.isfinite(level):
                ax.axhline(level, color="black", linewidth=1, linestyle=style, label=label)
        for level in by_cells.values():
            ax.axhline(level, color=ORANGE, linewidth=3, linestyle="--", label=CELLS, zorder=1)
        values = [attempt.value for attempt in enclosure.history]
        if values and 0 < 30 * min(levels.values()) < max(values):
            ax.set_yscale("log")
        ax.set(xlabel="degree of $V$", ylabel=f"bound on {typeset(enclosure.quantity)}")
        ax.locator_params(axis="x", integer=True)
        if by_cells and not curves:
            ax.set(xlabel="cells have no degree", xticks=[])
            ax.margins(y=0.2)
        if ax.get_legend_handles_labels()[0]:
            ax.legend(fontsize="small")
        return ax

    def __str__(self) -> str:
        return display.text(self)

    def __repr__(self) -> str:
        parts = [f"{e.quantity} in [{', '.join(ends(e))}]" for e in self.enclosures]
        own = f"{', '.join(parts)}{proviso(e.bound for e in self.enclosures)}"
        return (
            f"<Report: {own}{f'; see attractors ({len(self.attractors)})' * bool(self.attractors)}>"
        )

    def _repr_markdown_(self) -> str:
        return display.markdown(self)


def _as_data(report: Report) -> dict[str, object]:
    system = report.system
    _, equations, domain, _ = system.identity
    typical = report.typical
    return {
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
        "remarks": report.remarks,
        "typical": typical
        and {
            "status": "estimate",
            "point": typical.point.tolist(),
            "duration": typical.duration,
            "exponents": [*map(finite, typical.exponents.tolist())],
            "dimension": typical.dimension,
            "spread": typical.spread,
        },
        "attractors": [*map(_as_data, report.attractors)],
    }


def _saved_in(folder: Path) -> list[Path]:
    """The proofs of the report that was saved here, and the files of its attractors."""
    try:
        data = json.loads((folder / "report.json").read_bytes())
        entries = {f"M_{int(k)}": entry for k, entry in data["sums"].items()}
        entries["d_L"] = data["dimension"]
        names = [f"{name}.cert" for name, entry in entries.items() if entry["proof"]]
        for name, entry in entries.items():
            names += [f"{name}.orbit"] * (entry.get("lower_status") == "proved")
        inner = [folder / f"attractor_{i + 1}" for i in range(len(data.get("attractors", ())))]
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return []
    pages = ("report.json", "report.txt", "attractor.png", "degrees.png")
    files = [path for sub in inner for path in (*_saved_in(sub), *(sub / page for page in pages))]
    return [path for path in (*(folder / name for name in names), *files) if path.is_file()]


def _enclosure(enclosure: Enclosure) -> dict[str, object]:
    bound, witness = enclosure.bound, enclosure.witness
    listed = ("status", "scope", "method", "degree", "tangent_degree")
    return {
        "quantity": enclosure.quantity,
        "lower": finite(enclosure.lower),
        "upper": finite(enclosure.upper),
        "lower_status": standing(enclosure) if witness else None,
        "upper_status": bound.status if bound else None,
        "proved": enclosure.proved,
        "unproved": enclosure.unproved,
        "rounded": ends(enclosure),
        "closed": enclosure.closed,
        "stop": enclosure.stop,
        "reason": enclosure.reason,
        "caution": enclosure.caution,
        "witness": _orbit(witness) if witness else None,
        "proof": {name: getattr(bound, name) for name in listed} if bound else None,
        "remarks": bound.remarks if bound else (),
        "history": [attempt._asdict() for attempt in enclosure.history],
    }


def _orbit(orbit: Orbit) -> dict[str, object]:
    return {
        "status": "numerical",  # These are the search's floats. A proof has its own enclosures.
        "kind": orbit.kind,
        "point": orbit.point.tolist(),
        "period": orbit.period,
        "exponents": [*map(finite, orbit.exponents.tolist())],
        "residual": orbit.residual,
    }
