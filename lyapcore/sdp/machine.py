"""What a solve will take in memory and time, and what the machine has."""

import os
from collections.abc import Iterator, Sequence
from math import ceil
from pathlib import Path

import psutil

from lyapcore.errors import TooLargeError

FLOPS = 5e10
"""The speed of Cholesky's method on two ordinary cores."""
ITERATIONS, LEAST_SECONDS = 20, 1e-3
"""Of a typical solve, and for one of them, however small."""
FREE_SHARE = 0.15
"""The number of free variables per row that is assumed before the SDP is built."""
COPIES, COPIES_IN_CVXPY = 80, 300
"""About how many numbers are held for each entry of a block, by the built-in solver and others."""
PANEL_SLACK = 400
"""A triangle that is stored in panels takes as much room as one whose rows are so much longer."""
NEGLIGIBLE_BYTES = 10**7
"""For so few, the machine is not asked."""


def memory_needed(rows: Sequence[int], sizes: Sequence[int], *, solver: str = "builtin") -> int:
    """About how many bytes a solve takes at its peak.

    `rows` counts the rows of each constraint that shares no Gram matrix with another, and `sizes`
    holds the orders of all blocks.

    >>> from lyapcore.sdp import memory_needed
    >>> memory_needed([1000], [50, 50]) < 10**9
    True
    """
    return peak_bytes(rows, sizes, round(FREE_SHARE * sum(map(int, rows))), solver)


def peak_bytes(rows: Sequence[int], sizes: Sequence[int], free: int, solver: str) -> int:
    """The same, when the number of free variables is known."""
    rows, sizes = [int(m) for m in rows], [int(n) for n in sizes]
    entries = sum(n * n for n in sizes)
    match solver.lower():
        case "builtin":
            orders = [free, *(m + min(free, m) for m in rows)]
            numbers = sum(m * (m + PANEL_SLACK) // 2 for m in orders) + COPIES * entries
        case "scs":
            numbers = COPIES_IN_CVXPY * entries
        case "mosek" | "sdpa":
            numbers = (sum(rows) + free) ** 2 + COPIES_IN_CVXPY * entries
        case _:  # Clarabel and its kind store the Hessian of each cone.
            hessians = sum((n * (n + 1) // 2) ** 2 for n in sizes)
            numbers = 8 * hessians + sum(rows) ** 2 + COPIES_IN_CVXPY * entries
    return 8 * numbers


def seconds_needed(rows: Sequence[int], sizes: Sequence[int], *, solver: str = "builtin") -> float:
    """A rough time on two cores, from the same counts as memory_needed.

    >>> from lyapcore.sdp import seconds_needed
    >>> seconds_needed([1000], [50, 50]) < seconds_needed([4000], [100, 100])
    True
    """
    # An iteration factors each constraint's Schur complement, and assembles it block by block.
    flops = sum(((1 + FREE_SHARE) * m) ** 3 / 3 for m in map(float, rows))
    flops += sum(5 * n**4 + 500 * n**3 for n in map(float, sizes))
    match solver.lower():
        case "builtin" | "mosek" | "sdpa":
            pass
        case "scs":
            flops = sum(1e5 * n**3 for n in map(float, sizes))
        case _:
            flops += sum((n * n / 2) ** 3 for n in map(float, sizes))
    return ITERATIONS * (LEAST_SECONDS + flops / FLOPS)


def memory_available() -> int:
    """The bytes that this process can still take, within its `ulimit` and control groups."""
    return min([psutil.virtual_memory().available, *_ulimit_room(), *_cgroup_room()])


def cores_available() -> int:
    """The cores that this process can keep busy, within its affinity and its control groups."""
    affinity = getattr(os, "sched_getaffinity", None)
    return min([len(affinity(0)) if affinity else os.cpu_count() or 1, *_cgroup_cores()])


def require_memory(needed: int, task: str, remedy: str = "Lower the degrees.") -> None:
    """Raise TooLargeError unless there is room for so many bytes."""
    if needed > NEGLIGIBLE_BYTES and needed > (available := memory_available()):
        size = f"{needed / 1e9:,.1f}" if needed < 1e15 else f"{needed / 1e9:.1e}"
        raise TooLargeError(
            f"{task} needs about {size} GB, and {available / 1e9:,.1f} GB are available. {remedy}"
        )


def _ulimit_room() -> Iterator[int]:
    """The room under `ulimit -v` and `ulimit -d`."""
    if hasattr(psutil, "RLIMIT_AS"):  # Only where the system enforces them.
        process = psutil.Process()
        for limit, usage in ((psutil.RLIMIT_AS, "vms"), (psutil.RLIMIT_DATA, "data")):
            if (most := process.rlimit(limit)[0]) != psutil.RLIM_INFINITY:
                yield max(0, most - getattr(process.memory_info(), usage))


def _cgroup_room(root: Path = Path("/")) -> Iterator[int]:
    """The room under each limit. Above memory.high a process is not killed, but it crawls."""
    for folder in _cgroups("memory", root):
        for limit, usage, reclaimable in (
            ("memory.max", "memory.current", "inactive_file"),
            ("memory.high", "memory.current", "inactive_file"),
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
        ):
            match _words(folder, limit, usage):
                case [most, used] if most.isdigit():
                    words = _words(folder, "memory.stat")
                    spare = dict(zip(words[::2], words[1::2])).get(reclaimable, 0)
                    yield max(0, int(most) - int(used) + int(spare))


def _cgroup_cores(root: Path = Path("/")) -> Iterator[int]:
    """Each quota of processor time, rounded up to whole cores."""
    for folder in _cgroups("cpu", root):
        match _words(folder, "cpu.max") or _words(folder, "cpu.cfs_quota_us", "cpu.cfs_period_us"):
            case [quota, period] if quota.isdigit():  # No quota reads "max" or -1.
                yield max(1, ceil(int(quota) / int(period)))


def _cgroups(controller: str, root: Path) -> Iterator[Path]:
    """The folders in which a container or a batch scheduler limits this process, on Linux."""
    try:
        groups = (root / "proc/self/cgroup").read_text("utf-8", "surrogateescape").splitlines()
    except OSError:
        return
    for _, controllers, name in (line.split(":", 2) for line in groups):
        if not controllers or controller in controllers.split(","):  # Version 2, or version 1.
            mount = root / "sys/fs/cgroup" / (controller if controllers else "")
            group = Path(name.lstrip("/"))
            yield from (mount / level for level in (group, *group.parents))


def _words(folder: Path, *names: str) -> list[str]:
    """The words in these files, or none if one is missing."""
    try:
        return [word for name in names for word in (folder / name).read_text("ascii").split()]
    except OSError:
        return []
