"""Writes the fixtures beside this file. Run it only on commit f382260, which is release 0.2.0:

    PYTHONPATH=CHECKOUT_OF_THAT_COMMIT python tests/released/0.2.0/write.py

The fixtures stand for files that users hold, so never write them again to make a test pass.
"""

import json
import runpy
import shutil
from pathlib import Path

import problems
from problems import HENON, LOGISTIC, NEURON, PENDULUM, ROOT, STANDARD, WELLS

import lyapcore as lc

HERE = Path(__file__).parent
EARLIER = runpy.run_path(str(HERE.parent / "problems.py"))
INTERNAL = {"law", "lift", "stated", "rounded", "fitted", "identity", "base_period"}
"""The members of a system that docs/api.md calls internal."""


def bounds():
    cycle = lc.around(lc.ODE("x' = x - y - x(x^2 + y^2); y' = x + y - y(x^2 + y^2)"), [1, 0])
    attractor = lc.around(lc.Map({"x": "1 - 1.4 x^2 + y", "y": "0.3 x"}), [0, 0])
    return {
        "sum-adjoint": lc.bound_exponent_sum(WELLS, method="adjoint", digits=3),
        "sum-fitted": lc.bound_exponent_sum(cycle),
        "sum-angle": lc.bound_exponent_sum(lc.ODE("a' = cos(t)/4 - sin(a)")),
        "sum-ties": lc.bound_exponent_sum(NEURON, degree=4),
        "sum-rounded-root": lc.bound_exponent_sum(ROOT),
        "dimension-angle": lc.bound_dimension(PENDULUM),
        "average-angle": lc.bound_average(PENDULUM, "cos(theta)"),
        "map-sum-images": lc.bound_exponent_sum(HENON, digits=3),
        "map-sum-invariant": lc.bound_exponent_sum(LOGISTIC),
        "map-sum-winding": lc.bound_exponent_sum(STANDARD, digits=3),
        "map-sum-trap": lc.bound_exponent_sum(lc.Map("x' = x/2 + 1")),
        "map-sum-fitted": lc.bound_exponent_sum(attractor, digits=2),
        "map-sum-singular": lc.bound_exponent_sum(lc.Map("x' = x/2; y' = x"), 2),
        "map-dimension": lc.bound_dimension(HENON, digits=3),
        "map-average": lc.bound_average(LOGISTIC, "x"),
    }


def dump(name, data):
    (HERE / name).write_text(json.dumps(data, indent=1, ensure_ascii=False) + "\n", "utf-8")


def is_public(name):
    owner, _, member = name.rpartition(".")
    return not (owner.endswith(("ODE", "Map")) and member in INTERNAL)


def main():
    for folder in ("certificates", "report", "sweep"):
        shutil.rmtree(HERE / folder, ignore_errors=True)
    for name, bound in bounds().items():
        bound.certificate.save(HERE / "certificates" / f"{name}.cert")

    problems.report().save(HERE / "report")
    for picture in HERE.glob("report/*.png"):
        picture.unlink()
    claims = {}
    for path in sorted([*HERE.glob("certificates/*.cert"), *HERE.glob("report/*.cert")]):
        claim = lc.verify(path)
        claims[path.relative_to(HERE).as_posix()] = EARLIER["claimed"](claim) | problems.claimed(
            claim
        )
    dump("claims.json", claims)
    for path in HERE.glob("*.toml"):
        dump(f"{path.stem}.json", EARLIER["stated"](lc.load(path)))

    lc.sweep(problems.jobs(), results=HERE / "sweep").to_csv(HERE / "jobs.csv")
    problems.grid(results=HERE / "sweep").to_csv(HERE / "grid.csv")

    interface = {}
    for name, part in runpy.run_path(str(HERE.parent / "interface.py"))["PARTS"].items():
        interface[name] = {key: line for key, line in part().items() if is_public(key)}
    dump("interface.json", interface)


if __name__ == "__main__":
    main()
