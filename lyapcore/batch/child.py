"""An interpreter that runs calls for this one.

Unlike multiprocessing, it neither forks nor imports the caller's script. So it serves a notebook's
kernel, and a script with no `__main__` guard, on every system.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from typing import IO, Any

from lyapcore.progress import Progress

Call = Callable[[Progress | None], Any]

# Ctrl-C reaches the whole process group. The parent answers it, by closing its children.
_START = f"""
import signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
sys.path[:] = sys.argv[1:]
from {__name__} import serve
serve()
"""


class Child:
    """One process, which takes one call at a time."""

    def __init__(self) -> None:
        command = [sys.executable, "-P", "-c", _START, *map(str, sys.path)]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def run(self, call: Call, progress: Progress) -> Any:
        """What the call returns or raises there."""
        assert self._process.stdin and self._process.stdout
        try:
            _send(self._process.stdin, call)
            while isinstance(message := pickle.load(self._process.stdout), str):
                progress(message)
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            raise BrokenExecutor from error
        result, raised = message
        if raised:
            raise raised
        return result

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        """End the process and free its pipes. No call may be running."""
        with suppress(OSError), self._process:
            self.kill()


def serve() -> None:
    """The child's side. If the parent dies, it ends at its next message."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a solver prints must not mix with the replies.

    def reply(message: object) -> None:
        try:
            _send(replies, message)
        except OSError:
            os._exit(1)

    while sys.stdin.buffer.peek():  # type: ignore[union-attr]
        call = pickle.load(sys.stdin.buffer)
        try:
            reply((call(reply), None))
        except (Exception, KeyboardInterrupt) as error:
            reply((None, error))


def _send(pipe: IO[bytes], message: object) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()
