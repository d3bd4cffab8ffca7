"""The score on flows from the literature: analyze, given only the equations and a point.

flows.json holds the equations, a point and a typical period of each flow, from William Gilpin's
dysts catalogue (Apache License 2.0). Each result is saved as it arrives, and a later run resumes.
Regions are tested on trajectories that took no part in their fit: a long one, and kicked ones.
"""

import json
import math
import sys
import time
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from common import Report, options

import lyapcore as lc
from lyapcore.algebra.polynomials import evaluate
from lyapcore.analysis.findings import ends

VERSION = 1
FLOWS = json.loads(Path(__file__).with_name("flows.json").read_bytes())
QUICK_STRIDE = 6
"""The quick subset takes every sixth flow: ten of them, for at most a minute each."""
PERIODS, KICKS, KICK = 2000, 10, 1e-3
LEAST_CLOSED, MOST_RATIO = 24, 1.25


def stays(local: lc.ODE, flow: dict[str, Any]) -> bool:
    """Whether test trajectories keep to the region, once their first 20 periods are over."""
    rng, n = np.random.default_rng(1), local.dimension

    def run(start: Any, periods: int) -> Any:
        duration, samples = (20 + periods) * flow["period"], 50 * (20 + periods)
        return lc.trajectory(local, start, duration, samples=samples)[50 * 20 :]

    runs = [
        run(np.multiply(local.observed, [1 + 1e-9] * n + [1] * (len(local.field) - n)), PERIODS)
    ]
    for state in rng.permutation(runs[0])[:KICKS]:
        state[:n] += KICK * np.ptp(runs[0], axis=0)[:n] / 2 * rng.normal(size=n)
        try:
            runs.append(run(state, PERIODS // 20))
        except lc.OrbitError:
            continue  # Kicked out of the basin, which no bounded region could follow.
    return all((evaluate(g, states) >= 0).all() for g in local.inequalities for states in runs)


def measured(flow: dict[str, Any], seconds: float) -> dict[str, Any]:
    began = time.perf_counter()
    try:
        system = lc.ODE(flow["equations"], name=flow["name"])
        report = lc.analyze(system, around=flow["start"], digits=3, time_limit=seconds)
    except lc.LyapcoreError as error:
        return {"trouble": str(error).splitlines()[0]}
    M_1, dimension, typical = report.sums[1], report.dimension, report.typical
    bound = M_1.bound
    return {
        "seconds": time.perf_counter() - began,
        "typical": typical and typical.sums[1],
        "spread": typical and typical.spread[1],
        "lower": M_1.lower,
        "upper": M_1.upper,
        "ends": ends(M_1),
        "closed": M_1.closed,
        "witness": M_1.witness and M_1.witness.kind,
        "proof": bound and f"{bound.method} {bound.degree}",
        "invariant": bool(bound and bound.certificate and bound.certificate.claim.invariant),
        "d_L": dimension.bound and dimension.bound.rounded(4),
        "shrinks": dimension.stop is not lc.Stop.NOT_APPLICABLE,
        "warnings": report.warnings,
        "stays": stays(report.system, flow),
    }


def ratio(row: dict[str, Any]) -> float:
    """Upper / lower. It is 1 for a closed gap, and infinite for an open one unless lower > 0."""
    if row.get("closed"):
        return 1.0
    return row["upper"] / row["lower"] if row.get("lower", 0) > 0 else math.inf


def main() -> int:
    parser = options(__doc__)
    parser.add_argument("--quick", action="store_true", help="every sixth flow: under ten minutes")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="just these flows")
    parser.add_argument("--seconds", type=float, default=60, help="for each flow; default: 60")
    settings = parser.parse_args()
    every = [flow for flow in FLOWS if flow["kind"] == "polynomial"]
    flows = every[:: QUICK_STRIDE if settings.quick else 1]
    flows = [flow for flow in flows if flow["name"] in (settings.only or [flow["name"]])]
    if not flows or set(settings.only or ()) - {flow["name"] for flow in every}:
        parser.error(f"the flows are {', '.join(flow['name'] for flow in every)}")

    report, rows = Report("field", settings.out), {}
    folder = settings.out / f"field-{settings.seconds:g}s"
    folder.mkdir(exist_ok=True)
    lc.analyze(lc.systems.lorenz(), k=1)  # Compiles the kernels.
    headings = "flow,typical,witness,bound,ratio,kind,proof,d_L ≤,seconds"
    report.table(dict(zip(headings.split(","), ["", ".3g", "", "", "", "", "", "", ".0f"])))
    for flow in flows:
        if not (path := folder / f"{flow['name']}.json").exists():
            path.write_text(json.dumps({"version": VERSION} | measured(flow, settings.seconds)))
        rows[flow["name"]] = row = json.loads(path.read_text())
        gap = "closed" if row.get("closed") else f"{ratio(row):.2f}".replace("inf", "open")
        rest = [row.get(key) for key in ("witness", "proof", "d_L", "seconds")]
        report.row(flow["name"], row.get("typical"), *row.get("ends", ["", "none"]), gap, *rest)

    def those(words: str, names: list[str]) -> None:
        report.target(words + f" (not {', '.join(names)})" * bool(names), not names)

    done = {name: row for name, row in rows.items() if "trouble" not in row}
    for name in rows.keys() - done.keys():
        print(f"\n{name}: {rows[name]['trouble']}")
    finite = [name for name, row in done.items() if row["upper"] < math.inf]
    those(f"a certified M_1 for {len(finite)} of {len(rows)}", [n for n in rows if n not in finite])
    unbounded = [name for name, row in done.items() if row["shrinks"] and not row["d_L"]]
    those("a bound on d_L unless some witness keeps its volume", unbounded)
    low = [n for n, r in done.items() if r["warnings"] or r["upper"] < (r["typical"] or -math.inf)]
    those("no bound lies below a witness or the typical value", low)
    those("test trajectories stay in the region", [n for n, r in done.items() if not r["stays"]])
    closed, middle = sum(r["closed"] for r in done.values()), median(map(ratio, rows.values()))
    score = f"{closed} of {len(rows)} closed, and a median upper / lower of {middle:.3f}"
    if len(rows) == len(every):
        report.target(score, closed >= LEAST_CLOSED and middle <= MOST_RATIO)
    else:
        print(f"\n{score}. The targets are for the whole set.")
    return report.exit_code


if __name__ == "__main__":
    sys.exit(main())
