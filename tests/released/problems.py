"""The problems behind the fixtures. write.py solved them, and the tests pose them again."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

import lyapcore as lc
from lyapcore.paper.cells import duffing_plan
from lyapcore.sdp import SDP

WELLS = lc.ODE({"x": "a*x - x^3", "y": "x^2 - 3y"}, {"a": 1}, ["x^2 + y^2 <= 4"], name="wells")
FORCED = lc.ODE({"x": "-x - x^3 + cos(2t)/2"}, domain="x^2 <= 4")
SWAPPED = lc.ODE(
    {"x": "x - x^3 + y/4", "y": "y - y^3 + x/4"},
    domain="x^2 + y^2 <= 4",
    symmetries=[{"x": "y", "y": "x"}],
)
ESCAPING = lc.ODE({"x": "x^2"})
UNCOUPLED = lc.ODE({"x": "a*x - x^3", "y": "-3y"}, {"a": 1})


def jobs():
    lorenz, shifted = lc.systems.lorenz(), {"method": "shifted", "digits": 3}
    return [
        lc.Job(lorenz, "M_1"),
        lc.Job(lorenz, "d_L"),
        lc.Job(lorenz, "mean(z)"),
        lc.Job(lorenz, "mean(z**2)", {"absorb": False}),
        lc.Job(WELLS, "M_1", shifted | {"lower": 0.5, "split": False}),
        lc.Job(WELLS, "M_1", {"degree": 4, "tangent_degree": 4, "total_degree": 4}),
        lc.Job(WELLS, "M_1", {"restrict": ["decomposable"]}),
        lc.Job(WELLS, "M_1", {"restrict": "decomposable", "tangent_degree": 0}),
        lc.Job(WELLS, "M_2", {"certify": False, "solver": "clarabel"}),
        lc.Job(WELLS, "d_L", {"k": 1, "combined": False}),
        lc.Job(WELLS, "d_L", {"certify": False}),
        lc.Job(WELLS, "d_L", {"k": 0}),
        lc.Job(SWAPPED, "M_1", {"degree": 0}),
        lc.Job(FORCED, "M_1"),
        lc.Job(FORCED, "mean(x*cos(2t))", {"degree": 4}),
        lc.Job(ESCAPING, "mean(x)"),
        lc.Job(lorenz, "M_1", {"restrict": ("isotropic",)}),
    ]


def grid(**options):
    return lc.sweep(WELLS, "mean(x^2)", {"a": [0.5, "2/3"], "degree": [2, 4]}, **options)


def plans():
    """The exponents are typed in, so that a shifted cell's `lower` is the same on any machine."""
    duffing = lc.systems.duffing()
    orbit = lc.periodic_orbit(duffing, [-0.15, 0.015, 0, 1], 2 * np.pi)
    orbit = replace(orbit, exponents=np.array([0.88789725, 0, 0, -1.08789725]))
    return [
        duffing_plan(duffing, [orbit], absorb=True, sphere_degrees=[], shifted_degrees=[2]),
        duffing_plan(duffing, [orbit], absorb=False, sphere_degrees=[[2, 0]], shifted_degrees=[]),
    ]


def sdp():
    """The least u with x^2 - 2x + u = (1, x) X (1, x)', which is 1."""
    gram = csr_array([[1.0, 0, 0, 0], [0, 2, 0, 0], [0, 0, 0, 1]])
    return SDP((gram,), csr_array([[-1.0], [0], [0]]), np.array([0.0, -2, 1]), np.ones(1))


def claimed(claim):
    """What a claim asserts. Of the scope it keeps only the words that decide the meaning."""
    return {
        "quantity": claim.quantity,
        "exact": str(claim.exact),
        "equations": list(claim.equations),
        "domain": list(claim.domain),
        "tangent_dimension": claim.tangent_dimension,
        "scope": [word for word in ("bounded", "start", "stay") if word in claim.scope],
        "box": claim.box and list(claim.box),
        "method": claim.method,
        "degree": claim.degree,
        "tangent_degree": claim.tangent_degree,
    }


def stated(system):
    return {
        "name": system.name,
        "variables": list(system.variables),
        "dimension": system.dimension,
        "parameters": {name: str(value) for name, value in system.parameters.items()},
        "field": [str(system.expression(p)) for p in system.field],
        "inequalities": [str(system.expression(p)) for p in system.inequalities],
        "equalities": [str(system.expression(p)) for p in system.equalities],
        "symmetries": len(system.symmetries),
    }
