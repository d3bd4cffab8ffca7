"""The score on flows from the literature: analyze, given only the equations and a point.

flows.json holds the equations, a point and a typical period of each flow, from William Gilpin's
dysts catalogue (Apache License 2.0). Each result is saved as it arrives, and a later run resumes.
Regions are tested on trajectories that took no part in their fit: a long one, and kicked ones.

The flows that are not polynomial have a table of their own. They get twice the time, for M_1 alone,
and their spectra are compared with SciPy's.
"""

import json
import math
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from common import Report, options
from reference import disagreement

import lyapcore as lc
from lyapcore.algebra.polynomials import evaluate
from lyapcore.analysis.findings import ends

VERSION = 1
FLOWS = json.loads(Path(__file__).with_name("flows.json").read_bytes())
QUICK_STRIDE = 6
"""The quick subset is ten polynomial flows, so it takes ten minutes at most."""
PERIODS, KICKS, KICK = 2000, 10, 1e-3
LEAST_CLOSED, MOST_RATIO = 24, 1.25
LEAST_AGREEING, LEAST_BOUNDED, AGREEMENT = 13, 10, 1e-4
"""Of the smooth flows that are not polynomial."""

Results = Iterator[tuple[dict[str, Any], dict[str, Any]]]
"""Each flow, with what was measured on it."""


def stays(local: lc.ODE, flow: dict[str, Any]) -> bool:
    """Whether test trajectories keep to the region, once their first 20 periods are over."""
    rng, n = np.random.default_rng(1), local.dimension

    def run(start: Any, periods: int) -> Any:
        duration, samples = (20 + periods) * flow["period"], 50 * (20 + periods)
        return lc.trajectory(local, start, duration, samples=samples)[50 * 20 :]

    runs = [
        run(np.multiply(local.observed, [1 + 1e-9] * n + [1] * (len(local.variables) - n)), PERIODS)
    ]
    for state in rng.permutation(runs[0])[:KICKS]:
        state[:n] += KICK * np.ptp(runs[0], axis=0)[:n] / 2 * rng.normal(size=n)
        try:
            runs.append(run(state, PERIODS // 20))
        except lc.OrbitError:
            continue  # Kicked out of the basin, which no bounded region could follow.
    runs = [*map(local.lift.complete, runs)]
    return all((evaluate(g, states) >= 0).all() for g in local.inequalities for states in runs)


def measured(flow: dict[str, Any], seconds: float) -> dict[str, Any]:
    began = time.perf_counter()
    try:
        system = lc.ODE(flow["equations"], name=flow["name"])
        k = None if flow["kind"] == "polynomial" else 1
        report = lc.analyze(system, around=flow["start"], k=k, digits=3, time_limit=seconds)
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
        "reason": M_1.reason,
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
    parser.add_argument("--quick", action="store_true", help="every sixth flow of one table")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="just these flows")
    parser.add_argument(
        "--set", choices=["polynomial", "lifted"], help="just one of the two tables"
    )
    parser.add_argument(
        "--seconds", type=float, help="for each flow; default: 60, or 120 if lifted"
    )
    settings = parser.parse_args()
    if settings.quick and not settings.set:
        settings.set = "polynomial"
    if set(settings.only or ()) - {flow["name"] for flow in FLOWS}:
        parser.error(f"the flows are {', '.join(flow['name'] for flow in FLOWS)}")

    report = Report("field", settings.out)
    lc.analyze(lc.systems.lorenz(), k=1)  # Compiles the kernels.
    for name, score, seconds in [("polynomial", polynomial, 60), ("lifted", lifted, 120)]:
        every = [flow for flow in FLOWS if (flow["kind"] == "polynomial") == (score is polynomial)]
        flows = every[:: QUICK_STRIDE if settings.quick else 1]
        flows = [flow for flow in flows if flow["name"] in (settings.only or [flow["name"]])]
        if flows and settings.set in (None, name):
            seconds = settings.seconds or seconds
            folder = settings.out / f"field-{seconds:g}s"
            folder.mkdir(exist_ok=True)
            score(report, results(flows, seconds, folder), whole=len(flows) == len(every))
    return report.exit_code


def results(flows: list[dict[str, Any]], seconds: float, folder: Path) -> Results:
    for flow in flows:
        if not (path := folder / f"{flow['name']}.json").exists():
            row = {"version": VERSION} | measured(flow, seconds)
            if flow["kind"] not in ("polynomial", "piecewise"):
                row["disagreement"] = disagreement(lc.ODE(flow["equations"]), flow)
            path.write_text(json.dumps(row))
        yield flow, json.loads(path.read_text())


def lifted(report: Report, found: Results, *, whole: bool) -> None:
    headings = "flow,kind,spectrum differs by,typical,witness,bound,proof,seconds"
    report.table(dict(zip(headings.split(","), ["", "", ".0e", ".3g", "", "", "", ".0f"])))
    rows, rough = {}, []
    for flow, row in found:
        rows[name := flow["name"]] = row
        rough += [name] * (flow["kind"] == "piecewise")
        first = [name, flow["kind"], row.get("disagreement"), row.get("typical")]
        report.row(*first, *row.get("ends", ["", "none"]), row.get("proof"), row.get("seconds"))
    finite = [name for name, row in rows.items() if row.get("upper", math.inf) < math.inf]
    for name in (name for name in rows if name not in finite):
        print(f"\n{name}: {rows[name].get('trouble') or rows[name]['reason']}")
    named = all("is not smooth" in rows[name].get("trouble", "") for name in rough)
    report.target("each flow that is not smooth is refused, with the term named", named)
    check_soundness(report, rows)
    agreeing, count = (
        sum(r.get("disagreement", 1) < AGREEMENT for r in rows.values()),
        len(rows) - len(rough),
    )
    score = f"{agreeing} of {count} spectra agree with SciPy, and {len(finite)} M_1 are certified"
    conclude(report, score, agreeing >= LEAST_AGREEING and len(finite) >= LEAST_BOUNDED, whole)


def those(report: Report, words: str, names: list[str]) -> None:
    report.target(words + f" (not {', '.join(names)})" * bool(names), not names)


def check_soundness(report: Report, rows: dict[str, dict[str, Any]]) -> None:
    done = {name: row for name, row in rows.items() if "trouble" not in row}
    low = [n for n, r in done.items() if r["warnings"] or r["upper"] < (r["typical"] or -math.inf)]
    those(report, "no bound lies below a witness or the typical value", low)
    those(
        report,
        "test trajectories stay in the region",
        [n for n, r in done.items() if not r["stays"]],
    )


def conclude(report: Report, score: str, met: bool, whole: bool) -> None:
    if whole:
        report.target(score, met)
    else:
        print(f"\nFor these flows: {score}. The targets are for the whole set.")


def polynomial(report: Report, found: Results, *, whole: bool) -> None:
    rows = {}
    headings = "flow,typical,witness,bound,ratio,kind,proof,d_L ≤,seconds"
    report.table(dict(zip(headings.split(","), ["", ".3g", "", "", "", "", "", "", ".0f"])))
    for flow, row in found:
        rows[flow["name"]] = row
        gap = "closed" if row.get("closed") else f"{ratio(row):.2f}".replace("inf", "open")
        rest = [row.get(key) for key in ("witness", "proof", "d_L", "seconds")]
        report.row(flow["name"], row.get("typical"), *row.get("ends", ["", "none"]), gap, *rest)

    done = {name: row for name, row in rows.items() if "trouble" not in row}
    for name in rows.keys() - done.keys():
        print(f"\n{name}: {rows[name]['trouble']}")
    finite = [name for name, row in done.items() if row["upper"] < math.inf]
    those(
        report,
        f"a certified M_1 for {len(finite)} of {len(rows)}",
        [n for n in rows if n not in finite],
    )
    unbounded = [name for name, row in done.items() if row["shrinks"] and not row["d_L"]]
    those(report, "a bound on d_L unless some witness keeps its volume", unbounded)
    check_soundness(report, rows)
    closed, middle = sum(r["closed"] for r in done.values()), median(map(ratio, rows.values()))
    score = f"{closed} of {len(rows)} closed, and a median upper / lower of {middle:.3f}"
    conclude(report, score, closed >= LEAST_CLOSED and middle <= MOST_RATIO, whole)


if __name__ == "__main__":
    sys.exit(main())
