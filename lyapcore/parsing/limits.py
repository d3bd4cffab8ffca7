"""How large a system may be, and polynomial arithmetic that refuses to go beyond that."""

from collections.abc import Sequence

from lyapcore.algebra.polynomials import Polynomial
from lyapcore.errors import InputError

MAX_LENGTH = 100_000
MAX_NESTING = 60
MAX_DEGREE = 60
MAX_TERMS = 20_000
MAX_DIGITS = 300
"""Of a numerator or a denominator, so that every coefficient is also within a float's range."""
MAX_VARIABLES = 100
MAX_PARAMETERS = 1000
MAX_CONSTRAINTS = 500
MAX_FREQUENCIES = 8
MAX_FUNCTIONS = 120
"""Distinct terms such as sin(t) or 1/(1 + x), with those into which sines of sums expand."""
MAX_SYMMETRIES = 200
MAX_FILE_BYTES = 1_000_000

MAX_BITS = (10**MAX_DIGITS).bit_length()
_MAX_PRODUCTS = 1_000_000
_MAX_WORK = 1_000_000
_OPERATION_COST = 4


class LimitError(InputError):
    """A limit has been passed, or an operation is undefined. The parser adds the place."""


def check_count(what: str, count: int, limit: int) -> None:
    if count > limit:
        raise InputError(f"The system has {count} {what}, but the limit is {limit}. Use fewer.")


def too_many_digits() -> LimitError:
    return LimitError(
        f"a number has more than {MAX_DIGITS} digits above or below the line, which is the limit. "
        "Round it, or change the units"
    )


def check_degree(degree: int) -> None:
    if degree > MAX_DEGREE:
        raise LimitError(f"the degree reaches {degree}, but the limit is {MAX_DEGREE}. Lower it")


class Arithmetic:
    """Sums, products and powers that stay within the limits and share one budget of work."""

    def __init__(self) -> None:
        self._work = 0

    def checked(self, p: Polynomial) -> Polynomial:
        self.spend(len(p) + _OPERATION_COST)
        if len(p) > MAX_TERMS:
            raise LimitError(f"it expands to more than the limit of {MAX_TERMS} terms. Simplify it")
        if any(c.height_bits() > MAX_BITS for c in p.coeffs()):
            raise too_many_digits()
        return p

    def sum(self, summands: Sequence[Polynomial]) -> Polynomial:
        if len(summands) == 1:
            return summands[0]
        half = len(summands) // 2
        return self.checked(self.sum(summands[:half]) + self.sum(summands[half:]))

    def product(self, p: Polynomial, q: Polynomial) -> Polynomial:
        check_degree(int(p.total_degree() + q.total_degree()))
        if len(p) * len(q) > _MAX_PRODUCTS:
            raise LimitError(
                f"it multiplies {len(p)} terms by {len(q)} terms, but the limit is "
                f"{_MAX_PRODUCTS} products. Simplify it"
            )
        self.spend(len(p) * len(q) // 10)
        return self.checked(p * q)

    def power(self, p: Polynomial, exponent: int) -> Polynomial:
        if p.is_constant():
            if exponent > MAX_BITS:
                raise too_many_digits()
            return self.checked(p**exponent)
        if exponent > MAX_DEGREE:
            raise LimitError(f"the exponent is {exponent}, but the limit is {MAX_DEGREE}. Lower it")
        check_degree(int(p.total_degree()) * exponent)
        if len(p) == 1:
            return self.checked(p**exponent)
        result = p**0
        for _ in range(exponent):
            result = self.product(result, p)
        return result

    def spend(self, work: int) -> None:
        self._work += work
        if self._work > _MAX_WORK:
            raise LimitError(
                f"expanding the system passes the limit of {_MAX_WORK} steps. Simplify it"
            )
