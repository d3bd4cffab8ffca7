"""A folder that keeps the results of jobs."""

import hashlib
import json
import math
import os
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from lyapcore.batch.jobs import Job
from lyapcore.bounds.result import Bound, Status
from lyapcore.errors import CheckpointError, InputError, LyapcoreError
from lyapcore.progress import Progress
from lyapcore.proofs.certificate import Certificate
from lyapcore.storage import prepare_folder, write_atomically
from lyapcore.text import finite

VERSION = 1
_SAVED = ("quantity", "status", "method", "degree", "tangent_degree", "scope", "reason", "solves")
_DAMAGE = OSError, ValueError, LookupError, TypeError, OverflowError, RecursionError, LyapcoreError


class Store:
    """A folder with a result for each finished job. Several processes may share it.

    KEY.json holds the result and names its certificate, which is written first. Both appear
    atomically, so a killed run leaves only whole results.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise InputError(f"Results are kept in a folder; give its path, not {folder!r:.60}.")
        self.folder = Path(folder)

    def get(self, job: Job, *, progress: Progress | None = None) -> Bound:
        """The saved result; or else solve the job, with checkpoints, and save it."""
        if bound := self.load(job):
            return bound
        prepare_folder(self.folder)
        checkpoint = self.folder / f"{job.key}.npz"
        try:
            bound = job.run(progress=progress, checkpoint=checkpoint)
        except CheckpointError:
            # The checkpoint is damaged, or another run has finished and has just removed it.
            self._drop_checkpoints(job)
            bound = self.load(job) or job.run(progress=progress, checkpoint=checkpoint)
        self.save(job, bound)
        return bound

    def save(self, job: Job, bound: Bound) -> None:
        record = {"version": VERSION} | {name: getattr(bound, name) for name in _SAVED}
        record["value"] = finite(bound.value)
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

    def _restore(self, job: Job, record: Any) -> Bound | None:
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
