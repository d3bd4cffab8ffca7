"""Requests for bounds as values, and a folder that keeps their results."""

from __future__ import annotations

import hashlib
import inspect
import json
import math
import os
import re
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

import lyapcore
from lyapcore.bounds.forecast import average_memory, dimension_memory, estimate_cost
from lyapcore.bounds.result import Bound, Status
from lyapcore.bounds.settings import Progress, Settings
from lyapcore.certificates.claim import Claim, describe, spell
from lyapcore.certificates.file import Certificate
from lyapcore.checks import check_system
from lyapcore.dynamics.ode import ODE
from lyapcore.errors import InputError, LyapcoreError
from lyapcore.storage import write_atomically

VERSION = 1
OVERHEAD = 300 * 10**6
"""Bytes that any job takes: the libraries, the compiled kernels and the proof of a box."""
_SAVED = ("quantity", "status", "method", "degree", "tangent_degree", "scope", "reason", "solves")
_DAMAGE = OSError, ValueError, LookupError, TypeError, OverflowError, RecursionError, LyapcoreError


@dataclass(frozen=True)
class Job:
    """A bound on "M_1", "M_2", ..., "d_L" or "mean(...)", with the options of its function."""

    system: ODE
    quantity: str
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_system(self.system)
        if not isinstance(self.options, Mapping):
            raise InputError(f"options must be like {{'degree': 4}}, not {self.options!r:.60}.")
        object.__setattr__(self, "options", {name: plain(v) for name, v in self.options.items()})
        if unknown := [name for name in self.options if name not in self.option_names]:
            raise InputError(
                f"Unknown option {unknown[0]!r}; the options are {', '.join(self.option_names)}."
            )
        self._call()

    @property
    def option_names(self) -> list[str]:
        function, arguments = self._call()
        names = list(inspect.signature(function).parameters)[1 + len(arguments) :]
        return [name for name in names if name not in ("progress", "checkpoint")]

    @property
    def key(self) -> str:
        """A digest of the whole problem: equations, domain, symmetries, every option, release."""
        function, arguments = self._call()
        call = inspect.signature(function).bind(self.system, *arguments, **self.options)
        call.apply_defaults()
        given = list(call.arguments.items())[1:]
        options = {name: value for name, value in given if value not in (None, ())}
        system = (*_stated(self.system), self.system.dimension, self.system.symmetries)
        text = json.dumps([lyapcore.__version__, self.quantity, system, options], default=str)
        return hashlib.sha256(text.encode()).hexdigest()[:32]

    @cached_property
    def memory(self) -> int:
        """About how many bytes the job takes at its peak, counted without building anything."""
        try:
            return OVERHEAD + self._solver_memory()
        except LyapcoreError:  # Running the job reports the same error.
            return OVERHEAD

    def run(self, *, progress: Progress | None = None, checkpoint: Path | None = None) -> Bound:
        function, arguments = self._call()
        return function(
            self.system, *arguments, **self.options, progress=progress, checkpoint=checkpoint
        )

    def is_about(self, claim: Claim) -> bool:
        """Whether a checked claim concerns this quantity of this system."""
        ours = (self.spelling, *_stated(self.system), self.system.dimension)
        return ours == (claim.quantity, claim.equations, claim.domain, claim.tangent_dimension)

    @property
    def spelling(self) -> str:
        """The quantity as a bound or a claim names it."""
        if not self.quantity.startswith("mean("):
            return self.quantity
        observable = self.system.polynomial(self.quantity[5:-1])
        return f"mean({spell(observable, self.system.variables)})"

    def _solver_memory(self) -> int:
        function, arguments = self._call()
        names = inspect.signature(estimate_cost).parameters.keys() - {"k"}
        options = {name: value for name, value in self.options.items() if name in names}
        if function is lyapcore.bound_exponent_sum:
            return estimate_cost(self.system, *arguments, **options).memory
        if function is lyapcore.bound_average:
            return average_memory(self.system, arguments[0], Settings(**options))
        k, combined = self.options.get("k"), self.options.get("combined", True)
        return dimension_memory(self.system, k, combined, Settings(**options))

    def _call(self) -> tuple[Callable[..., Bound], tuple[Any, ...]]:
        quantity = self.quantity if isinstance(self.quantity, str) else ""
        if quantity == "d_L":
            return lyapcore.bound_dimension, ()
        if found := re.fullmatch(r"M_(0|[1-9][0-9]{0,2})", quantity):
            return lyapcore.bound_exponent_sum, (int(found[1]),)
        if found := re.fullmatch(r"mean\((.+)\)", quantity):
            return lyapcore.bound_average, (found[1],)
        raise InputError(
            f"The quantity must be like 'M_1', 'd_L' or 'mean(z^2)', not {self.quantity!r:.60}."
        )


class Store:
    """A folder with a result for each finished job. Several processes may share it.

    KEY.json holds the result and names its certificate, which is written first. Both appear
    atomically, so a killed run leaves only whole results.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise InputError(f"Results are kept in a folder; give its path, not {folder!r:.60}.")
        self.folder = Path(folder)

    def prepare(self) -> None:
        """Make the folder and try it, so that no long solve ends in a place that is read-only."""
        probe = self.folder / f".{uuid.uuid4().hex}.part"
        write_atomically(probe, b"")
        probe.unlink()

    def get(self, job: Job, *, progress: Progress | None = None) -> Bound:
        """The saved result; or else solve the job, with checkpoints, and save it."""
        if bound := self.load(job):
            return bound
        self.prepare()
        checkpoint = self.folder / f"{job.key}.npz"
        try:
            bound = job.run(progress=progress, checkpoint=checkpoint)
        except InputError as error:
            if checkpoint.name not in str(error):
                raise
            # The checkpoint is damaged, or another run has finished and has just removed it.
            self._drop_checkpoints(job)
            bound = self.load(job) or job.run(progress=progress, checkpoint=checkpoint)
        self.save(job, bound)
        return bound

    def save(self, job: Job, bound: Bound) -> None:
        record = {"version": VERSION} | {name: getattr(bound, name) for name in _SAVED}
        record["value"] = bound.value if math.isfinite(bound.value) else None
        record["certificate"] = None
        if bound.certificate:
            record["certificate"] = hashlib.sha256(bound.certificate.content).hexdigest()[:32]
            bound.certificate.save(self.folder / f"{record['certificate']}.cert")
        write_atomically(self.folder / f"{job.key}.json", json.dumps(record, indent=1).encode())
        self._drop_checkpoints(job)

    def load(self, job: Job) -> Bound | None:
        """The saved result, or None if it is missing or damaged. A certificate is checked again."""
        path = self.folder / f"{job.key}.json"
        try:
            record = json.loads(path.read_bytes())
            if not record["version"] > VERSION:
                return self._restore(job, record) if record["version"] == VERSION else None
        except _DAMAGE:
            return None
        raise InputError(
            f"{path} has format version {record['version']!r}, and this release reads version "
            f"{VERSION}. Upgrade lyapcore, or use another folder."
        )

    def _drop_checkpoints(self, job: Job) -> None:
        for path in self.folder.glob(f"{job.key}.npz*"):
            with suppress(OSError):
                path.unlink()

    def _restore(self, job: Job, record: dict[str, Any]) -> Bound | None:
        value = math.inf if record["value"] is None else float(record["value"])
        saved = {name: record[name] for name in _SAVED} | {"status": Status(record["status"])}
        bound = Bound(value=value, **saved)
        if bound.quantity != job.spelling:
            return None
        if bound.status is Status.NO_BOUND:
            return bound if value == math.inf else None
        if bound.status is Status.NUMERICAL:
            # Nothing can check such a value, so only a job that went without a proof accepts it.
            provable = job.options.get("certify", True) and job.options.get("absorb", True)
            return bound if math.isfinite(value) and not provable else None
        if not re.fullmatch("[0-9a-f]{32}", record["certificate"]):
            return None
        certificate = Certificate.load(self.folder / f"{record['certificate']}.cert")
        claim = certificate.claim
        proved = replace(bound, value=claim.value, scope=claim.scope, certificate=certificate)
        return proved if job.is_about(claim) else None


def plain(value: Any) -> Any:
    """A NumPy number as the Python number that it equals; anything else as it is."""
    return value.item() if isinstance(value, np.generic) else value


def _stated(system: ODE) -> tuple[tuple[str, ...], tuple[str, ...]]:
    return describe(system.variables, system.field, system.inequalities, system.equalities)
