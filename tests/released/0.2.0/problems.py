"""The problems behind the fixtures. write.py solved them, and the tests pose them again."""

import lyapcore as lc

HENON = lc.Map({"x": "1 - a x^2 + y", "y": "0.3 x"}, {"a": 1.4}, ["x^2 <= 4", "y^2 <= 1"])
LOGISTIC = lc.Map("x' = r x (1 - x)", {"r": 4}, "0 <= x <= 1")
STANDARD = lc.Map("p' = p + 1.5 sin(q); q' = q + p'")
PENDULUM = lc.ODE("theta'' + theta'/2 + sin(theta) = 0")
NEURON = lc.ODE("x' = 2 tanh(x) - x + 0.4")
ROOT = lc.ODE("x' = sqrt(2) - sqrt(x)", domain="(x - 1)(3 - x) >= 0")
WELLS = lc.ODE({"x": "x - x^3", "y": "x^2 - 3y"}, domain="x^2 + y^2 <= 4")


def jobs():
    return [
        lc.Job(HENON, "M_1", {"digits": 3}),
        lc.Job(HENON, "d_L", {"digits": 3}),
        lc.Job(LOGISTIC, "mean(x)"),
        lc.Job(STANDARD, "M_1", {"digits": 3}),
        lc.Job(STANDARD, "d_L", {"digits": 3}),
        lc.Job(PENDULUM, "mean(cos(theta))"),
        lc.Job(NEURON, "M_1"),
        lc.Job(ROOT, "M_1"),
        lc.Job(ROOT, "d_L"),
        lc.Job(WELLS, "M_1", {"method": "adjoint", "digits": 3}),
    ]


def grid(**options):
    return lc.sweep(LOGISTIC, "M_1", {"r": [3.5, "15/4"], "degree": [0, 2]}, **options)


def report():
    return lc.analyze(HENON, digits=2)


def claimed(claim):
    """What this release added to a claim. Of the remarks it keeps only the deciding words."""
    remarks = " ".join(claim.remarks)
    return {
        "discrete": claim.discrete,
        "invariant": claim.invariant,
        "remarks": [word for word in ("fitted", "is proved", "rationals") if word in remarks],
    }
