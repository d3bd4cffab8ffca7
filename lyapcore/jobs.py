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

import lyapcore
from lyapcore.bounds.cost import cost_of
from lyapcore.bounds.result import Bound, Status
from lyapcore.bounds.settings import Progress, Settings, whole
from lyapcore.bounds.stage import Stage
from lyapcore.bounds.tangent import augment, pieces
from lyapcore.certificates.claim import Claim, describe, spell
from lyapcore.certificates.file import Certificate
from lyapcore.dynamics.equilibria import equilibria
from lyapcore.dynamics.ode import ODE
from lyapcore.errors import CertificateError, InputError, LyapcoreError
from lyapcore.storage import write_atomically

VERSION = 1
OVERHEAD = 300 * 10**6
"""Bytes that any job takes: the libraries, the compiled kernels and the proof of a box."""
_SAVED = ("quantity", "status", "method", "degree", "tangent_degree", "scope", "reason", "solves")


@dataclass(frozen=True)
class Job:
    """A bound on "M_1", "M_2", ..., "d_L" or "mean(...)", with the options of its function."""

    system: ODE
    quantity: str
    options: Mapping[str, Any] = field(default_factory=dict)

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
        quantity = self.quantity
        if quantity.startswith("mean("):
            observable = self.system.polynomial(quantity[5:-1])
            quantity = f"mean({spell(observable, self.system.variables)})"
        ours = (quantity, *_stated(self.system), self.system.dimension)
        return ours == (claim.quantity, claim.equations, claim.domain, claim.tangent_dimension)

    def _solver_memory(self) -> int:
        function, arguments = self._call()
        names = ("method", "degree", "tangent_degree", "total_degree", "solver", "split", "restrict")
        options = {name: value for name, value in self.options.items() if name in names}
        if function is lyapcore.bound_exponent_sum:
            return lyapcore.estimate_cost(self.system, *arguments, **options).memory
        settings, stage = Settings(**options), Stage.guess(self.system)
        if function is lyapcore.bound_average:
            reach = max(int(self.system.polynomial(*arguments).total_degree()), 0)
            return cost_of([augment(stage, [])], replace(settings, tangent_degree=0), reach).memory
        # The whole part of d_L is not known beforehand, so allow for the dearest that is possible.
        n, given = self.system.dimension, self.options.get("k")
        least = max((math.floor(e.dimension) for e in equilibria(self.system)), default=0)
        wholes = range(min(least, n - 1), n) if given is None else [whole("k", given, 0, n - 1)]
        parts = {j: pieces(stage, j, settings.split) for k in wholes for j in (k, k + 1) if j}
        factors = [[piece] for part in parts.values() for piece in part]
        if self.options.get("combined", True):
            factors += [[a, b] for k in wholes if k for a in parts[k] for b in parts[k + 1]]
        return cost_of([augment(stage, chosen) for chosen in factors], settings).memory

    def _call(self) -> tuple[Callable[..., Bound], tuple[Any, ...]]:
        function: Callable[..., Bound]
        arguments: tuple[Any, ...]
        if self.quantity == "d_L":
            function, arguments = lyapcore.bound_dimension, ()
        elif found := re.fullmatch(r"M_([0-9]{1,3})", str(self.quantity)):
            function, arguments = lyapcore.bound_exponent_sum, (int(found[1]),)
        elif found := re.fullmatch(r"mean\((.+)\)", str(self.quantity)):
            function, arguments = lyapcore.bound_average, (found[1],)
        else:
            raise InputError(
                f"The quantity must be like 'M_1', 'd_L' or 'mean(z^2)', not {self.quantity!r}."
            )
        known = list(inspect.signature(function).parameters)[1 + len(arguments) :]
        known = [name for name in known if name not in ("progress", "checkpoint")]
        if unknown := sorted(set(self.options) - set(known)):
            raise InputError(f"Unknown option {unknown[0]!r}; the options are {', '.join(known)}.")
        return function, arguments


class Store:
    """A folder with a result for each finished job. Several processes may share it.

    KEY.json holds the result and names its certificate, which is written first. Both appear
    atomically, so a killed run leaves only whole results.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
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
            if record["version"] == VERSION:
                return self._restore(job, record)
        except (OSError, ValueError, LookupError, TypeError, CertificateError):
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
        if bound.status is not Status.CERTIFIED:
            return bound
        certificate = Certificate.load(self.folder / f"{record['certificate']}.cert")
        claim = certificate.claim
        proved = replace(bound, value=claim.value, scope=claim.scope, certificate=certificate)
        return proved if job.is_about(claim) else None


def _stated(system: ODE) -> tuple[tuple[str, ...], tuple[str, ...]]:
    return describe(system.variables, system.field, system.inequalities, system.equalities)
