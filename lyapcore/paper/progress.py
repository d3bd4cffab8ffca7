"""One line of progress, which a notebook rewrites in place and a terminal can relay."""

import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

WIDTH = 110
REFRESH_SECONDS = 0.5
LOG_SECONDS = 15


@contextmanager
def status_line(shown: bool) -> Iterator[Callable[[str], None]]:
    """A function that shows its text. In Jupyter the cell's output is cleared at the end."""
    last = ("", -REFRESH_SECONDS)

    def show(text: str) -> None:
        nonlocal last
        subject = text.partition(": ")[0]
        if shown and (subject != last[0] or time.monotonic() > last[1] + REFRESH_SECONDS):
            last = (subject, time.monotonic())
            print(
                f"\r{' '.join(text.split()):{WIDTH}.{WIDTH}}", end="", file=sys.stderr, flush=True
            )

    try:
        yield show
    finally:
        if last[0] and "ipykernel" in sys.modules:
            from IPython.display import clear_output

            clear_output()
        elif last[0]:
            print(file=sys.stderr)


class Relay:
    """Passes on a notebook's status line: in place on a terminal, and now and then to a log."""

    def __init__(self, stream: TextIO) -> None:
        self.stream, self.due = stream, 0.0

    def write(self, text: str) -> None:
        if not text.startswith("\r"):
            self.erase()
            self.stream.write(text)
        elif self.stream.isatty():
            self._overwrite(text.rpartition("\r")[2])
        elif time.monotonic() >= self.due:
            self.due = time.monotonic() + LOG_SECONDS
            self.stream.write(text.rpartition("\r")[2].rstrip() + "\n")

    def flush(self) -> None:
        self.stream.flush()

    def erase(self) -> None:
        if self.stream.isatty():
            self._overwrite("")
            self.flush()

    def _overwrite(self, line: str) -> None:
        width = max(shutil.get_terminal_size().columns - 1, 1)
        self.stream.write(f"{line:{width}.{width}}\r")
