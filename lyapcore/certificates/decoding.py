"""Strict readers for the numbers, polynomials and lists in a certificate."""

import re
from typing import Any

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx, fmpz

from lyapcore.errors import CertificateError

MOST_VARIABLES = 300
HIGHEST_DEGREE = 100


def require(condition: object, fault: str) -> None:
    if not condition:
        raise CertificateError(
            f"The certificate does not prove its claim: {fault}. Compute the bound again."
        )


def ring(size: int) -> fmpq_mpoly_ctx:
    return fmpq_mpoly_ctx.get(("x", size), "deglex")


def sized(items: Any, length: int) -> Any:
    require(isinstance(items, list) and len(items) == length, "a part is missing or left over")
    return items


def integer(value: Any, low: int, high: int) -> int:
    require(type(value) is int and low <= value <= high, "a whole number is out of range")
    return int(value)


def number(value: Any) -> fmpq:
    """A JSON integer, or the text "p/q". Floating point is refused."""
    if type(value) is int:
        return fmpq(value)
    require(isinstance(value, str) and re.fullmatch(r"-?[0-9]+/[0-9]+", value), "inexact number")
    numerator, denominator = value.split("/")
    return fmpq(fmpz(numerator), fmpz(denominator))


def polynomial(data: Any, size: int) -> fmpq_mpoly:
    """[scale, [c, i, j, ...], ...] is scale times the sum of the terms c * x_i * x_j * ..."""
    scale, *terms = data
    coefficients: dict[tuple[int, ...], fmpq] = {}
    for coefficient, *factors in terms:
        require(len(factors) <= HIGHEST_DEGREE, "a degree is too high")
        exponents = [0] * size
        for i in factors:
            exponents[integer(i, 0, size - 1)] += 1
        require(tuple(exponents) not in coefficients, "a monomial is listed twice")
        coefficients[tuple(exponents)] = number(coefficient)
    return number(scale) * ring(size).from_dict(coefficients)


def names(data: Any) -> tuple[str, ...]:
    """Distinct identifiers, so that no name can change how the claim reads."""
    require(isinstance(data, list) and 0 < len(data) <= MOST_VARIABLES, "too many variables")
    plain = all(isinstance(name, str) and name.isidentifier() for name in data)
    require(plain and len(set(data)) == len(data), "the variables need distinct, plain names")
    return tuple(data)
