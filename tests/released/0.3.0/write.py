"""Writes the fixtures beside this file. Run it only on release 0.3.0.

The fixtures stand for files that users hold, so never write them again to make a test pass.
A proof by cells has little slack, so an integrator whose enclosures differ may refuse it. Such a
change must go behind a new key of the cover.
"""

import json
from pathlib import Path

import lyapcore as lc

HERE = Path(__file__).parent
ATTRACTORS = {
    "forced": (lc.ODE("x' = y; y' = sin(t) - x - x^3 - y"), [0, 0]),
    "cycle": (lc.ODE("x' = -y - z; y' = x + y/5; z' = 1/5 + z(x - 5/2)"), [1, 1, 0]),
    "sliding": (lc.ODE("x' = y; y' = tanh(500 y) - x - y"), [2, 0]),
    "sink": (lc.ODE("x' = y - x; y' = x^2 - 2y"), [0.1, 0.1]),
    "chaos": (lc.Map("x' = 3.9 x (1 - x)"), [0.3]),
    "corner": (lc.Map("x' = 1 - 1.7 abs(x)"), [0.3]),
}


def main():
    theorems = {}
    for name, (system, point) in ATTRACTORS.items():
        k = min(system.dimension, 2)
        found = lc.analyze(system, around=point, k=k, digits=2).sums[k]
        assert found.bound.method == "cells"
        found.bound.certificate.save(HERE / f"{name}.cert")
        found.orbit_proof.save(HERE / f"{name}.orbit")
        theorem = found.theorem
        theorems[name] = [
            theorem.quantity,
            str(theorem.low),
            str(theorem.high),
            theorem.upper.scope,
        ]
    (HERE / "theorems.json").write_text(json.dumps(theorems, indent=1) + "\n")


if __name__ == "__main__":
    main()
