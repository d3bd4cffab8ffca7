"""Writes the fixtures beside this file. Run it only on commit a5482a5, which is release 0.1.0:

    PYTHONPATH=CHECKOUT_OF_THAT_COMMIT python tests/released/write.py

The fixtures stand for files that users hold, so never write them again to make a test pass.
"""

import json
import shutil
from pathlib import Path

import interface
import problems
from problems import FORCED, WELLS

import lyapcore as lc
from lyapcore.paper.run import Run
from lyapcore.sdp import solve

HERE = Path(__file__).parent


def bounds():
    lorenz, shifted = lc.systems.lorenz(), {"method": "shifted", "digits": 3}
    well = lc.ODE.hamiltonian(
        "(p^2 + s^2 + q^2 + r^2)/2 + q^2*r^2",
        ["q", "r"],
        ["p", "s"],
        energy=1,
        domain=["p^2 + s^2 + q^2 + r^2 <= 2"],
    )
    circle = lc.ODE({"x": "y", "y": "-x"}, domain="x^2 + y^2 == 1")
    saddle = lc.ODE({"x": "x", "y": "x^2 - 2y"})
    blunt = {"degree": 0, "tangent_degree": 0}
    return {
        "average-trap": lc.bound_average(lorenz, "z"),
        "average-level-set": lc.bound_average(circle, "x^2"),
        "sum-sphere-trap": lc.bound_exponent_sum(lorenz, 1),
        "sum-sphere-domain": lc.bound_exponent_sum(WELLS, 1),
        "sum-shifted": lc.bound_exponent_sum(WELLS, 1, **shifted),
        "sum-constant-rate": lc.bound_exponent_sum(saddle, 2),
        "sum-forced": lc.bound_exponent_sum(FORCED, 1),
        "sum-split": lc.bound_exponent_sum(lc.systems.duffing(), 2, **blunt),
        "sum-decomposable": lc.bound_exponent_sum(well, 2, restrict="decomposable", **blunt),
        "sum-isotropic": lc.bound_exponent_sum(well, 2, restrict="isotropic", **blunt),
        "sum-coisotropic": lc.bound_exponent_sum(well, 3, restrict="isotropic", **blunt),
        "sum-conserved": lc.bound_exponent_sum(well, 2, restrict="conserved", **blunt),
        "dimension-k0": lc.bound_dimension(FORCED, k=0),
        "dimension-c2": lc.bound_dimension(lorenz),
        "dimension-c4": lc.bound_dimension(lorenz, **shifted),
        "dimension-separate": lc.bound_dimension(lorenz, combined=False),
    }


def dump(name, data):
    (HERE / name).write_text(json.dumps(data, indent=1, ensure_ascii=False) + "\n", "utf-8")


def main():
    for folder in ("certificates", "report", "sweep", "paper"):
        shutil.rmtree(HERE / folder, ignore_errors=True)
    for name, bound in bounds().items():
        bound.certificate.save(HERE / "certificates" / f"{name}.cert")

    report = lc.analyze(problems.UNCOUPLED, digits=3)
    assert report.dimension.bound.method == "sums"
    report.save(HERE / "report")
    (HERE / "report" / "attractor.png").unlink()
    certificates = sorted([*HERE.glob("certificates/*.cert"), *HERE.glob("report/*.cert")])
    names = [path.relative_to(HERE).as_posix() for path in certificates]
    dump("claims.json", {name: problems.claimed(lc.verify(HERE / name)) for name in names})
    dump("system.json", problems.stated(lc.ODE.load(HERE / "system.toml")))

    lc.sweep(problems.jobs(), results=HERE / "sweep").to_csv(HERE / "jobs.csv")
    problems.grid(results=HERE / "sweep").to_csv(HERE / "grid.csv")
    for plan in problems.plans():
        Run("full", out=HERE / "paper").table(plan)
        for suffix in ("md", "tex"):
            (HERE / "paper" / f"{plan.name}.{suffix}").unlink()

    (HERE / "checkpoint.npz").unlink(missing_ok=True)
    solve(problems.sdp(), checkpoint=HERE / "checkpoint.npz", monitor=lambda s: s.iterations == 4)
    dump("interface.json", {name: part() for name, part in interface.PARTS.items()})


if __name__ == "__main__":
    main()
