"""Writing a file so that a reader finds the whole of it or none."""

import uuid
from pathlib import Path

from lyapcore.errors import InputError


def write_atomically(path: Path, content: bytes) -> None:
    """Write beside the path, then rename. Several processes may do so at once."""
    draft = path.parent / f".{uuid.uuid4().hex}.part"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error
