"""Draw the manual's pictures again: python docs/pictures/draw.py"""

from pathlib import Path

import matplotlib.pyplot as plt

import lyapcore as lc

HERE = Path(__file__).parent


def save(ax, name):
    ax.figure.savefig(HERE / f"{name}.png", dpi=110)
    plt.close(ax.figure)


lc.plots.use_style()

lorenz = lc.systems.lorenz()
save(lc.analyze(lorenz).plot(), "lorenz")

ax = lc.plots.plot_attractor(lorenz)
lc.plots.plot_orbit(lc.find_orbits(lorenz)[0], label="the periodic orbit", ax=ax)
lc.plots.plot_orbit(lc.equilibria(lorenz)[0], label="the origin", ax=ax)
ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
save(ax, "orbit")

henon = lc.Map("x' = 1 - 1.4x^2 + y; y' = 0.3x")
save(lc.analyze(henon, around=[0, 0], k=1).plot(), "henon")

rossler = lc.ODE({"x": "-y - z", "y": "x + 0.2y", "z": "0.2 + z(x - 5.7)"})
save(lc.analyze(rossler, around=[1, 1, 0], k=1, digits=3).plot(variables=["x", "y"]), "cells")
save(lc.plots.plot_attractor(lc.around(rossler, [1, 1, 0]), variables=["x", "y"]), "region")

rhos = range(10, 50, 5)
ax = plt.subplots(figsize=(6, 3))[1]
ax.plot(rhos, lc.sweep(lorenz, "d_L", {"rho": rhos}).values, "o")
ax.set(xlabel=r"$\rho$", ylabel="proved bound on $d_L$")
save(ax, "sweep")
