"""Prove the witnesses of a report, so that its lower ends are theorems too."""

import math
from dataclasses import replace

from lyapcore.analysis.findings import Enclosure
from lyapcore.bounds.result import Bound, Quantity, widest_gap
from lyapcore.checker.budget import interruptible
from lyapcore.errors import InputError, OrbitError
from lyapcore.orbits.orbit import Orbit
from lyapcore.progress import OutOfTime, check_time, tell
from lyapcore.proofs.orbit import OrbitProof, prove_orbit
from lyapcore.proofs.theorem import Theorem
from lyapcore.text import decimal_below


class LowerEnds:
    """Each orbit is tried once. A proved orbit above a proved bound raises ContradictionError."""

    def __init__(self) -> None:
        self._proofs: dict[Orbit, OrbitProof | str] = {}

    def proved(self, found: Enclosure, rate: float) -> Enclosure:
        """The enclosure with a proved lower end, or with the reason why it stays numerical."""
        if found.witness is None:
            return found
        outcome = self.try_pair(found.witness, found.bound)
        if isinstance(outcome, str):
            return replace(found, unproved=outcome)
        (proof, theorem), quantity = outcome, Quantity.parse(found.quantity)
        low = proof.claim.sums[quantity.k][0] if quantity.k else proof.claim.dimension
        # A proof must not cost the digits that were asked for.
        target = found.upper if found.closed else found.lower
        if target - low > widest_gap(found.lower, quantity.unit(rate), found.digits):
            shown = decimal_below(low, found.digits + 2) if math.isfinite(low) else "-inf"
            why = f"The orbit is proved to exist, but only to have {quantity} >= {shown}."
            return replace(found, unproved=why)
        return replace(found, lower=low, orbit_proof=proof, theorem=theorem, unproved="")

    def try_pair(
        self, orbit: Orbit, bound: Bound | None
    ) -> tuple[OrbitProof, Theorem | None] | str:
        """The orbit's proof and its theorem with the bound, or the reason why there is none."""
        try:
            with interruptible(check_time):
                if orbit not in self._proofs:
                    self._proofs[orbit] = _proof_of(orbit)
                if isinstance(proof := self._proofs[orbit], str):
                    return proof
                return proof, Theorem.of(proof, bound) if bound else None
        except InputError:
            return "The orbit is proved to exist, but not to be among the bound's trajectories."
        except OutOfTime:
            return "No time was left to prove it. See lyapcore.prove_orbit and lyapcore.Theorem."


def _proof_of(orbit: Orbit) -> OrbitProof | str:
    tell(f"proving that the {orbit.kind} exists")
    try:
        return prove_orbit(orbit)
    except OrbitError as error:
        return str(error)
