"""Exact evidence that a polynomial is nonnegative, and its encoding in a certificate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import gcd, lcm
from typing import Any

from flint import fmpq, fmpq_mat

from lyapcore.algebra.groups import Group, SignedPermutation
from lyapcore.algebra.polynomials import Polynomial


@dataclass(frozen=True)
class Squares:
    """times * sum over r of weights[r] * (factor[r] . basis)^2; short rows end in zeros."""

    times: Polynomial
    basis: Sequence[Polynomial]
    factor: Sequence[Sequence[int | fmpq]]
    weights: Sequence[fmpq]


@dataclass(frozen=True)
class Witness:
    """Squares and multiples of equalities, to be averaged over the symmetries."""

    symmetries: Group
    squares: Sequence[Squares] = ()
    multiples: Sequence[tuple[Polynomial, Polynomial]] = ()

    def __mul__(self, scale: fmpq) -> Witness:
        return Witness(
            self.symmetries,
            [replace(s, weights=[scale * w for w in s.weights]) for s in self.squares],
            [(h, scale * multiplier) for h, multiplier in self.multiples],
        )

    def substitute(self, x: Sequence[Polynomial]) -> Witness:
        """The same witness in other coordinates, with which the symmetries must commute."""
        return Witness(
            self.symmetries,
            [
                replace(s, times=s.times.compose(*x), basis=[b.compose(*x) for b in s.basis])
                for s in self.squares
            ],
            [(h.compose(*x), multiplier.compose(*x)) for h, multiplier in self.multiples],
        )


def encode(item: Any) -> Any:
    """Nested dictionaries and lists of exact objects, as data for JSON."""
    match item:
        case Witness() | Squares():
            return encode(vars(item))
        case dict():
            return {key: encode(value) for key, value in item.items()}
        case list() | tuple():
            return [value if type(value) is int else encode(value) for value in item]
        case fmpq_mat():
            return encode(item.tolist())
        case fmpq():
            return (
                int(item.p) if item.q == 1 and item.height_bits() < 1000 else f"{item.p}/{item.q}"
            )
        case SignedPermutation():
            return [sign * (j + 1) for sign, j in zip(item.signs, item.source)]
        case Polynomial():
            return _encode_polynomial(item)
    return item


def _encode_polynomial(p: Polynomial) -> list[Any]:
    coefficients = p.coeffs()
    content = fmpq(gcd(*(int(c.p) for c in coefficients)), lcm(*(int(c.q) for c in coefficients)))
    return [encode(content)] + [
        [encode(c / content), *(i for i, e in enumerate(monomial) if e for _ in range(int(e)))]
        for monomial, c in zip(p.monoms(), coefficients)
    ]
