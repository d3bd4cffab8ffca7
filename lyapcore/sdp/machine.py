"""What a solve will take in memory and time, and what the machine has."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import psutil

from lyapcore.errors import TooLargeError

FLOPS = 5e10
"""The speed of Cholesky's method on two ordinary cores."""
ITERATIONS = 20
FREE_SHARE = 0.15
"""The number of free variables per row that is assumed before the SDP is built."""


def memory_needed(rows: Sequence[int], sizes: Sequence[int], *, solver: str = "builtin") -> int:
    """About how many bytes a solve takes at its peak.

    `rows` counts the rows of each constraint that shares no Gram matrix with another, and `sizes`
    holds the orders of all blocks.
    """
    return peak_bytes(rows, sizes, round(FREE_SHARE * sum(map(int, rows))), solver)


def peak_bytes(rows: Sequence[int], sizes: Sequence[int], free: int, solver: str) -> int:
    """The same, when the number of free variables is known."""
    rows, sizes = [int(m) for m in rows], [int(n) for n in sizes]
    entries = sum(n * n for n in sizes)
    match solver.lower():
        case "builtin":
            orders = [free, *(m + min(free, m) for m in rows)]
            numbers = sum(m * (m + 400) // 2 for m in orders) + 80 * entries
        case "scs":
            numbers = 300 * entries
        case "mosek" | "sdpa":
            numbers = (sum(rows) + free) ** 2 + 300 * entries
        case _:  # Clarabel and its kind store the Hessian of each cone.
            numbers = (
                8 * sum((n * (n + 1) // 2) ** 2 for n in sizes) + sum(rows) ** 2 + 300 * entries
            )
    return 8 * numbers


def seconds_needed(rows: Sequence[int], sizes: Sequence[int], *, solver: str = "builtin") -> float:
    """A rough time on two cores, from the same counts as memory_needed."""
    flops = sum(((1 + FREE_SHARE) * m) ** 3 / 3 for m in map(float, rows))
    flops += sum(5 * n**4 + 500 * n**3 for n in map(float, sizes))
    match solver.lower():
        case "builtin" | "mosek" | "sdpa":
            pass
        case "scs":
            flops = sum(1e5 * n**3 for n in map(float, sizes))
        case _:
            flops += sum((n * n / 2) ** 3 for n in map(float, sizes))
    return ITERATIONS * (1e-3 + flops / FLOPS)


def memory_available() -> int:
    """The bytes that this process can still take, within the limits of its control groups."""
    return min([psutil.virtual_memory().available, *_cgroup_room()])


def require_memory(needed: int, task: str, remedy: str = "Lower the degrees.") -> None:
    """Raise TooLargeError unless there is room for so many bytes."""
    if needed > 10**7 and needed > (available := memory_available()):
        size = f"{needed / 1e9:,.1f}" if needed < 1e15 else f"{needed / 1e9:.1e}"
        raise TooLargeError(
            f"{task} needs about {size} GB, and {available / 1e9:,.1f} GB are available. {remedy}"
        )


def _cgroup_room(root: Path = Path("/")) -> Iterator[int]:
    """The room under each limit that a container or a batch scheduler has set, on Linux."""
    try:
        groups = (root / "proc/self/cgroup").read_text(encoding="utf-8").splitlines()
    except OSError:
        return
    for _, controllers, name in (line.split(":", 2) for line in groups):
        if not controllers:
            mount, files = "", ("memory.max", "memory.current", "inactive_file")
        elif "memory" in controllers.split(","):
            mount = "memory"
            files = "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"
        else:
            continue
        group = Path(name.lstrip("/"))
        for level in (group, *group.parents):
            yield from _room(root / "sys/fs/cgroup" / mount / level, *files)


def _room(folder: Path, limit: str, usage: str, reclaimable: str) -> Iterator[int]:
    try:
        most, used = (int((folder / name).read_text(encoding="ascii")) for name in (limit, usage))
        words = (folder / "memory.stat").read_text(encoding="ascii").split()
    except (OSError, ValueError):  # No such group, or its limit reads "max".
        return
    yield max(0, most - used + int(dict(zip(words[::2], words[1::2])).get(reclaimable, 0)))
