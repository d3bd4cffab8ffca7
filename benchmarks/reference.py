"""A flow's finite-time exponents by SymPy and SciPy, to compare with lyapcore's.

Over a short time, exponents depend on the first tangent basis and on the units in which lengths
are measured. Those two are taken from lyapcore. The equations, Jacobian and integrator are not.
"""

from itertools import pairwise
from typing import Any

import numpy as np
import sympy
from scipy.integrate import solve_ivp

import lyapcore as lc
from lyapcore.dynamics.stepper import as_state, stepper_through
from lyapcore.dynamics.trajectories import generic_basis

PERIODS, MOST_GROWTH = 10, 8
"""The comparison lasts so many periods, or until errors have grown by e to this power."""
FACTORISATIONS = 400


def spectrum(flow: dict[str, Any], duration: float, units: Any) -> Any:
    x, t = sympy.symbols([*flow["equations"]], real=True), sympy.Symbol("t")
    # The text is that of flows.json, which is part of this repository.
    sides = sympy.Matrix(sympy.sympify([*flow["equations"].values()], {str(v): v for v in x}))
    f, Df = (sympy.lambdify([t, x], e, "math") for e in ([*sides], sides.jacobian(x).tolist()))
    n, state = len(x), np.array(flow["start"], float)

    def variation(time: float, u: Any) -> Any:
        A = np.array(Df(time, u[:n])) * units / units[:, None]
        return np.r_[f(time, u[:n]), (A @ u[n:].reshape(n, n)).ravel()]

    Q, growth, times = generic_basis(n).T, np.zeros(n), np.linspace(0, duration, FACTORISATIONS + 1)
    for span in pairwise(times):
        run = solve_ivp(variation, span, np.r_[state, Q.ravel()], "DOP853", rtol=1e-12, atol=1e-13)
        state, (Q, R) = run.y[:n, -1], np.linalg.qr(run.y[n:, -1].reshape(n, n))
        growth += np.log(abs(R.diagonal()))
    return np.sort(growth / duration)[::-1]


def disagreement(system: lc.ODE, flow: dict[str, Any]) -> float:
    """The largest difference between the two spectra, relative to the largest exponent in size."""
    start, longest = flow["start"], PERIODS * flow["period"]
    (leading,) = lc.lyapunov_spectrum(system, start, duration=10 * longest, k=1)
    duration = min(longest, MOST_GROWTH / max(leading, 1e-300))
    ours = lc.lyapunov_spectrum(system, start, duration=duration, transient=0)
    units = stepper_through(system, as_state(system, start)).radius[: system.dimension]
    theirs = spectrum(flow, duration, units)
    return float(abs(ours - theirs).max() / abs(theirs).max())
