"""The README's table of results. Each entry is a theorem, with both of its ends proved."""

import sys
from collections.abc import Iterator

import lyapcore as lc
from lyapcore.checker.claim import decimal_above
from lyapcore.resources import certificates_folder
from lyapcore.text import decimal_below

DIGITS = 7


def analysed(system: lc.ODE | lc.Map, **options: object) -> list[lc.Theorem | None]:
    report = lc.analyze(system, time_limit=300, **options)
    applies = report.dimension.stop is not lc.Stop.NOT_APPLICABLE
    return [report.sums[1].theorem, *[report.dimension.theorem] * applies]


def duffing() -> list[lc.Theorem]:
    """At the degrees of the paper's Table 1."""
    system = lc.systems.duffing()
    proof = lc.prove_orbit(max(lc.find_orbits(system), key=lambda orbit: orbit.sums[1]))
    bounds = [
        lc.bound_exponent_sum(system, degree=6),
        lc.bound_dimension(system, degree=6),
    ]
    return [lc.Theorem.of(proof, bound) for bound in bounds]


def triaxial() -> Iterator[lc.Theorem]:
    """From the paper's Table 2: one cell that is solved now, and one that is stored."""
    system = lc.systems.triaxial()
    orbits = lc.section_orbits(system, "x3", seed=0)
    stored = lc.Certificate.load(certificates_folder() / "triaxial-shifted-k2-6.cert")
    for k, bound in ((1, lc.bound_exponent_sum(system, degree=4)), (2, stored)):
        yield lc.Theorem.of(lc.prove_orbit(max(orbits, key=lambda o: o.sums[k])), bound)


def rows() -> Iterator[tuple[str, list[lc.Theorem | None]]]:
    henon, first = lc.Map("x' = 1 - 1.4 x^2 + y; y' = 0.3 x"), {"k": 1, "dimension": True}
    yield "Lorenz", analysed(lc.systems.lorenz(), digits=7, **first)
    yield "Rössler", analysed(lc.systems.rossler(), around=[1, 1, 0], digits=4, **first)
    yield "Duffing", [*duffing()]
    pendulum = lc.ODE("theta'' + theta'/2 + sin(theta) = 1.2 cos(2t/3)")
    yield "Forced pendulum", analysed(pendulum, digits=4, **first)
    yield "Triaxial", [*triaxial()]
    yield "Hénon, trapped", analysed(henon, around=[0, 0], digits=5, **first)
    box = henon.with_domain(["x^2 <= 4", "y^2 <= 1"])
    yield "Hénon, in a box", analysed(box, digits=5, **first)
    logistic = lc.Map("x' = 4 x (1 - x)", domain="0 <= x <= 1")
    yield "Logistic", analysed(logistic, digits=5, **first)
    yield "Standard map", analysed(lc.Map("p' = p + 1.5 sin(q); q' = q + p'"), digits=5, **first)


def main() -> int:
    missed = False
    for name, theorems in rows():
        missed |= None in theorems
        for theorem in filter(None, theorems):
            low, high = decimal_below(theorem.low, DIGITS), decimal_above(theorem.high, DIGITS)
            print(f"{name}: {low} <= {theorem.quantity} <= {high}, over {theorem.upper.scope}")
        if None in theorems:
            print(f"{name}: an end was not proved")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
