"""Filling a table: solve the cells that the profile includes, and check the stored ones."""

import io
import os
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import lyapcore.resources as resources
from lyapcore.batch.running import Failure, run_jobs
from lyapcore.batch.store import Store
from lyapcore.bounds.result import Bound, Status
from lyapcore.errors import CertificateError, InputError
from lyapcore.paper import PROFILES
from lyapcore.paper.cells import Cell, Plan, claim_for
from lyapcore.paper.entries import Entry, row_label
from lyapcore.paper.printed import Place
from lyapcore.paper.programs import checks
from lyapcore.paper.table import Table
from lyapcore.progress import status_line
from lyapcore.proofs.certificate import Certificate
from lyapcore.storage import write_atomically
from lyapcore.text import finite


@dataclass(frozen=True)
class Run:
    """How much to solve, where to solve it, and where to keep the results.

    Attributes:
        profile: "brief", "quick" or "full".
        out: The folder for tables, figures and finished cells. With None, nothing is written.
        scheduler: The address of a Dask scheduler, or any executor that `lc.sweep` takes.
        progress: Whether to show a line of progress on standard error.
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
        """Fill a table, and write its files. A cell that fails does not stop the others."""
        store = Store(Path(self.out) / "cells") if self.out else None
        included = PROFILES[: PROFILES.index(self.profile) + 1]
        entries: dict[Place, Entry] = {}
        with status_line(self.progress) as show:
            for i, cell in enumerate(plan.cells, start=1):
                label = f"{cell.quantity}, {row_label(*cell.place[:3])}"
                report = partial(show, f"{plan.name}, cell {i} of {len(plan.cells)}, {label}")
                if cell.profile not in included:
                    entries[cell.place] = self._without_solving(cell, report)
                    continue
                report("starting")
                if store and (saved := store.load(cell.job)):
                    entries[cell.place] = _entry_of(cell, saved, "resumed")
                elif not self.scheduler:
                    entries |= self._solve([cell], store, report)
            # A cluster gets its cells all at once.
            if waiting := [cell for cell in plan.cells if cell.place not in entries]:
                show(f"{plan.name}: {len(waiting)} cells go to the scheduler")
                entries |= self._solve(waiting, store, partial(show, plan.name))
        table = Table(plan.name, plan.title, tuple(entries[cell.place] for cell in plan.cells))
        if self.out:
            table.save(self.out)
        return table

    def save_figure(self, figure: Figure, name: str) -> None:
        """Write NAME.png and NAME.pdf. They hold no date, so that equal figures are equal files."""
        if self.out:
            for suffix, metadata in [("png", {}), ("pdf", {"CreationDate": None})]:
                figure.savefig(file := io.BytesIO(), format=suffix, metadata=metadata)
                write_atomically(Path(self.out) / f"{name}.{suffix}", file.getvalue())

    def _solve(
        self, cells: list[Cell], store: Store | None, report: Callable[[str], None]
    ) -> dict[Place, Entry]:
        jobs = [cell.job for cell in cells]
        outcomes = run_jobs(
            jobs, executor=self.scheduler or None, results=store, progress=report, detailed=False
        )
        return {c.place: _entry_of(c, outcome, "solved now") for c, outcome in zip(cells, outcomes)}

    def _without_solving(self, cell: Cell, report: Callable[[str], None]) -> Entry:
        path = resources.certificates_folder() / cell.stored
        stored = self.profile != "full" and cell.stored and path.exists()
        if stored and checks(self.profile, cell.place):
            report("checking the stored certificate")
            try:
                claim = claim_for(cell, Certificate.load(path))
            except CertificateError as error:
                note = f"The stored certificate {cell.stored} is rejected. {error}"
                return _entry(cell, "failed", source="checked", note=note)
            return _entry(cell, "certified", value=claim.value, source="checked", note=cell.note)
        if stored:
            return _entry(cell, "not run", note="Left to the quick profile.")
        return _entry(cell, "not run", note=f"Left to the {cell.profile} profile.")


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
