"""Writing a file so that a reader finds the whole of it or none."""

import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile
from typing import BinaryIO

from lyapcore.errors import WriteError

PAUSES = (0.01, 0.03, 0.1, 0.3, 1.0)
"""Seconds between attempts to replace a file, which Windows refuses while a reader has it open."""


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turns the system's refusal into advice."""
    try:
        yield
    except OSError as error:
        raise WriteError(
            f"Cannot write to {path}: {error.strerror}. Choose another place."
        ) from error


def prepare_folder(folder: Path) -> None:
    """Make a folder and try it, so that no long solve ends in a place that is read-only."""
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A draft beside the path, which takes its place when whole. Processes need no locks."""
    draft = path.parent / f".{uuid.uuid4().hex}.part"
    with writing_to(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                yield file
            _move(draft, path)
        finally:
            draft.unlink(missing_ok=True)


def _move(draft: Path, path: Path) -> None:
    for pause in PAUSES:
        try:
            draft.replace(path)
        except PermissionError:
            time.sleep(pause)
        else:
            return
    draft.replace(path)


def write_atomically(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)
