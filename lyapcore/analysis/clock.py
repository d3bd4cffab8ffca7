"""The time limit, which is checked whenever progress is reported."""

from time import monotonic

from lyapcore.bounds.settings import Progress


class OutOfTime(Exception):
    """Unwinds whatever is running. It never reaches the user."""


class Clock:
    def __init__(self, limit: float, progress: Progress | None) -> None:
        self.limit, self._progress = limit, progress
        self._start = monotonic()

    @property
    def elapsed(self) -> float:
        return monotonic() - self._start

    @property
    def remaining(self) -> float:
        return self.limit - self.elapsed

    def note(self, message: str) -> None:
        if self._progress:
            self._progress(message)

    def tell(self, message: str) -> None:
        """Report progress at a point where the work can stop."""
        self.note(message)
        if self.remaining <= 0:
            raise OutOfTime
