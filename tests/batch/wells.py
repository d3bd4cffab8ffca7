"""Small jobs whose answers are known, and ways to watch them run."""

import time
from dataclasses import dataclass
from pathlib import Path

import lyapcore as lc

WELL = lc.ODE({"x": "a*x - x^3"}, {"a": 1}, ["x^2 <= 9"])
"""M_1 = a, at the origin."""
PATIENCE = 120
GB = 10**9


def wells(*rates):
    return [lc.Job(WELL.with_parameters(a=a), "M_1") for a in rates]


def assert_solved(outcomes, *rates):
    assert len(outcomes) == len(rates)
    for bound, a in zip(outcomes, rates):
        assert bound.status == "certified"
        assert a <= bound.value < a + 1e-5


def suffixes(folder):
    return sorted(path.suffix for path in folder.iterdir())


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@dataclass(frozen=True)
class Watched(lc.Job):
    """Claims some memory, and records which other such jobs were running when it began."""

    size: int = 0
    folder: Path = Path()

    @property
    def memory(self):
        return self.size

    def run(self, **options):
        mark = self.folder / f"{self.key}.running"
        mark.write_text("")
        (self.folder / f"{self.key}.saw").write_text(str(len([*self.folder.glob("*.running")])))
        time.sleep(0.2)
        bound = super().run(**options)
        mark.unlink()
        return bound


def watched(folder, size, *rates):
    return [Watched(job.system, job.quantity, {}, size, folder) for job in wells(*rates)]


def most_at_once(folder):
    return max(int(path.read_text()) for path in folder.glob("*.saw"))
