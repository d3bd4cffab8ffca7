"""A folder that keeps the results of jobs."""

import hashlib
import json
import math
import os
import re
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from lyapcore.batch.jobs import Job
from lyapcore.bounds.neutral import why_withheld
from lyapcore.bounds.result import DIMENSION, Bound, Status
from lyapcore.checker.decoding import number
from lyapcore.errors import CheckpointError, InputError, LyapcoreError, WriteError
from lyapcore.progress import Progress
from lyapcore.proofs.certificate import Certificate
from lyapcore.storage import write_atomically
from lyapcore.text import finite

VERSION = 1
_SAVED = ("quantity", "status", "method", "degree", "tangent_degree", "scope", "reason", "solves")
_DAMAGE = OSError, ValueError, LookupError, TypeError, OverflowError, RecursionError, LyapcoreError
_STALLED_IN_FIRST_RELEASE = (
    "The solver stalled, so these degrees may allow a lower bound.",
    "The solver stalled before it converged, so its value cannot be trusted.",
)
"""Its records have no field "stalled", and show a stall only by these sentences."""


class Store:
    """A folder with a result for each finished job. Several processes may share it.

    KEY.json holds the result and names its certificate, which is written first. Both appear
    atomically, so a killed run leaves only whole results. A stalled result is not final, and is
    neither saved nor loaded.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise InputError(f"Results are kept in a folder; give its path, not {folder!r:.60}.")
        self.folder = Path(folder)

    def __contains__(self, job: Job) -> bool:
        """Whether the job has a record, which `load` may yet reject."""
        return (self.folder / f"{job.stem}.json").exists()

    def get(self, job: Job, *, progress: Progress | None = None) -> Bound:
        """The saved result; or else solve the job, with checkpoints, and save it."""
        if bound := self.load(job):
            return bound
        try:
            bound = self._solve(job, progress)
        except WriteError:  # A disk that takes no checkpoint need not cost the result.
            bound = job.run(progress=progress)
        self.save(job, bound)
        return bound

    def save(self, job: Job, bound: Bound) -> None:
        """A failure is only a warning, since the caller still has the result."""
        try:
            if not bound.stalled:
                self._write(job, bound)
        except WriteError as error:
            message = f"A result for {job.quantity} is not saved, and will be solved again. {error}"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        else:
            self._drop_checkpoints(job)

    def load(self, job: Job) -> Bound | None:
        """The saved result, or None if it is missing or damaged. A certificate is checked again."""
        path = self.folder / f"{job.stem}.json"
        # Before there were cells, a job that now tries them saved its result under its bare key.
        inherits = job.stem != job.key and not path.exists()
        path = path.with_stem(job.key) if inherits else path
        try:
            record = json.loads(path.read_bytes())
            if not record["version"] > VERSION:
                usable = record["version"] == VERSION and (not inherits or _is_old(record))
                return self._restore(job, record) if usable else None
        except _DAMAGE:
            return None
        raise InputError(
            f"{path} has format version {record['version']!r}, and this release reads version "
            f"{VERSION}. Upgrade lyapcore, or use another folder."
        )

    def _solve(self, job: Job, progress: Progress | None) -> Bound:
        checkpoint = self.folder / f"{job.stem}.npz"
        try:
            return job.run(progress=progress, checkpoint=checkpoint)
        except CheckpointError:
            # The checkpoint is damaged, or another run has finished and has just removed it.
            self._drop_checkpoints(job)
            return self.load(job) or job.run(progress=progress, checkpoint=checkpoint)

    def _write(self, job: Job, bound: Bound) -> None:
        record = {"version": VERSION} | {name: getattr(bound, name) for name in _SAVED}
        record["stalled"], record["constants_rounded"] = False, bound.constants_rounded
        record["value"] = finite(bound.value)
        record["certificate"] = None
        if bound.certificate:
            record["certificate"] = hashlib.sha256(bound.certificate.content).hexdigest()[:32]
            bound.certificate.save(self.folder / f"{record['certificate']}.cert")
        write_atomically(self.folder / f"{job.stem}.json", json.dumps(record, indent=1).encode())

    def _drop_checkpoints(self, job: Job) -> None:
        for path in self.folder.glob(f"{job.stem}.npz*"):
            with suppress(OSError):
                path.unlink()

    def _restore(self, job: Job, record: Any) -> Bound | None:
        value = math.inf if record["value"] is None else float(record["value"])
        saved = {name: record[name] for name in _SAVED} | {"status": Status(record["status"])}
        bound = Bound(value=value, **saved)
        if bound.quantity != job.spelling or _stalled(record):
            return None
        if bound.status is Status.NO_BOUND:
            return bound if value == math.inf else None
        bound = replace(bound, constants_rounded=bool(job.system.rounded))
        # Old releases let d_L rest on any contraction.
        unguarded = bound.quantity == str(DIMENSION) and _is_old(record)
        if bound.status is Status.NUMERICAL:
            # Nothing can check such a value, so only a job that went without a proof accepts it.
            provable = job.options.get("certify", True) and job.options.get("absorb", True)
            doubtful = unguarded and bound.constants_rounded
            return bound if math.isfinite(value) and not (provable or doubtful) else None
        if not re.fullmatch("[0-9a-f]{32}", record["certificate"]):
            return None
        certificate = Certificate.load(self.folder / f"{record['certificate']}.cert")
        claim = certificate.claim
        proved = replace(bound, value=claim.value, scope=claim.scope, certificate=certificate)
        if not job.is_about(claim) or (unguarded and _rests_on_rounding(job, certificate)):
            return None
        return proved


def _is_old(record: Any) -> bool:
    """Whether a release up to 0.2.0 wrote it."""
    return "constants_rounded" not in record


def _rests_on_rounding(job: Job, certificate: Certificate) -> bool:
    data = certificate.data
    rate = max(number(proof["rate"]) for proof in data["contraction"])
    return bool(why_withheld(job.system, data["claim"]["k"] + 1, rate))


def _stalled(record: Any) -> bool:
    if "stalled" in record:
        return bool(record["stalled"])
    return any(sentence in record["reason"] for sentence in _STALLED_IN_FIRST_RELEASE)
