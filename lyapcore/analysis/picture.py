"""The picture of a report: long-time trajectories, with the witnesses on top."""

from __future__ import annotations

import io
from typing import TYPE_CHECKING

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lyapcore.analysis.display import witnesses
from lyapcore.bounds.result import typeset
from lyapcore.plots import plot_attractor, plot_orbit, use_style

if TYPE_CHECKING:
    from lyapcore.analysis.report import Report


def plot_report(report: Report, variables: list[str] | None, ax: Axes | None) -> Axes:
    ax = plot_attractor(report.system, variables=variables, ax=ax)
    for orbit, letter in witnesses(report).items():
        names = ", ".join(typeset(e.quantity) for e in report.enclosures if e.witness is orbit)
        plot_orbit(orbit, variables=variables, label=f"{orbit.kind} {letter}: {names}", ax=ax)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, fontsize="small")
    return ax


def as_png(report: Report) -> bytes:
    """Drawn without a window, and without changing the caller's style."""
    with mpl.rc_context():
        use_style()
        figure, content = Figure(), io.BytesIO()
        plot_report(report, None, figure.add_subplot())
        figure.savefig(content, format="png")
    return content.getvalue()
