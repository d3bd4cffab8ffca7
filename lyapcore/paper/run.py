"""Filling a table: solve the cells that the profile includes, and check the stored ones."""

import io
import os
from collections.abc import Sequence
from contextlib import closing
from dataclasses import KW_ONLY, dataclass
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import lyapcore.resources as resources
from lyapcore.batch.jobs import OVERHEAD
from lyapcore.batch.pools import EVERY_CORE, Task
from lyapcore.batch.running import Failure, run_jobs, run_tasks
from lyapcore.batch.store import Store
from lyapcore.bounds.result import Bound, Status
from lyapcore.errors import CertificateError, InputError
from lyapcore.paper import PROFILES
from lyapcore.paper.cells import Cell, Plan, claim_for
from lyapcore.paper.entries import Entry, row_label
from lyapcore.paper.printed import Place
from lyapcore.paper.programs import checks
from lyapcore.paper.table import Table
from lyapcore.progress import Progress, status_line
from lyapcore.proofs.certificate import Certificate
from lyapcore.storage import prepare_folder, write_atomically
from lyapcore.text import finite

CHECK_MEMORY, CHECK_SECONDS = 200, 5e-6
"""What the check of a certificate takes for each byte of its file, in the units of a Job."""

Entries = dict[Place, Entry]


@dataclass(frozen=True)
class Run:
    """How much to solve, where to solve it, and where to keep the results.

    The cells of a table share this machine's cores and memory. A scheduler takes over the solves.

    Attributes:
        profile: "brief", "quick" or "full".
        out: The folder for tables, figures and finished cells. With None, nothing is written.
        scheduler: The address of a Dask scheduler, or any executor that `lc.sweep` takes.
        progress: Whether to show, on standard error, how much is left.
    """

    profile: str = "quick"
    _: KW_ONLY
    out: str | os.PathLike[str] | None = None
    scheduler: Any = None
    progress: bool = False

    def __post_init__(self) -> None:
        if self.profile not in PROFILES:
            raise InputError(f"profile must be one of {', '.join(PROFILES)}, not {self.profile!r}.")
        if not isinstance(self.out, str | os.PathLike | None):
            raise InputError(f"out must be a folder's name, such as 'results', not {self.out!r}.")

    def table(self, plan: Plan) -> Table:
        """Fill a table, and write its files. A cell that fails does not stop the others.

        >>> from lyapcore.paper.cells import duffing_plan
        >>> from lyapcore.paper.run import Run
        >>> duffing = lc.systems.duffing()
        >>> orbits = lc.orbits_near(duffing, [-0.15, 0.015, 0, 1], periods=1)
        >>> degrees = {"sphere_degrees": [[4, 0]], "shifted_degrees": []}
        >>> table = Run("brief").table(duffing_plan(duffing, orbits, absorb=False, **degrees))
        >>> table.failures
        ()
        """
        store = Store(Path(self.out) / "cells") if self.out else None
        tasks, entries = self._divide(plan, store)
        unfinished = {places: task.seconds for places, task in tasks.items()}
        work = sum(unfinished.values()) or 1
        cells = {cell.place: cell for cell in plan.cells}
        with status_line(self.progress) as show:

            def report(detail: str = "") -> None:
                left = f"{len(cells) - len(entries)} of {len(cells)} cells left"
                show(f"{plan.name}, {left} ({sum(unfinished.values()) / work:.0%} of work)", detail)

            report()
            with closing(run_tasks(tasks, EVERY_CORE, report)) as stream:
                for places, found in stream:
                    if isinstance(found, Failure):
                        source = "solved now" if self._solves(cells[places[0]]) else "checked"
                        found = {p: _entry_of(cells[p], found, source) for p in places}
                    entries |= found
                    del unfinished[places]
                    report()
            if waiting := [cell for cell in plan.cells if cell.place not in entries]:
                show(f"{plan.name}: {len(waiting)} cells go to the scheduler")
                entries |= self._on_cluster(waiting, store, partial(show, plan.name))
        table = Table(plan.name, plan.title, tuple(entries[cell.place] for cell in plan.cells))
        if self.out:
            table.save(self.out)
        return table

    def save_figure(self, figure: Figure, name: str) -> None:
        """Write NAME.png and NAME.pdf. They hold no date, so that equal figures are equal files.

        >>> from lyapcore.paper.run import Run
        >>> from matplotlib.figure import Figure
        >>> Run(out="results").save_figure(Figure(), "blank")
        """
        if self.out:
            for suffix, metadata in [("png", {}), ("pdf", {"CreationDate": None})]:
                figure.savefig(file := io.BytesIO(), format=suffix, metadata=metadata)
                write_atomically(Path(self.out) / f"{name}.{suffix}", file.getvalue())

    def _solves(self, cell: Cell) -> bool:
        return cell.profile in PROFILES[: PROFILES.index(self.profile) + 1]

    def _divide(
        self, plan: Plan, store: Store | None
    ) -> tuple[dict[tuple[Place, ...], Task], Entries]:
        """This machine's tasks, by the places that each fills, and the cells that are not run."""
        tasks, idle, sharing = dict[tuple[Place, ...], Task](), Entries(), dict[str, list[Cell]]()
        for cell in plan.cells:
            path = resources.certificates_folder() / cell.stored
            stored = cell.stored and path.exists()
            if self._solves(cell):
                sharing.setdefault(cell.job.key, []).append(cell)
            elif stored and checks(self.profile, cell.place):
                size = path.stat().st_size
                cost = OVERHEAD + CHECK_MEMORY * size, 1 + CHECK_SECONDS * size
                tasks[(cell.place,)] = Task(partial(_check, cell, path), *cost)
            else:
                note = f"Left to the {'quick' if stored else cell.profile} profile."
                idle[cell.place] = _entry(cell, "not run", note=note)
        for cells in sharing.values():
            job = cells[0].job
            if store and job not in store:
                prepare_folder(store.folder)
            if not self.scheduler or (store and job in store):
                call = partial(_resume_or_solve, cells, store, not self.scheduler)
                tasks[tuple(cell.place for cell in cells)] = Task(call, job.memory, job.seconds)
        return tasks, idle

    def _on_cluster(self, cells: list[Cell], store: Store | None, report: Progress) -> Entries:
        jobs = [cell.job for cell in cells]
        outcomes = run_jobs(
            jobs, executor=self.scheduler, results=store, progress=report, detailed=False
        )
        return {c.place: _entry_of(c, outcome, "solved now") for c, outcome in zip(cells, outcomes)}


def _resume_or_solve(
    cells: Sequence[Cell], store: Store | None, solve: bool, progress: Progress | None
) -> Entries:
    """The entries of cells that share a job; none if it is neither saved nor to be solved here."""
    job, report = cells[0].job, _labelled(cells[0], progress)
    report("starting")
    if store and (saved := store.load(job)):
        return {cell.place: _entry_of(cell, saved, "resumed") for cell in cells}
    if not solve:
        return {}
    bound = store.get(job, progress=report) if store else job.run(progress=report)
    return {cell.place: _entry_of(cell, bound, "solved now") for cell in cells}


def _check(cell: Cell, path: Path, progress: Progress | None) -> Entries:
    _labelled(cell, progress)("checking the stored certificate")
    try:
        value = claim_for(cell, Certificate.load(path)).value
    except CertificateError as error:
        note = f"The stored certificate {cell.stored} is rejected. {error}"
        return {cell.place: _entry(cell, "failed", source="checked", note=note)}
    return {cell.place: _entry(cell, "certified", value=value, source="checked", note=cell.note)}


def _labelled(cell: Cell, progress: Progress | None) -> Progress:
    label = f"{cell.quantity}, {row_label(*cell.place[:3])}"
    return lambda line: progress and progress(f"{label}: {line}")


def _entry_of(cell: Cell, outcome: Bound | Failure, source: str) -> Entry:
    if isinstance(outcome, Failure):
        return _entry(cell, "failed", source=source, note=outcome.error)
    value = cell.own(proof).claim.value if (proof := outcome.certificate) else finite(outcome.value)
    # Where no proof was sought, the status says all that there is to say.
    expected = outcome.status is Status.NUMERICAL and not cell.job.options.get("absorb", True)
    note = "" if expected else f"{cell.note} {outcome.reason}".strip()
    return _entry(cell, str(outcome.status), value=value, source=source, note=note)


def _entry(cell: Cell, status: str, **found: Any) -> Entry:
    return Entry(*cell.place, cell.attained, cell.printed, cell.target, status, **found)
