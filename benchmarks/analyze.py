"""Enclose M_1, M_2 and d_L of the Lorenz system to five digits, in five disguises.

Run `python benchmarks/analyze.py` on an idle machine. Each case has a fresh process, so its time
includes imports. The exit status is 1 if a case misses the digits, the exact values or the limit.
"""

import json
import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path

DIGITS, LIMIT = 5, 60

CASES = {
    "as usual": {"x": "10(y - x)", "y": "x(28 - z) - y", "z": "x*y - 8/3*z"},
    "x in units 1000 times larger": {
        "x": "10(y/1000 - x)",
        "y": "1000x(28 - z) - y",
        "z": "1000x*y - 8/3*z",
    },
    "time 100 times faster": {
        "x": "1000(y - x)",
        "y": "100(x(28 - z) - y)",
        "z": "100(x*y - 8/3*z)",
    },
    "origin moved": {
        "x": "10((y + 7) - (x - 100))",
        "y": "(x - 100)(28 - (z - 1000)) - (y + 7)",
        "z": "(x - 100)(y + 7) - 8/3*(z - 1000)",
    },
    "renamed and reordered": {"S": "E*I - 8/3*S", "I": "E(28 - S) - I", "E": "10(I - E)"},
}
SPEEDS = {"time 100 times faster": 100}


def exact(speed: float) -> list[float]:
    """M_1, M_2 and d_L, all attained at the origin of the usual coordinates."""
    first = (math.sqrt(1201) - 11) / 2
    second = first - 8 / 3
    return [speed * first, speed * second, 2 + second / (second + 41 / 3)]


def measure(equations: dict[str, str]) -> tuple[float, list[dict]]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "system.toml"
        lines = ["[equations]", *(f'{x} = "{f}"' for x, f in equations.items())]
        path.write_text("\n".join(lines), encoding="utf-8")
        command = [sys.executable, "-m", "lyapcore", "analyze", str(path), "--json"]
        command += [f"--digits={DIGITS}", f"--time-limit={LIMIT}"]
        start = time.perf_counter()
        report = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    enclosures = [report["sums"]["1"], report["sums"]["2"], report["dimension"]]
    return time.perf_counter() - start, enclosures


def main() -> int:
    print("| Case | Seconds | Relative to the first | Widest relative gap | Passed |")
    print("|---|--:|--:|--:|---|")
    times, status = [], 0
    for name, equations in CASES.items():
        seconds, enclosures = measure(equations)
        times.append(seconds)
        passed, widest = seconds <= LIMIT, math.inf
        if all(e["closed"] for e in enclosures):
            pairs = list(zip(enclosures, exact(SPEEDS.get(name, 1))))
            widest = max((e["upper"] - e["lower"]) / value for e, value in pairs)
            passed &= all(e["lower"] * (1 - 1e-12) <= value <= e["upper"] for e, value in pairs)
        passed &= widest <= 10.0**-DIGITS
        status |= not passed
        cells = f"{seconds:.1f} | {seconds / times[0]:.2f} | {widest:.0e}"
        print(f"| {name} | {cells} | {'yes' if passed else 'NO'} |", flush=True)
    return status


if __name__ == "__main__":
    sys.exit(main())
