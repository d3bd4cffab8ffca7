"""One figure style, and the plots that notebooks and reports share."""

import io
from collections.abc import Callable, Sequence

import matplotlib.pyplot as plt
import numpy as np
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from lyapcore.algebra.polynomials import Floats
from lyapcore.dynamics.sampling import sample_domain
from lyapcore.dynamics.survey import survey
from lyapcore.dynamics.trajectories import some_states
from lyapcore.errors import InputError
from lyapcore.model.system import System
from lyapcore.orbits.orbit import Orbit
from lyapcore.regions.absorbing import prove_box

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, PURPLE, ORANGE = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00"
GREY, PALE = "#999999", "#D9EAF5"
TIME_SHOWN = 1000
"""Of an attractor's trajectory, in units of the system's typical rate."""


def use_style() -> None:
    """Set Matplotlib's defaults. Lines differ in dashes too, so that they survive grey print."""
    colours = [BLUE, VERMILION, GREEN, PURPLE, ORANGE]
    dashes = ["-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1))]
    plt.rcParams.update(
        {
            "axes.prop_cycle": cycler(color=colours) + cycler(linestyle=dashes),
            "axes.spines.right": False,
            "axes.spines.top": False,
            "figure.constrained_layout.use": True,
            "figure.dpi": 90,
            "figure.figsize": (6.0, 4.0),
            "font.size": 11,
            "image.cmap": "cividis",
            "legend.frameon": False,
            "lines.linewidth": 1.8,
            "mathtext.fontset": "cm",
            "savefig.dpi": 200,
        }
    )


def plot_attractor(
    system: System,
    states: Floats | None = None,
    *,
    variables: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Long-time states in the plane of two variables: a given trajectory, or a sample of points.

    By default the plane is that of the first and the last variable. One variable lies on a line.
    By default, a system from `lyapcore.around` shows its own attractor, on its region's shadow.
    """
    ax, columns = _plane(system, variables, ax)
    if states is None and system.observed:
        _shade_region(system, ax, columns)
        duration = TIME_SHOWN / survey(system).rate
        states = some_states(system, system.observed, duration, 20 * TIME_SHOWN)
    if states is None or system.law.discrete:
        label = "trajectories" if states is None else "trajectory"
        states = system.lift.stated(survey(system).states) if states is None else states
        points = _project(system, states, columns, joined=False)
        ax.plot(*points, ".", color=GREY, markersize=1.5, rasterized=True, label=label)
    else:
        ax.plot(
            *_project(system, states, columns), "-", color=GREY, linewidth=0.4, label="trajectory"
        )
    return ax


def plot_orbit(
    orbit: Orbit,
    *,
    variables: Sequence[str] | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A periodic orbit as a thick line; an equilibrium, or the iterates of a map, as dots."""
    ax, columns = _plane(orbit.system, variables, ax)
    joined = bool(orbit.period) and not orbit.system.law.discrete
    states = orbit.path() if orbit.period else orbit.point[None]
    path = _project(orbit.system, states, columns, joined=joined)
    style = {"linewidth": 2.4} if joined else {"marker": "o", "linestyle": "none"}
    ax.plot(*path, label=label or orbit.kind, zorder=3, **style)
    return ax


def _shade_region(system: System, ax: Axes, columns: list[int]) -> None:
    """The shadow of a fitted region: the cells of a grid over which some sample of it lies."""
    centre, radius = prove_box(system, True).units.box
    points = system.lift.stated(sample_domain(system, centre, radius, 60_000))
    if not len(points):
        return
    if len(columns) == 1:
        ax.axvspan(points[:, columns].min(), points[:, columns].max(), color=PALE, label="region")
        return
    counts, edges = np.histogramdd(points[:, columns], bins=60)
    shadow = gaussian_filter(np.pad(counts > 0, 3).astype(float), 0.8)
    x, y = (e[0] + (e[1] - e[0]) * (np.arange(len(shadow)) - 2.5) for e in edges)
    ax.contourf(x, y, shadow.T, levels=[0.35, 2], colors=[PALE])
    ax.fill([], [], color=PALE, label="region")


def _plane(
    system: System, variables: Sequence[str] | None, ax: Axes | None
) -> tuple[Axes, list[int]]:
    own = system.variables[: system.dimension]
    names = list(variables or dict.fromkeys([own[0], own[-1]]))
    if not 1 <= len(names) <= 2 or not set(names) <= set(system.variables):
        known = ", ".join(system.variables)
        raise InputError(f"variables must name one or two of {known}, not {names}.")
    ax = ax or plt.subplots()[1]
    for name, axis in zip(names, (ax.xaxis, ax.yaxis)):
        axis.set_label_text(name, parse_math=False)
    if len(names) == 1:
        ax.set_yticks([])
    return ax, [system.variables.index(name) for name in names]


def _project(
    system: System, states: Floats, columns: list[int], *, joined: bool = True
) -> tuple[Floats, Floats]:
    """Angles are shown within half a turn of 0, and a line is broken where one wraps."""
    points = np.asarray(states, float)[:, columns]
    for place, turn in enumerate(map(system.lift.turns.get, columns)):
        if turn:
            points[:, place] -= turn * np.rint(points[:, place] / turn)
            jumps = np.flatnonzero(abs(np.diff(points[:, place])) > turn / 2)
            points = np.insert(points, jumps + 1, np.nan, axis=0) if joined else points
    first, *rest = points.T
    return first, rest[0] if rest else np.zeros_like(first)


def as_png(
    draw: Callable[..., Axes], size: tuple[float, float] | None = None, dpi: int = 200
) -> bytes:
    """What `draw(ax=...)` plots, with no window and no change to the caller's style."""
    with plt.rc_context():
        use_style()
        figure, file = Figure(figsize=size), io.BytesIO()
        draw(ax=figure.add_subplot())
        figure.savefig(file, format="png", dpi=dpi)
    return file.getvalue()
