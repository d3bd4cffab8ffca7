"""What a solve will take in memory and time."""

from collections.abc import Sequence


def memory_needed(rows: Sequence[int], sizes: Sequence[int], *, solver: str = "builtin") -> int:
    """Bytes at the peak, from the rows of each independent constraint and the block orders."""
    return 8 * (sum(m * m for m in rows) + 60 * sum(n * n for n in sizes))


def seconds_needed(rows: Sequence[int], sizes: Sequence[int], *, solver: str = "builtin") -> float:
    """A rough time on two cores."""
    return 25 * (sum(m**3 for m in rows) / 3 + sum(2 * n**4 + 200 * n**3 for n in sizes)) / 5e10
