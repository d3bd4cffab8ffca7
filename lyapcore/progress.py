"""The progress of long work: its time limit, and one line of status that is rewritten in place."""

import math
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from time import monotonic
from traceback import walk_tb
from typing import TextIO, TypeVar

from lyapcore.errors import InputError

Progress = Callable[[str], object]
"""Is told what is happening, once for each iteration of the solver. It may raise to end a run."""

Item = TypeVar("Item")

_LISTENER = ContextVar[Progress | None]("listener", default=None)
_DEADLINE = ContextVar("deadline", default=math.inf)
_UNSAID = ContextVar[list[str] | None]("unsaid", default=None)
WIDTH = 110
REFRESH_SECONDS = 0.5
LOG_SECONDS = 15
COMPILING = "compiling kernels for their first use, which does not count against the time limit"


class _Clock:
    """The seconds that count against time limits. It stands still while Numba compiles."""

    def __init__(self) -> None:
        # The seconds left out, and when it stopped. As one value, threads read them together.
        self._state: tuple[float, float | None] = 0.0, None

    def __call__(self) -> float:
        skipped, stopped = self._state
        return (monotonic() if stopped is None else stopped) - skipped

    def stop(self) -> None:
        self._state = self._state[0], monotonic()

    def start(self) -> None:
        self._state = monotonic() - self(), None


clock = _Clock()


class OutOfTime(Exception):
    """Unwinds whatever is running. It never reaches the user."""


@contextmanager
def watched(progress: Progress | None, seconds: float = math.inf) -> Iterator[None]:
    """Within this, `progress` hears of the work, which ends when the seconds have passed."""
    check_progress(progress)
    listener, deadline = (
        _LISTENER.set(progress),
        _DEADLINE.set(clock() + min(seconds, time_left())),
    )
    try:
        yield
    finally:
        _LISTENER.reset(listener)
        _DEADLINE.reset(deadline)


def labelled(label: str) -> AbstractContextManager[None]:
    """Within this, the label precedes each message."""
    outer = _LISTENER.get()
    return watched(outer and (lambda line: outer(f"{label}: {line}")))


def within(seconds: float) -> AbstractContextManager[None]:
    return watched(_LISTENER.get(), seconds)


@contextmanager
def at_least(seconds: float) -> Iterator[None]:
    """For a last short step, which gets so many seconds even if the time is up."""
    deadline = _DEADLINE.set(max(_DEADLINE.get(), clock() + seconds))
    try:
        yield
    finally:
        _DEADLINE.reset(deadline)


def is_watched() -> bool:
    return _LISTENER.get() is not None or _DEADLINE.get() < math.inf


def time_left() -> float:
    return _DEADLINE.get() - clock()


def note(message: str) -> None:
    if listener := _LISTENER.get():
        listener(message)


def note_compiling() -> None:
    note(COMPILING)
    if unsaid := _UNSAID.get():
        print(unsaid.pop(), file=sys.stderr, flush=True)


@contextmanager
def announcing_compilation(wanted: bool) -> Iterator[None]:
    """Within this, a user who has no `progress` still hears once why the work is slow to start."""
    token = _UNSAID.set([f"lyapcore is {COMPILING}."] * wanted)
    try:
        yield
    finally:
        _UNSAID.reset(token)


def is_from_listener(error: Exception) -> bool:
    """Whether the user's `progress` raised this, to end the run."""
    return any(frame.f_code is note.__code__ for frame, _ in walk_tb(error.__traceback__))


def tell(message: str) -> None:
    """Report progress at a point where the work can stop."""
    note(message)
    check_time()


def check_time() -> None:
    """A silent point where the work can stop. Nothing shared may be left half made at one."""
    if time_left() <= 0:
        raise OutOfTime


def in_time(items: Iterable[Item]) -> Iterator[Item]:
    """The items, with a silent stopping point before each."""
    for item in items:
        check_time()
        yield item


class _Pace:
    """Keeps a display from being rewritten faster than anyone can read it."""

    def __init__(self, delay: float = 0) -> None:
        self._due = monotonic() + delay

    def allows(self, *, urgent: bool = False) -> bool:
        """Whether to write now. If so, the next write must wait."""
        now = monotonic()
        if allowed := urgent or now > self._due:
            self._due = now + REFRESH_SECONDS
        return allowed


@contextmanager
def status_line(shown: bool) -> Iterator[Callable[..., None]]:
    """A function that shows a subject and its detail. A new subject shows at once.

    In Jupyter the cell's output is cleared at the end.
    """
    last, pace = "", _Pace()

    def show(subject: str, detail: str = "") -> None:
        nonlocal last
        if shown and pace.allows(urgent=subject != last):
            last = subject
            text = " ".join(f"{subject}{': ' * bool(detail)}{detail}".split())
            print(f"\r{text:{WIDTH}.{WIDTH}}", end="", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        if last and _in_jupyter():
            from IPython.display import clear_output

            clear_output()
        elif last:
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
            self.overwrite(text.rpartition("\r")[2])
        elif monotonic() >= self.due:
            self.due = monotonic() + LOG_SECONDS
            self.stream.write(text.rpartition("\r")[2].rstrip() + "\n")

    def flush(self) -> None:
        self.stream.flush()

    def erase(self) -> None:
        if self.stream.isatty():
            self.overwrite("")

    def overwrite(self, line: str) -> None:
        width = max(shutil.get_terminal_size().columns - 1, 1)
        self.stream.write(f"{line:{width}.{width}}\r")
        self.flush()


def check_progress(progress: object) -> None:
    if not (progress is None or callable(progress)):
        raise InputError(f"progress must be a function such as print, or None, not {progress!r}.")


@contextmanager
def live(progress: Progress | None) -> Iterator[Progress | None]:
    """The caller's function; or, in Jupyter, one that shows a line while the work takes long."""
    if progress is not None or not _in_jupyter():
        yield progress
        return
    from IPython.display import display

    blank = {"text/plain": ""}  # nbconvert warns of an output that has no data at all.
    line, start = display(blank, raw=True, display_id=True), monotonic()
    pace = _Pace(delay=2 * REFRESH_SECONDS)

    def show(message: str) -> None:
        if line and pace.allows():
            line.update({"text/plain": f"{monotonic() - start:.0f} s: {message}"}, raw=True)

    try:
        yield show
    finally:
        if line:
            line.update(blank, raw=True)


def _in_jupyter() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")
