"""Strict readers for the numbers, polynomials and lists in a certificate."""

import re
from typing import Any

from flint import fmpq, fmpz

from lyapcore.checker.arithmetic import Polynomial, ring
from lyapcore.checker.budget import STEP, Height, limit, spend
from lyapcore.errors import CertificateError

MOST_VARIABLES = 300
HIGHEST_DEGREE = 100
MOST_SQUARES = 3000
LONGEST_NUMBER = 20_000
LONGEST_NAME = 200


def require(condition: object, fault: str) -> None:
    if not condition:
        raise CertificateError(
            f"The certificate does not prove its claim: {fault}. Compute the bound again."
        )


def listed(items: Any) -> Any:
    require(isinstance(items, list), "a part is no list")
    spend(len(items) * STEP)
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
    limit(len(value), LONGEST_NUMBER, "characters in a number")
    numerator, denominator = value.split("/")
    return fmpq(fmpz(numerator), fmpz(denominator))


def polynomial(data: Any, size: int) -> Polynomial:
    """[scale, [c, i, j, ...], ...] is scale times the sum of the terms c * x_i * x_j * ..."""
    scale, *terms = listed(data)
    spend(len(terms) * size * 100, len(terms) * (8 * size + 200))
    coefficients: dict[tuple[int, ...], fmpq] = {}
    for coefficient, *factors in map(listed, terms):
        limit(len(factors), HIGHEST_DEGREE, "for a degree")
        exponents = [0] * size
        for i in factors:
            exponents[integer(i, 0, size - 1)] += 1
        require(tuple(exponents) not in coefficients, "a monomial is listed twice")
        coefficients[tuple(exponents)] = number(coefficient)
    height = Height.of(coefficients.values())
    spend(len(terms) * height.cost(height), len(terms) * 8 * height.words)
    return number(scale) * Polynomial(ring(size).from_dict(coefficients), size, height)


def names(data: Any) -> tuple[str, ...]:
    """Distinct identifiers. The claim escapes those that could be misread."""
    require(listed(data), "there are no variables")
    limit(len(data), MOST_VARIABLES, "variables")
    limit(max(map(len, data)), LONGEST_NAME, "characters in a name")
    plain = all(isinstance(name, str) and name.isidentifier() for name in data)
    require(plain and len(set(data)) == len(data), "the variables need distinct, plain names")
    return tuple(data)
