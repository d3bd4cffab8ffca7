"""A bound at each point of a grid of parameters and options."""

import csv
import html
import io
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice, product
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from lyapcore.algebra.polynomials import Floats
from lyapcore.batch.jobs import Job, plain
from lyapcore.batch.running import Failure, run_jobs
from lyapcore.bounds.result import Bound, proviso
from lyapcore.checker.claim import DIGITS, ROUNDED
from lyapcore.checker.wording import legible
from lyapcore.errors import InputError
from lyapcore.model.system import System
from lyapcore.progress import Progress
from lyapcore.storage import write_atomically
from lyapcore.text import inert

CSV_VERSION = 1
MOST_POINTS = 100_000


@dataclass(frozen=True, repr=False)
class Point:
    """One point of a sweep. It has a bound or a failure, and the other is None."""

    _settings: dict[str, object]
    job: Job
    bound: Bound | None
    failure: Failure | None

    @property
    def settings(self) -> Mapping[str, Any]:
        """The values that set this point apart from the others."""
        return MappingProxyType(self._settings)

    @property
    def memory(self) -> int:
        """The estimate of its peak memory, in bytes."""
        return self.job.memory

    @property
    def value(self) -> float:
        """The upper bound; infinite if there is none, or if the task failed."""
        return self.bound.value if self.bound else math.inf

    @property
    def status(self) -> str:
        """The status of the bound, or "failed"."""
        return self.bound.status if self.bound else "failed"

    @property
    def scope(self) -> str:
        """The trajectories for which the bound holds; empty if there is none."""
        return self.bound.scope if self.bound else ""

    @property
    def note(self) -> str:
        """Why there is no certified bound, or a caution."""
        if self.bound and self.bound.constants_rounded:
            return f"It holds {ROUNDED}. {self.bound.reason}".strip()
        return self.failure.error if self.failure else self.bound.reason if self.bound else ""

    def __repr__(self) -> str:
        where = "".join(f"{name}={value}, " for name, value in self.settings.items())
        return f"<Point: {legible(where)}{self.bound or self.failure!r}>"


@dataclass(frozen=True, repr=False)
class Sweep(Sequence[Point]):
    """The points of a sweep. The last name in `over` varies fastest; `shape` is the grid's."""

    points: tuple[Point, ...]
    shape: tuple[int, ...] = field(kw_only=True)

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, index: Any) -> Any:
        return self.points[index]

    @property
    def values(self) -> Floats:
        """The upper bound at each point; infinite where there is none, or the task failed."""
        return np.array([point.value for point in self], dtype=float)

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """The table as CSV text, with bounds rounded upward. It is saved too, if given a path."""
        names, text = self._names(), io.StringIO()
        writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL)
        fixed = ["quantity", "upper_bound", "status", "scope", "note", "memory_bytes", "version"]
        writer.writerow([*map(inert, names), *fixed])
        for point in self:
            value = point.bound.rounded(DIGITS) if point.bound else "inf"
            words = point.status, point.scope, point.note
            given = [*(point.settings.get(name, "") for name in names), point.job.quantity]
            row = [*map(inert, given), value, *map(inert, words), point.memory, CSV_VERSION]
            writer.writerow(row)
        if path is not None:
            write_atomically(Path(path), text.getvalue().encode("utf-8"))
        return text.getvalue()

    def _names(self) -> list[str]:
        return list(dict.fromkeys(name for point in self for name in point.settings))

    def __repr__(self) -> str:
        statuses = [point.status for point in self]
        counts = "".join(f", {statuses.count(s)} {s}" for s in dict.fromkeys(statuses))
        scopes = proviso(point.bound for point in self)
        return f"<Sweep of {len(self)} point{'s' * (len(self) != 1)}{counts}{scopes}>"

    def _repr_html_(self) -> str:
        names, noted = self._names(), any(point.note for point in self)
        heads = [*map(legible, names), "quantity", "upper bound", "status", "holds for"]
        heads += ["memory (est.)"] + noted * ["note"]
        rows = [_html_row("th", heads)]
        for point in self:
            cells = [*(point.settings.get(name, "") for name in names), legible(point.job.quantity)]
            value = point.bound.text if point.bound else "inf"
            cells += [value, point.status, point.scope, f"{point.memory / 1e9:.1f} GB"]
            cells += noted * [point.note]
            rows.append(_html_row("td", cells))
        return (
            f'<table class="tex2jax_ignore mathjax_ignore"><thead>{rows[0]}</thead>'
            f"<tbody>{''.join(rows[1:])}</tbody></table>"
        )


def sweep(
    system: System | Iterable[Job],
    quantity: str | None = None,
    over: Mapping[str, Iterable[Any]] | None = None,
    *,
    executor: Any = None,
    results: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Sweep:
    """Bound a quantity at each point of a grid, or run a list of jobs. One failure stops nothing.

    Args:
        system: An ODE or a Map; or a list of jobs, and then no quantity, grid or options.
        quantity: "M_1", "M_2", ..., "d_L", or an average such as "mean(z^2)".
        over: The values of each parameter or option that varies, such as
            {"rho": [20, 28], "degree": [2, 4]}. Every combination is a point.
        executor: None to work in this process, a concurrent.futures executor, a Dask client, or
            the address of a Dask scheduler.
        results: A folder in which each result is saved as it arrives, and from which a later
            sweep resumes.
        progress: Is called with a line of text as the work goes on.
        options: Those of the quantity's own function, such as bound_dimension, for all points.
            With `around`, a point, each bound is for a set around the attractor that it goes to.
            Cells are tried first, unless an option other than `digits` chooses a program.

    >>> well = lc.ODE("x' = a x - x^3", {"a": 1})
    >>> table = lc.sweep(well, "M_1", {"a": [1, 2, 3]})
    >>> table.values.round(3)
    array([1., 2., 3.])
    >>> text = table.to_csv("well.csv")
    """
    if isinstance(system, System):
        axes = _axes(over)
        settings = [dict(zip(axes, values)) for values in product(*axes.values())]
        base = Job(system, quantity, options)  # type: ignore[arg-type]
        jobs, shape = [_varied(base, point) for point in settings], tuple(map(len, axes.values()))
    else:
        jobs = list(system) if isinstance(system, Iterable) else [system]
        if not all(isinstance(job, Job) for job in jobs):
            raise InputError(f"A sweep needs a Map, an ODE or a list of Jobs, not {system!r:.60}.")
        if quantity is not None or over is not None or options:
            raise InputError("Each Job has its own quantity and options; give sweep no others.")
        settings, shape = _differences(jobs), (len(jobs),)
    outcomes = run_jobs(jobs, executor=executor, results=results, progress=progress)
    points = (
        Point(where, job, got, None) if isinstance(got, Bound) else Point(where, job, None, got)
        for where, job, got in zip(settings, jobs, outcomes)
    )
    return Sweep(tuple(points), shape=shape)


def _axes(over: Any) -> dict[str, list[Any]]:
    if not isinstance(over, Mapping) or not over or not all(isinstance(n, str) for n in over):
        raise InputError(f"over must map names to values, like {{'rho': [20, 28]}}, not {over!r}.")
    axes = {}
    for name, values in over.items():
        listed = np.iterable(values) and not isinstance(values, str | bytes | Mapping)
        axes[name] = [plain(value) for value in islice(values, MOST_POINTS + 1)] if listed else []
        if not axes[name]:
            raise InputError(f"over[{name!r}] must list one value or more, not {values!r:.60}.")
    if math.prod(map(len, axes.values())) > MOST_POINTS:
        raise InputError(f"The grid has over {MOST_POINTS:,} points. Sweep it in parts.")
    return axes


def _varied(base: Job, settings: Mapping[str, Any]) -> Job:
    """The job at one point. A prefix resolves a name that is both a parameter and an option."""
    parameters, options, known = {}, dict(base.options), base.option_names
    for written, value in settings.items():
        kind, _, name = written.rpartition(".")
        if not kind and name in known and name in base.system.parameters:
            raise InputError(
                f"{name!r} is both a parameter of the system and an option of the bound. "
                f"Write 'parameters.{name}' or 'options.{name}'."
            )
        if kind == "options" or (not kind and name in known):
            if name in options:
                raise InputError(f"{name!r} is both fixed and swept. Give it in one place.")
            options[name] = value
        else:
            parameters[written.removeprefix("parameters.")] = value
    try:
        system = base.system.with_parameters(**parameters) if parameters else base.system
    except InputError as error:
        misnamed = not parameters.keys() <= base.system.parameters.keys()
        hint = f" The options are: {', '.join(known)}." if misnamed else ""
        raise InputError(f"At {dict(settings)}: {error}{hint}") from None
    return Job(system, base.quantity, options)


def _differences(jobs: Sequence[Job]) -> list[dict[str, object]]:
    """For each job, those of its system's name, parameters and options that not all share."""
    rows = []
    for job in jobs:
        row: dict[str, object] = {"system": job.system.name or ", ".join(job.system.variables)}
        taken = {"system", *job.option_names}
        for name, value in job.system.parameters.items():
            row[f"parameters.{name}" if name in taken else name] = value
        rows.append(row | dict(job.options))
    first = rows[0] if rows else {}
    shared = {n for n, value in first.items() if all(n in r and r[n] == value for r in rows)}
    return [{name: value for name, value in row.items() if name not in shared} for row in rows]


def _html_row(tag: str, cells: Iterable[Any]) -> str:
    return f"<tr>{''.join(f'<{tag}>{html.escape(str(cell))}</{tag}>' for cell in cells)}</tr>"
