"""The iterate of a long solve, kept on disk so that the solve can resume."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from lyapcore.algebra.polynomials import Floats
from lyapcore.errors import CheckpointError
from lyapcore.sdp.problem import SDP
from lyapcore.storage import replacing

MARK = "lyapcore_checkpoint"
VERSION = 2
MOST_PROGRAMS = 16


class Checkpoint:
    """A .npz file that holds a format version, and a vector of numbers under the hash of an SDP.

    It keeps the states of the last few SDPs, so that a search which solves several can resume.
    """

    def __init__(self, path: str | Path, sdp: SDP) -> None:
        self.path, self._key = Path(path), _fingerprint(sdp)
        self._others: Mapping[str, Any] = {}

    def load(self, length: int) -> Floats | None:
        """The saved state, if there is one for this SDP in this version of the format."""
        try:
            with self.path.open("rb") as file, np.lib.npyio.NpzFile(file) as saved:
                if saved[MARK] != VERSION:
                    return None
                others = [key for key in saved.files if key not in (MARK, self._key)]
                self._others = {key: saved[key] for key in others[1 - MOST_PROGRAMS :]}
                return saved[self._key].reshape(length) if self._key in saved else None
        except FileNotFoundError:
            return None
        except (OSError, ValueError, KeyError, EOFError, BadZipFile) as error:
            raise CheckpointError(
                f"{str(self.path)!r} is not a readable checkpoint. Delete it or name another file."
            ) from error

    def save(self, state: Floats) -> None:
        """Replace the file in one step, so that a kill leaves the old state or the new."""
        with replacing(self.path) as file:
            np.savez(file, **{MARK: VERSION, **self._others, self._key: state})


def _fingerprint(sdp: SDP) -> str:
    digest = hashlib.sha256(repr((sdp.rows, sdp.sizes, len(sdp.cost))).encode())
    for matrix in (*sdp.blocks, sdp.free):
        ordered = matrix.sorted_indices()
        for part in (ordered.indptr, ordered.indices, ordered.data):
            digest.update(part.astype("<f8").tobytes())
    digest.update(np.concatenate([sdp.rhs, sdp.cost]).astype("<f8").tobytes())
    return digest.hexdigest()
