"""Figure 2: a family of orbits of the triaxial system, among the positions that it can reach."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial.distance import cdist

from lyapcore.algebra.groups import generate
from lyapcore.algebra.polynomials import Floats
from lyapcore.orbits.orbit import Orbit
from lyapcore.plots import BLUE, GREEN, GREY, ORANGE, PURPLE, VERMILION


def family(orbit: Orbit) -> list[Floats]:
    """The paths of an orbit's distinct images under the symmetries. Direction of travel counts.

    >>> from lyapcore.paper.figures import family
    >>> cycle = lc.periodic_orbit(lc.systems.van_der_pol(), [2, 0], 6)
    >>> len(family(cycle))  # It is its own image.
    1
    """
    path = orbit.path(samples=1000)
    group = generate(orbit.system.symmetries, path.shape[1])
    return _distinct([path @ g.matrix().T for g in group])


def plot_family(orbit: Orbit, *, ax: Any = None) -> Any:
    """An orbit's family in (x1, x2, x3), inside a mesh of the surface where the momenta vanish.

    >>> from lyapcore.paper.figures import plot_family
    >>> orbit = lc.section_orbits(lc.systems.triaxial(), "x3", attempts=10)[0]
    >>> ax = plot_family(orbit)
    """
    ax = ax or plt.figure().add_subplot(projection="3d")
    surface = _zero_momentum_surface(float(orbit.system.parameters["energy"]))
    ax.plot_wireframe(*surface, rstride=5, cstride=5, color=GREY, linewidth=0.3)
    # An orbit and its time reversal trace the same curve, which is drawn once.
    curves = _distinct([path[:, :3] for path in family(orbit)])
    colours = [BLUE, VERMILION, GREEN, PURPLE, ORANGE]
    for i, curve in enumerate(curves):
        ax.plot(*curve.T, "-", color=colours[i % len(colours)], linewidth=2.2)
    ax.set(xlabel="$x_1$", ylabel="$x_2$", zlabel="$x_3$")
    reach = (-surface.max(), surface.max())
    ax.set(xlim=reach, ylim=reach, zlim=reach)
    ax.locator_params(nbins=3)
    ax.grid(visible=False)
    ax.set_box_aspect((1, 1, 1), zoom=0.98)
    ax.view_init(elev=16, azim=-71)
    return ax


def _distinct(curves: list[Floats]) -> list[Floats]:
    """Those curves that lie further from each earlier one than their points from each other."""
    kept: list[Floats] = []
    for curve in curves:
        spacing = np.linalg.norm(np.diff(curve, axis=0), axis=1).max()
        if all(cdist(curve[::77], known).min(axis=1).max() > spacing for known in kept):
            kept.append(curve)
    return kept


def _zero_momentum_surface(energy: float) -> Floats:
    """Along a unit vector n, the potential is r^2/2 + q(n) r^4: a quadratic in r^2."""
    theta, phi = np.meshgrid(np.linspace(0, np.pi, 61), np.linspace(0, 2 * np.pi, 121))
    n = np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
    q = np.sum((n * np.roll(n, 1, axis=0)) ** 2, axis=0)
    return n * np.sqrt(4 * energy / (1 + np.sqrt(1 + 16 * q * energy)))
