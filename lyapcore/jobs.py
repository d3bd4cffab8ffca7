"""Requests for bounds as values, and a folder that keeps their results."""

from __future__ import annotations

import hashlib
import inspect
import json
import math
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import lyapcore
from lyapcore.bounds.result import Bound, Status
from lyapcore.bounds.settings import Progress
from lyapcore.certificates.claim import Claim, describe, spell
from lyapcore.certificates.file import Certificate
from lyapcore.dynamics.ode import ODE
from lyapcore.errors import CertificateError, InputError
from lyapcore.storage import write_atomically

VERSION = 1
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
        options = {name: value for name, value in call.arguments.items() if name != "system"}
        system = (*_stated(self.system), self.system.dimension, self.system.symmetries)
        text = json.dumps([lyapcore.__version__, self.quantity, system, options], default=str)
        return hashlib.sha256(text.encode()).hexdigest()[:32]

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

    def get(self, job: Job, *, progress: Progress | None = None) -> Bound:
        """The saved result; or else solve the job, with checkpoints, and save it."""
        if (bound := self.load(job)) is None:
            self.folder.mkdir(parents=True, exist_ok=True)
            bound = job.run(progress=progress, checkpoint=self.folder / f"{job.key}.npz")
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
