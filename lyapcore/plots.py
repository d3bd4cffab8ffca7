"""One figure style, and the plots that notebooks and reports share."""

import io
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from lyapcore.algebra.polynomials import Floats
from lyapcore.arguments import whole
from lyapcore.bounds.result import Bound
from lyapcore.bounds.settings import CELLS
from lyapcore.checker.budget import budget
from lyapcore.checker.validated.cover import Cover
from lyapcore.checker.validated.grid import take
from lyapcore.checker.validated.tape import coordinates
from lyapcore.dynamics.sampling import sample_domain
from lyapcore.dynamics.survey import survey
from lyapcore.dynamics.trajectories import some_states
from lyapcore.errors import InputError
from lyapcore.model.system import System
from lyapcore.orbits.orbit import Orbit
from lyapcore.proofs.certificate import Certificate
from lyapcore.regions.absorbing import prove_box

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, PURPLE, ORANGE = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00"
GREY, PALE = "#999999", "#D9EAF5"
TIME_SHOWN = 1000
"""Of an attractor's trajectory, in units of the system's typical rate."""
DOT, BOLD_DOT = 3.0, 6.0
"""The least width of a drawn cell, in points, since most are far smaller than a pixel."""
CELL_COLOURS = LinearSegmentedColormap.from_list("cells", ["#3B0F50", PURPLE, "#F5C969"])


def use_style() -> None:
    """Set Matplotlib's defaults. Lines differ in dashes too, so that they survive grey print.

    >>> lc.plots.use_style()
    """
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

    >>> ax = lc.plots.plot_attractor(lc.systems.lorenz(), variables=["x", "z"])
    """
    ax, columns = _plane(system, variables, ax)
    if states is None and system.observed:
        _shade_region(system, ax, columns)
        states = _on_attractor(system)
    if states is None or system.law.discrete:
        label = "trajectories" if states is None else "trajectory"
        states = system.lift.point_of(survey(system).states) if states is None else states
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
    """A periodic orbit as a thick line; an equilibrium, or the iterates of a map, as dots.

    >>> cycle = lc.periodic_orbit(lc.systems.van_der_pol(), [2, 0], 6)
    >>> ax = lc.plots.plot_orbit(cycle, label="the limit cycle")
    """
    ax, columns = _plane(orbit.system, variables, ax)
    joined = orbit._is_curve
    states = orbit.path() if orbit.period else orbit.point[None]
    path = _project(orbit.system, states, columns, joined=joined)
    style = {"linewidth": 2.4} if joined else {"marker": "o", "linestyle": "none"}
    ax.plot(*path, label=label or orbit.kind, zorder=3 if joined else 4, **style)
    return ax


def plot_cover(
    certificate: Certificate,
    plane: int | None = None,
    *,
    variables: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The cells of a certificate, which is checked first, seen in one or two variables.

    Each cell is drawn to scale, but never smaller than a dot. Its colour gives its true size.

    Args:
        plane: Counted from 0, as the claim lists them. By default, all planes are drawn together.
        variables: By default the first and the last, apart from one that is fixed on the plane.

    >>> local = lc.around(lc.ODE("x' = x - x^3"), [0.5])
    >>> bound = lc.bound_exponent_sum(local, method="cells", digits=2)
    >>> ax = lc.plots.plot_cover(bound.certificate)
    """
    if not isinstance(certificate, Certificate) or certificate.claim.method != CELLS:
        raise InputError(
            'plot_cover needs the certificate of a bound with method="cells", '
            f"not {certificate!r:.60}."
        )
    cover = _cover_of(certificate)
    dynamics, planes = cover.atlas.dynamics, np.unique(cover.cells.plane).tolist()
    names = own = coordinates(dynamics.system).names
    if plane is not None:
        planes = [planes[whole("plane", plane, 0, len(planes) - 1)]]
        axis, level = chosen = cover.atlas.planes[planes[0]]
        own = tuple(names[i] for i in dynamics.within(chosen))
    ax, columns = _axes(names, variables or [*dict.fromkeys([own[0], own[-1]])], ax)
    _draw_cells(cover, planes, columns, ax)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), fontsize="small")
    if plane is not None and (axis < dynamics.n or coordinates(dynamics.system).frequencies):
        value = dynamics.box.low[axis][0] + dynamics.box.width[axis][0] * level
        title = f"on the plane {(*names, 't')[axis]} = {value:.4g}"
        ax.set_title(title, pad=24, parse_math=False)
    return ax


def plot_scope(
    system: System,
    bounds: Iterable[Bound | None],
    *,
    variables: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The attractor, on the sets that some bounds are about: their cover, or the region."""
    proved = [(b.method, b.certificate) for b in bounds if b and b.certificate]
    covers = [certificate for method, certificate in proved if method == CELLS]
    states = _on_attractor(system) if covers and len(covers) == len(proved) else None
    ax = plot_attractor(system, states, variables=variables, ax=ax)
    if covers:
        cover, columns = _cover_of(covers[0]), _plane(system, variables, ax)[1]
        bold = not system.law.discrete  # A map's dots may lie on cells, but lines would hide them.
        _draw_cells(cover, range(len(cover.atlas.planes)), columns, ax, bold=bold)
    return ax


def _cover_of(certificate: Certificate) -> Cover:
    with budget():
        return Cover.read(certificate.data)


def _on_attractor(system: System) -> Floats:
    duration = TIME_SHOWN / survey(system).rate
    return some_states(system, system.observed, duration, 20 * TIME_SHOWN)


def _draw_cells(
    cover: Cover, planes: Iterable[int], columns: list[int], ax: Axes, *, bold: bool = False
) -> None:
    """The shadow of each cell, and a dot on it, the finest on top. In one variable it is a bar."""
    low, high, sizes = map(np.concatenate, zip(*(_extents(cover, plane) for plane in planes)))
    sizes = sizes / sizes.max()
    shadows = np.unique(np.column_stack([sizes, low[:, columns], high[:, columns]]), axis=0)[::-1]
    if len(columns) == 1:
        shadows = np.insert(shadows, [2, 3], [-1, 1], axis=1)
        ax.set_ylim(-5, 5)
    corners, norm = shadows[:, [[1, 2], [3, 2], [3, 4], [1, 4]]], LogNorm(sizes.min() / 2, 2)
    style: dict[str, Any] = {"cmap": CELL_COLOURS, "norm": norm, "rasterized": True}
    dot, layer = (BOLD_DOT, 3.5) if bold else (DOT, 1.5)
    x, y = corners.mean(axis=1).T
    ax.scatter(x, y, dot**2, shadows[:, 0], marker="s", linewidths=0, zorder=layer, **style)
    cells = PolyCollection(list(corners), array=shadows[:, 0], zorder=layer - 0.1, **style)
    cells.set(edgecolor="face", linewidth=0.5, linestyle="-")
    ax.add_collection(cells)
    ax.autoscale_view()
    label = f"{len(sizes):,} cell{'s' * (len(sizes) > 1)}, enlarged if tiny"
    ax.fill([], [], color=CELL_COLOURS(norm(np.median(sizes))), label=label)
    if sizes.min() < 1:
        ax.figure.colorbar(cells, ax=ax, label="relative size of a cell")


def _extents(cover: Cover, plane: int) -> tuple[Floats, Floats, Floats]:
    """The lowest and highest corner of each cell on a plane, with the forcing; and its size."""
    dynamics, cells = cover.atlas.dynamics, cover.cells
    cells, box, n = take(cells, cells.plane == plane), dynamics.box, dynamics.n
    axis, level = cover.atlas.planes[plane]
    z, half = np.zeros((2, len(cells.plane), n + 1))
    within = dynamics.within(cover.atlas.planes[plane])
    z[:, within], z[:, axis], half[:, within] = cells.centres, level, cells.widths[:, None] / 2
    low, width = np.array(box.low)[:, 0], np.array(box.width)[:, 0]
    centres, half = low + width * z, width * half
    centres -= np.where(box.wraps, width * np.rint(centres / width), 0)
    phases = [float(w) * centres[:, n] for w in coordinates(dynamics.system).frequencies]
    waves = [wave(phase) for phase in phases for wave in (np.sin, np.cos)]
    lowest, highest = (np.column_stack([(centres + h)[:, :n], *waves]) for h in (-half, half))
    return lowest, highest, cells.widths


def _shade_region(system: System, ax: Axes, columns: list[int]) -> None:
    """The shadow of a fitted region: the cells of a grid over which some sample of it lies."""
    centre, radius = prove_box(system, True).units.box
    points = system.lift.point_of(sample_domain(system, centre, radius, 60_000))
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
    return _axes(system.variables, variables or [*dict.fromkeys([own[0], own[-1]])], ax)


def _axes(known: Sequence[str], chosen: Sequence[str], ax: Axes | None) -> tuple[Axes, list[int]]:
    names = list(chosen)
    if not 1 <= len(names) <= 2 or not set(names) <= set(known):
        raise InputError(f"variables must name one or two of {', '.join(known)}, not {names}.")
    ax = ax or plt.subplots()[1]
    for name, axis in zip(names, (ax.xaxis, ax.yaxis)):
        axis.set_label_text(name, parse_math=False)
    if len(names) == 1:
        ax.set_yticks([])
    return ax, [known.index(name) for name in names]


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
