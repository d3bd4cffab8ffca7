"""Strict readers for the numbers, polynomials and lists in a certificate."""

import re
from collections.abc import Sequence
from math import prod
from typing import Any

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx, fmpz

from lyapcore.errors import CertificateError

MOST_VARIABLES = 300
HIGHEST_DEGREE = 100
MOST_SQUARES = 3000
MOST_TERMS = 10**7
LONGEST_NUMBER = 20_000


def require(condition: object, fault: str) -> None:
    if not condition:
        raise CertificateError(
            f"The certificate does not prove its claim: {fault}. Compute the bound again."
        )


def ring(size: int) -> fmpq_mpoly_ctx:
    """The variables are named x0, x1, ..., so a larger ring takes in a smaller one by name."""
    return fmpq_mpoly_ctx.get(("x", size), "deglex")


def listed(items: Any, most: float = float("inf")) -> Any:
    require(isinstance(items, list) and len(items) <= most, "a list is too long, or is no list")
    return items


def sized(items: Any, length: int) -> Any:
    require(len(listed(items)) == length, "a part is missing or left over")
    return items


def integer(value: Any, low: int, high: int) -> int:
    require(type(value) is int and low <= value <= high, "a whole number is out of range")
    return int(value)


def number(value: Any) -> fmpq:
    """A JSON integer, or the text "p/q". Floating point is refused."""
    if type(value) is int:
        return fmpq(value)
    require(isinstance(value, str) and re.fullmatch(r"-?[0-9]+/[0-9]+", value), "inexact number")
    require(len(value) <= LONGEST_NUMBER, "a number is too long")
    numerator, denominator = value.split("/")
    return fmpq(fmpz(numerator), fmpz(denominator))


def polynomial(data: Any, size: int) -> fmpq_mpoly:
    """[scale, [c, i, j, ...], ...] is scale times the sum of the terms c * x_i * x_j * ..."""
    scale, *terms = listed(data)
    coefficients: dict[tuple[int, ...], fmpq] = {}
    for coefficient, *factors in map(listed, terms):
        require(len(factors) <= HIGHEST_DEGREE, "a degree is too high")
        exponents = [0] * size
        for i in factors:
            exponents[integer(i, 0, size - 1)] += 1
        require(tuple(exponents) not in coefficients, "a monomial is listed twice")
        coefficients[tuple(exponents)] = number(coefficient)
    return number(scale) * ring(size).from_dict(coefficients)


def moved(p: fmpq_mpoly, coordinates: Sequence[fmpq_mpoly]) -> fmpq_mpoly:
    """p in affinely changed coordinates, unless that would fill the memory."""
    terms = sum(prod(int(e) + 1 for e in monomial) for monomial in p.monoms())
    require(terms <= MOST_TERMS, "a polynomial has too many terms")
    return p.compose(*coordinates)


def names(data: Any) -> tuple[str, ...]:
    """Distinct identifiers. The claim escapes those that could be misread."""
    require(isinstance(data, list) and 0 < len(data) <= MOST_VARIABLES, "too many variables")
    plain = all(isinstance(name, str) and name.isidentifier() for name in data)
    require(plain and len(set(data)) == len(data), "the variables need distinct, plain names")
    return tuple(data)
