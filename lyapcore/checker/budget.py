"""A limit on what one check may cost. Each step is paid for before it is taken.

Work is counted, never timed, so every machine gives the same verdict. A unit is roughly one
operation on a 64-bit word. These estimates can refuse a certificate, but cannot change a number.
"""

import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from math import isqrt

from flint import fmpq, fmpz

from lyapcore.errors import CertificateError

MOST_WORK = 10**12
MOST_BYTES = 2**31
MOST_BITS = 2**21
STEP = 2000
"""The work of one step in Python, however small its operands."""


@dataclass
class Account:
    """The work done so far, and the bytes that each living polynomial may take."""

    work: int = 0
    held: dict[weakref.ref[object], int] = field(default_factory=dict)
    at_most_held: int = 0


_account: ContextVar[Account] = ContextVar("account")
_watcher: ContextVar[Callable[[], None] | None] = ContextVar("watcher", default=None)


@contextmanager
def interruptible(watcher: Callable[[], None]) -> Iterator[None]:
    """Within this, the watcher is called at each payment. It may raise, to leave no verdict.

    Its exception must have a class of its own. A StopIteration could pass for the end of a loop.
    """
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


@contextmanager
def budget() -> Iterator[Account]:
    """A fresh budget, for one check."""
    token = _account.set(Account())
    try:
        yield _account.get()
    finally:
        _account.reset(token)


def limit(amount: float, most: int, what: str) -> None:
    if amount > most:
        raise CertificateError(
            f"The certificate passes the checker's limit of {most:,} {what}. "
            "Check that it is the right file, or prove the bound at a lower degree."
        )


def spend(work: int, space: int = 0) -> None:
    """Pay for a step whose result takes up to `space` bytes, or refuse the certificate."""
    if watcher := _watcher.get():
        watcher()
    account = _account.get()
    if account.at_most_held + space > MOST_BYTES:
        account.at_most_held = sum(account.held.copy().values())
        account.work += 50 * len(account.held)
        limit(account.at_most_held + space, MOST_BYTES, "bytes of working memory")
    account.work += STEP + work + space
    limit(account.work, MOST_WORK, "units of work")


def hold(owner: object, space: int) -> None:
    """Count these bytes for as long as their owner lives."""
    account = _account.get()
    account.held[weakref.ref(owner, account.held.pop)] = space
    account.at_most_held += space


class Height:
    """Times `denominator`, some rationals are integers whose sizes add up to at most `norm`.

    The height of a sum or product of polynomials follows from those of its operands.
    """

    __slots__ = ("denominator", "norm", "words")

    def __init__(self, norm: fmpz, denominator: fmpz) -> None:
        bits = max(norm.bit_length(), denominator.bit_length())
        limit(bits, MOST_BITS, "bits in a computed number")
        self.norm, self.denominator, self.words = norm, denominator, 1 + bits // 64

    @classmethod
    def of(cls, numbers: Iterable[fmpq]) -> "Height":
        norms: dict[fmpz, fmpz] = {}
        for c in numbers:
            norms[c.q] = abs(c.p) + norms.get(c.q, 0)
        total = cls(fmpz(0), fmpz(1))
        for denominator, norm in norms.items():
            total += cls(norm, denominator)
            spend(total.cost(total))
        return total

    def __add__(self, other: "Height") -> "Height":
        both = self.denominator.lcm(other.denominator)
        norm = self.norm * (both // self.denominator) + other.norm * (both // other.denominator)
        return Height(norm, both)

    def __mul__(self, other: "Height") -> "Height":
        return Height(self.norm * other.norm, self.denominator * other.denominator)

    def __pow__(self, exponent: int) -> "Height":
        limit(64 * (self.words - 1) * exponent, MOST_BITS, "bits in a computed number")
        return Height(self.norm**exponent, self.denominator**exponent)

    def cost(self, other: "Height") -> int:
        """The work of multiplying one of these numbers by one of the others, and cancelling."""
        shorter, longer = sorted((self.words, other.words))
        return 20 * longer * isqrt(shorter)
