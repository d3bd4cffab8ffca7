"""The score on systems from the literature: analyze, given only the equations and a point.

flows.json holds the equations, a point and a typical period of each flow, from William Gilpin's
dysts catalogue (Apache License 2.0). maps.json adds textbook maps. Each result is saved as it
arrives, and a later run resumes.

Where a flow's bound is about a fitted region, that is tested on trajectories that took no part in
the fit. The spectra of flows that are not polynomial are compared with SciPy's.
"""

import json
import math
import sys
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from common import Report, options
from reference import disagreement

import lyapcore as lc
from lyapcore.algebra.polynomials import evaluate
from lyapcore.analysis.findings import ends
from lyapcore.dynamics.edges import edge_of
from lyapcore.progress import clock

VERSION = 2
SYSTEMS = [
    system
    for name in ("flows.json", "maps.json")
    for system in json.loads(Path(__file__).with_name(name).read_bytes())
]
SETS = {
    "polynomial": {"polynomial"},
    "lifted": {"rational", "trig", "smooth"},
    "corners": {"piecewise"},
    "maps": {"map"},
}
QUICK_STRIDE = 9
"""The quick subset is ten systems, so it takes ten minutes at most."""
PERIODS, KICKS, KICK = 2000, 10, 1e-3
LEAST_TRAPPED, LEAST_CLOSED = 22, 15
"""Of the smooth flows: those with a proved trapping set, and with M_1 closed on it."""
LEAST_PROVED, AGREEMENT = 0.9, 1e-4
ON_A_TRAP, AT_A_SADDLE = "closed on a trap", "closed at a saddle"

Row = dict[str, Any]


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


def outcome(report: lc.Report) -> str:
    """A closed gap says most on a set that traps, or at a saddle that the attractor reaches."""
    M_1, edge = report.sums[1], edge_of(report.system)
    if not M_1.closed:
        return "open" if M_1.bound else "no bound"
    if M_1.caution:
        return "closed off the attractor"
    if set_of(M_1) == "trap":
        return ON_A_TRAP
    reached = edge and edge.saddle is not None and M_1.witness.kind == "equilibrium"
    return AT_A_SADDLE if reached else "closed"


def set_of(enclosure: lc.Enclosure) -> str | None:
    if not enclosure.bound:
        return None
    if enclosure.bound.method != "cells":
        return "region"
    return "trap" if enclosure.bound.certificate.claim.invariant else "cover"


def measured(entry: dict[str, Any], seconds: float) -> Row:
    is_map, began = entry["kind"] == "map", clock()
    try:
        system = (lc.Map if is_map else lc.ODE)(entry["equations"], name=entry["name"])
        report = lc.analyze(system, around=entry["start"], digits=3, time_limit=seconds)
    except lc.LyapcoreError as error:
        return {"outcome": "refused", "reason": str(error).splitlines()[0]}
    M_1, dimension, seconds = report.sums[1], report.dimension, clock() - began
    row = {
        "seconds": seconds,
        "typical": report.typical and report.typical.sums[1],
        "upper": M_1.upper,
        "ends": ends(M_1),
        "outcome": outcome(report),
        "set": set_of(M_1),
        "closed": M_1.closed,
        "proved": M_1.proved,
        "unproved": M_1.unproved,
        "reason": M_1.reason,
        "d_L": dimension.bound and dimension.bound.rounded(4),
        "remarks": report.remarks,
        "warnings": report.warnings,
    }
    if row["set"] == "region" and not is_map:
        row["stays"] = stays(report.system, entry)
    if entry["kind"] not in ("polynomial", "map"):
        row["disagreement"] = disagreement(system, entry)
    return row


def main() -> int:
    parser = options(__doc__)
    parser.add_argument("--quick", action="store_true", help="every ninth system")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="just these, in this order")
    parser.add_argument("--set", choices=SETS, help="just one kind")
    parser.add_argument("--seconds", type=float, default=60, help="for each; default: %(default)s")
    settings, named = parser.parse_args(), {entry["name"]: entry for entry in SYSTEMS}
    if set(settings.only or ()) - named.keys():
        parser.error(f"the systems are {', '.join(named)}")
    chosen = [named[name] for name in settings.only or named]
    chosen = [entry for entry in chosen if not settings.set or entry["kind"] in SETS[settings.set]]
    chosen = chosen[:: QUICK_STRIDE if settings.quick else 1]

    report, rows = Report("field", settings.out), {}
    folder = settings.out / f"field-{VERSION}-{settings.seconds:g}s"
    folder.mkdir(exist_ok=True)
    headings = "system,typical,lower,upper,outcome,set,both ends proved,d_L ≤,seconds"
    report.table(dict(zip(headings.split(","), ["", ".3g", "", "", "", "", "", "", ".0f"])))
    for entry in chosen:
        if not (path := folder / f"{entry['name']}.json").exists():
            path.write_text(json.dumps({"version": VERSION} | measured(entry, settings.seconds)))
        row = rows[entry["name"]] = json.loads(path.read_text()) | {"kind": entry["kind"]}
        first = [entry["name"], row.get("typical"), *row.get("ends", ["", ""]), row["outcome"]]
        proved = "yes" if row.get("proved") else "no"
        report.row(*first, row.get("set"), proved, row.get("d_L"), row.get("seconds"))
    for name, row in rows.items():
        if row["outcome"] in ("refused", "no bound"):
            print(f"\n{name}: {row['reason']}")
    check_soundness(report, {name: row for name, row in rows.items() if "upper" in row})
    score(report, list(rows.values()), whole=len(chosen) == len(SYSTEMS))
    return report.exit_code


def check_soundness(report: Report, rows: dict[str, Row]) -> None:
    def is_too_low(row: Row) -> bool:
        # On a stable cycle, an estimate of the exponent 0 may come out slightly positive.
        return row["upper"] != 0 and row["upper"] < (row["typical"] or -math.inf)

    faults = {
        "no bound lies below the typical value": is_too_low,
        "no report has a warning": lambda row: row["warnings"],
        "test trajectories stay in the region": lambda row: not row.get("stays", True),
        "spectra agree with SciPy's": lambda row: row.get("disagreement", 0) > AGREEMENT,
    }
    for words, is_faulty in faults.items():
        names = [name for name, row in rows.items() if is_faulty(row)]
        report.target(words + f" (not {', '.join(names)})" * bool(names), not names)


def score(report: Report, rows: list[Row], *, whole: bool) -> None:
    smooth = [row for row in rows if row["kind"] in SETS["polynomial"] | SETS["lifted"]]
    others = [[row for row in rows if row["kind"] in SETS[name]] for name in ("corners", "maps")]
    for name, part in zip(
        ("Smooth flows", "Flows with corners or jumps", "Maps"), [smooth, *others]
    ):
        if counts := Counter(row["outcome"] for row in part).most_common():
            print(f"\n{name}, {len(part)}: {', '.join(f'{n} {what}' for what, n in counts)}.")
    trapped = [row for row in smooth if row.get("set") == "trap"]
    tight = sum(row["closed"] for row in trapped)
    closed = [row for row in rows if row.get("closed")]
    proved = sum(row["proved"] for row in closed)
    targets = {
        f"{len(trapped)} smooth flows are trapped": len(trapped) >= LEAST_TRAPPED,
        f"M_1 is closed on the trap for {tight}": tight >= LEAST_CLOSED,
        f"{proved} of {len(closed)} closed gaps have both ends proved": (
            proved >= LEAST_PROVED * len(closed)
        ),
    }
    for words, met in targets.items():
        if whole:
            report.target(words, met)
        else:
            print(f"Of these, {words}.")


if __name__ == "__main__":
    sys.exit(main())
