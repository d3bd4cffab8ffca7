"""What a certificate with sums of squares proves, as typed data. `claim.py` words it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from flint import fmpq, fmpq_mpoly

from lyapcore.checker.arithmetic import Polynomial
from lyapcore.checker.budget import spend
from lyapcore.checker.decoding import number
from lyapcore.checker.inequalities import PhaseSpace
from lyapcore.checker.scope import Scope
from lyapcore.checker.terms import Rounded
from lyapcore.checker.wording import Stated


@dataclass(frozen=True, kw_only=True)
class Proved:
    """A theorem: a quantity of `system` is at most `value` on the trajectories of `scope`.

    Attributes:
        quantity: "sum" for M_k, "dimension" for d_L with the whole part k, or "average" for the
            mean of `observable`.
        box: Each coordinate as a function on the unit box; None if no bounded set was proved.
        invariant: Some trajectories stay in the region: for a map all, and for a flow those
            near `start`.
        method, degree, tangent_degree: How the quantity itself was bounded.
        fitted, rounded: The certificate's notes on where its region and constants came from.
            They are no part of the theorem.
    """

    system: Stated
    scope: Scope
    quantity: str
    k: int
    observable: fmpq_mpoly | None
    value: fmpq
    box: Sequence[Polynomial] | None
    invariant: bool
    start: tuple[fmpq, ...]
    method: str
    degree: int
    tangent_degree: int
    fitted: bool
    rounded: Sequence[Rounded]

    @classmethod
    def by(
        cls,
        data: Any,
        system: Stated,
        given: PhaseSpace,
        *,
        quantity: str,
        k: int,
        observable: Polynomial | None,
        value: fmpq,
        box: Sequence[Polynomial] | None,
        rounded: Sequence[Rounded],
    ) -> Self:
        """By a certificate that has passed every rule. `given` was derived from `system`."""
        size, invariant = len(given.field), "invariant" in data
        pay_for_text(system, [observable.exact] if observable else [])
        scope = Scope.of(
            system,
            lambda h: given.change(Polynomial(h, size)).exact,
            bounded=box is not None,
            tangent=observable is None,
            inward=system.discrete and invariant,
        )
        proofs = []
        for entry in data["proofs"]:
            proofs += entry if isinstance(entry, list) else [entry]
        proofs = proofs or data["contraction"]
        monomials = [term[1:] for proof in proofs for term in proof["V"][1:] if number(term[0])]
        used = [p.get("method") for p in proofs] if observable is None else ["average"]
        start = data["invariant"]["point"] if invariant and not system.discrete else ()
        return cls(
            system=system,
            scope=scope,
            quantity=quantity,
            k=k,
            observable=None if observable is None else observable.exact,
            value=value,
            box=box,
            invariant=invariant,
            start=tuple(map(number, start)),
            method=next(m for m in ("average", "shifted", "adjoint", "sphere") if m in used),
            degree=max((sum(i < size for i in m) for m in monomials), default=0),
            tangent_degree=max((sum(i >= size for i in m) for m in monomials), default=0),
            fitted=bool(data.get("fitted")),
            rounded=rounded,
        )


def pay_for_text(system: Stated, more: Sequence[fmpq_mpoly] = ()) -> None:
    """For writing out a system, and some more polynomials."""
    size = system.lift.size if system.lift else len(system.variables)
    shown = [*system.field, *system.inequalities, *system.equalities, *more]
    longest = max(map(len, system.variables))
    for p in (Polynomial(exact, size) for exact in shown):
        spend(len(p) * size * 500, len(p) * (40 * p.height.words + 10 * longest * p.degree))
    for row in system.winding:
        spend(0, 20 * sum(c.height_bits() + 10 * longest for c in row))
    if system.lift:
        spend(0, 20 * system.lift.written_length(shown))
