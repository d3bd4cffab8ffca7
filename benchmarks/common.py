"""What the benchmarks share: named cases, measurement in a fresh process, and the report."""

import argparse
import json
import multiprocessing
import platform
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import psutil
import scipy.linalg  # noqa: F401  (loads BLAS, so that its threads can be counted)
from threadpoolctl import threadpool_info

import lyapcore as lc
from lyapcore.algebra.polynomials import rational
from lyapcore.bounds import sphere
from lyapcore.bounds.request import Request
from lyapcore.bounds.result import M
from lyapcore.bounds.settings import Settings
from lyapcore.bounds.shifted import Shifted
from lyapcore.regions.absorbing import prove_box
from lyapcore.sdp import SDP, presolve
from lyapcore.sdp.machine import memory_available

VERSION = 1
SAMPLING_SECONDS = 0.02
WARM_UP_SECONDS = 900


@dataclass(frozen=True)
class Case:
    """A bound on M_k, written SYSTEM:K:DEGREE or SYSTEM:K:DEGREE:TANGENT_DEGREE.

    SYSTEM is a name in lyapcore.systems, or lorenz96_N for that model with N variables.
    """

    name: str
    k: int
    degree: int
    tangent_degree: int = 2

    @property
    def system(self) -> lc.ODE:
        if not self.name.startswith("lorenz96_"):
            return getattr(lc.systems, self.name)()
        n = int(self.name.removeprefix("lorenz96_"))
        x = [f"x{i + 1}" for i in range(n)]
        return lc.ODE(
            {x[i]: f"({x[(i + 1) % n]} - {x[i - 2]})*{x[i - 1]} - {x[i]} + 8" for i in range(n)}
        )

    @property
    def options(self) -> dict[str, Any]:
        return {"degree": self.degree, "tangent_degree": self.tangent_degree}

    def sdp(self) -> SDP:
        """The largest SDP of the sphere method, presolved."""
        return presolve(sdps_of(self.system, self.k, **self.options)[0], faces=False).sdp

    def __str__(self) -> str:
        return f"{self.name} k={self.k} ({self.degree},{self.tangent_degree})"


def read_case(text: str) -> Case:
    name, *numbers = text.split(":")
    try:
        case = Case(name, *map(int, numbers))
        if 1 <= case.k <= case.system.dimension and min(case.options.values()) >= 0:
            return case
    except (TypeError, ValueError, AttributeError, IndexError):
        pass
    raise argparse.ArgumentTypeError(
        f"{text!r} is not SYSTEM:K:DEGREE[:TANGENT_DEGREE], such as triaxial:1:4:2. The systems "
        f"are {', '.join(lc.systems.__all__)} and lorenz96_N."
    )


def options(description: str | None, cases: str = "") -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--out", type=Path, default=Path("results/benchmarks"), help="default: %(default)s"
    )
    if cases:
        default = [read_case(text) for text in cases.split()]
        words = f"each SYSTEM:K:DEGREE[:TANGENT_DEGREE]; default: {cases}"
        parser.add_argument("--cases", nargs="+", type=read_case, default=default, help=words)
    return parser


WARM_UP = Case("lorenz", 1, 2, 2)
"""Solved first, so that no timing includes the loading of compiled code."""


class Report:
    """Prints Markdown, and appends each row and verdict to NAME.jsonl as it arrives."""

    def __init__(self, name: str, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._path, self._missed = folder / f"{name}.jsonl", False
        self._run = datetime.now(UTC).isoformat(timespec="seconds")
        self._columns: dict[str, str] = {}
        machine = (
            f"{platform.system()} {platform.machine()}, {psutil.cpu_count()} cores, "
            f"{blas_threads()} BLAS threads, {psutil.virtual_memory().total / 1e9:.0f} GB, "
            f"Python {platform.python_version()}, lyapcore {lc.__version__}"
        )
        self._save({"machine": machine})
        print(machine, flush=True)

    def table(self, columns: dict[str, str]) -> None:
        """Begin a table. Each heading comes with the format of its numbers."""
        self._columns = columns
        print(f"\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}", flush=True)

    def row(self, *values: Any) -> None:
        self._save(dict(zip(self._columns, values, strict=True)))
        cells = [
            format(value, spec) if isinstance(value, int | float) else str(value or "")
            for value, spec in zip(values, self._columns.values())
        ]
        print(f"| {' | '.join(cells)} |", flush=True)

    def target(self, words: str, met: bool) -> None:
        self._missed |= not met
        self._save({"target": words, "met": bool(met)})
        print(f"\n{'Met' if met else '**Missed**'}: {words}.", flush=True)

    @property
    def exit_code(self) -> int:
        return int(self._missed)

    def _save(self, record: dict[str, Any]) -> None:
        with self._path.open("a", encoding="utf-8") as file:
            print(
                json.dumps({"version": VERSION, "run": self._run} | record, default=str), file=file
            )


def blas_threads() -> int:
    return min((i["num_threads"] for i in threadpool_info() if i["user_api"] == "blas"), default=1)


@dataclass(frozen=True)
class Run:
    """What a measurement returned, or else the `trouble` that ended it.

    If it was stopped for time, `outlasted` is the cap. `memory` is the process's peak, in GB.
    """

    memory: float
    values: dict[str, Any] = field(default_factory=dict)
    trouble: str = ""
    outlasted: float | None = None


def measure(
    function: Callable[..., dict[str, Any]],
    *arguments: Any,
    seconds: float = float("inf"),
    memory: float | None = None,
) -> Run:
    """Call function(start, *arguments) in a fresh process, within so many seconds and bytes.

    The function calls start() when it has warmed up. The clock and the peak count from there.
    """
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    child = context.Process(target=_serve, args=(theirs, function, arguments))
    memory, peak, warm = memory or 0.9 * memory_available(), 0, False
    child.start()
    theirs.close()
    deadline = time.monotonic() + WARM_UP_SECONDS
    try:
        while True:
            with suppress(psutil.Error):
                peak = max(peak, psutil.Process(child.pid).memory_info().rss)
            if peak > memory:
                return Run(peak / 1e9, trouble=f"stopped at {memory / 1e9:.1f} GB")
            if ours.poll(SAMPLING_SECONDS):
                kind, content = ours.recv()
                if kind != "start":
                    return Run(peak / 1e9, **{kind: content})
                deadline, peak, warm = time.monotonic() + seconds, 0, True
            elif time.monotonic() > deadline and warm:
                return Run(peak / 1e9, trouble=f"stopped at {seconds:.1f} s", outlasted=seconds)
            elif time.monotonic() > deadline:
                return Run(peak / 1e9, trouble="stopped in its warm-up")
    except EOFError:
        return Run(peak / 1e9, trouble="its process died")
    finally:
        child.kill()
        child.join()


def _serve(pipe: Connection, function: Callable[..., Any], arguments: Sequence[Any]) -> None:
    try:
        values = function(lambda: pipe.send(("start", None)), *arguments)
        time.sleep(2 * SAMPLING_SECONDS)  # so that even the shortest run is sampled
        pipe.send(("values", values))
    except Exception as error:
        pipe.send(("trouble", f"{type(error).__name__}: {error}"))


def sdps_of(system: lc.ODE, k: int = 1, *, B: float = 0, **options: Any) -> list[SDP]:
    """The SDP for each piece of Df^[k] that needs one, largest first. A shifted SDP tests B."""
    settings = Settings(**options)
    request = Request(prove_box(system, settings.absorb), M(k), settings)
    bundles = [bundle for bundle in request.bundles(k) if bundle.constant_rate is None]
    request.ready(bundles)
    if settings.method == "sphere":
        posed = [sphere.exponent_sum(bundle, settings) for bundle in bundles]
    else:
        posed = [Shifted(bundle, settings).exponent_sum(rational(B)) for bundle in bundles]
    return sorted((p.program.sdp(p.objective) for p in posed), key=lambda sdp: -sdp.rows)
