"""The parts of a proof as exact objects, whose fields are the keys of a certificate's JSON."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, is_dataclass, replace
from functools import cached_property
from math import gcd, lcm
from typing import Any

from flint import fmpq, fmpq_mat

from lyapcore.algebra.groups import Group, SignedPermutation
from lyapcore.algebra.polynomials import Polynomial, Vector
from lyapcore.checker.claim import Claim
from lyapcore.checker.file import FORMAT, VERSION, verify_bound
from lyapcore.checker.wording import Stated
from lyapcore.proofs.packed import PackedProof


@dataclass(frozen=True)
class Squares:
    """times * sum over r of weights[r] * (factor[r] . basis)^2; short rows end in zeros."""

    times: Polynomial
    basis: Sequence[Polynomial]
    factor: Sequence[Sequence[int | fmpq]]
    weights: Sequence[fmpq]


@dataclass(frozen=True)
class Decomposition:
    """Squares and multiples of equalities, to be averaged over the symmetries."""

    symmetries: Group
    squares: Sequence[Squares] = ()
    multiples: Sequence[tuple[Polynomial, Polynomial]] = ()

    def __mul__(self, scale: fmpq) -> Decomposition:
        return Decomposition(
            self.symmetries,
            [replace(s, weights=[scale * w for w in s.weights]) for s in self.squares],
            [(h, scale * multiplier) for h, multiplier in self.multiples],
        )

    def substitute(self, x: Sequence[Polynomial]) -> Decomposition:
        """The same decomposition in other coordinates, with which the symmetries must commute."""
        return Decomposition(
            self.symmetries,
            [
                replace(s, times=s.times.compose(*x), basis=[b.compose(*x) for b in s.basis])
                for s in self.squares
            ],
            [(h.compose(*x), multiplier.compose(*x)) for h, multiplier in self.multiples],
        )


@dataclass(frozen=True, kw_only=True)
class Trap:
    """An absorbing set {W <= 0}."""

    W: Polynomial
    rate: fmpq
    decrease: Decomposition


@dataclass(frozen=True, kw_only=True)
class BoxProof:
    """That trajectories end up in a box: by the `ball` within it, or side by side.

    For a term of a lift, `sides` prove the `range` of its argument, on which it obeys its `ties`.
    """

    centre: Vector
    radius: Vector
    ball: Decomposition | None = None
    trap: Trap | None = None
    sides: Sequence[Decomposition] | None = None
    range: tuple[fmpq, fmpq] | None = None
    ties: Sequence[tuple[Sequence[fmpq], Sequence[fmpq]]] | None = None


@dataclass(frozen=True)
class SignProof:
    """That `sign` times the argument of a singular term is at least `floor` > 0 on the domain."""

    sign: int
    floor: fmpq
    positive: Decomposition


@dataclass(frozen=True, kw_only=True)
class InvariantProof:
    """That {W <= 0} is invariant and holds `point`; each of `walls` keeps it off one constraint."""

    W: Polynomial
    rate: fmpq
    decrease: Decomposition
    weights: Sequence[fmpq]
    walls: Sequence[Decomposition]
    point: Sequence[fmpq]


@dataclass(frozen=True)
class Wall:
    """A constraint at the image of a point: the product of some constraints, times `rest` >= 0."""

    factors: Sequence[int]
    rest: Polynomial
    nonnegative: Decomposition


@dataclass(frozen=True)
class InwardProof:
    """That a map takes its domain, which holds `point`, into itself."""

    walls: Sequence[Wall]
    point: Sequence[fmpq]


@dataclass(frozen=True, kw_only=True)
class RateProof:
    """An auxiliary function that limits a growth rate, or an average.

    Under a map, V grows by a factor of at most 1 + `gain`.
    """

    method: str
    weight: fmpq
    rate: fmpq
    gain: fmpq | None = None
    V: Polynomial
    positivity: Decomposition | None = None
    decrease: Decomposition


@dataclass(frozen=True, kw_only=True)
class Restriction:
    """What the checker needs to rebuild a restricted set of k-vectors."""

    blades: bool
    form: fmpq_mat | None = None
    independence: Decomposition | None = None
    conserved: Sequence[Polynomial] | None = None


@dataclass(frozen=True, kw_only=True)
class Conclusion:
    """The bound that a certificate states."""

    quantity: str
    k: int | None = None
    observable: Polynomial | None = None
    value: fmpq


Proofs = Sequence[RateProof | Sequence[RateProof | None] | None]
"""For each piece, its proof, or one for each pair that it is in. None where none was made."""


@dataclass(frozen=True)
class Argument:
    """A conclusion, and the proofs from which it follows."""

    claim: Conclusion
    proofs: Proofs
    contraction: Proofs | None = None


@dataclass(frozen=True, repr=False)
class Certificate(PackedProof):
    """The data of a proof. Holding one proves nothing until `claim` has checked it.

    docs/formats.md describes its `data`.

    >>> bound = lc.bound_exponent_sum(lc.ODE("x' = x/3 - x^3"))
    >>> bound.certificate.save("well.cert")
    >>> certificate = lc.Certificate.load("well.cert")
    >>> certificate.claim.value == bound.value
    True
    >>> lc.Certificate.of(certificate.data).claim.quantity
    'M_1'
    """

    _format, _version = FORMAT, VERSION

    @cached_property
    def claim(self) -> Claim:
        """What the certificate proves. The first use runs the exact check."""
        return verify_bound(self)


def stated_data(stated: Stated) -> dict[str, object]:
    """The `system` of a file, to be encoded."""
    system: dict[str, object] = {"variables": stated.variables, "dimension": stated.dimension}
    if lift := stated.lift:
        system["lift"] = {key: getattr(lift, key) for key in ("frequencies", "angles", "terms")}
    # A checker that lacks the rules for a kind must find no equations.
    system["map" if stated.discrete else "right_sides" if lift else "field"] = stated.field
    system["winding"] = stated.winding or None
    return system | {"inequalities": stated.inequalities, "equalities": stated.equalities}


def join_sums(lower: Certificate, upper: Certificate, k: int, value: fmpq) -> Certificate:
    """A certificate of d_L <= value, from those for M_k and for M_(k+1) < 0 on the same box."""
    data, other = lower.data, upper.data
    data["claim"] = encode(Conclusion(quantity="dimension", k=k, value=value))
    data["projectors"] |= other["projectors"]
    data["contraction"], data["proofs"] = other["proofs"], data["proofs"] if k else []
    return Certificate.of(data)


def encode(item: Any) -> Any:
    """Records, dictionaries and lists of exact objects, as data for JSON. None is left out."""
    match item:
        case dict():
            return {key: encode(value) for key, value in item.items() if value is not None}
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
    return encode(vars(item)) if is_dataclass(item) else item


def _encode_polynomial(p: Polynomial) -> list[Any]:
    coefficients = p.coeffs()
    content = fmpq(gcd(*(int(c.p) for c in coefficients)), lcm(*(int(c.q) for c in coefficients)))
    return [encode(content)] + [
        [encode(c / content), *(i for i, e in enumerate(monomial) if e for _ in range(int(e)))]
        for monomial, c in zip(p.monoms(), coefficients)
    ]
