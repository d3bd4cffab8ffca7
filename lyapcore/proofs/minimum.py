"""A lower bound on one polynomial over a region: the smallest program that ends in a proof."""

from typing import NamedTuple

from lyapcore.algebra.polynomials import Polynomial
from lyapcore.proofs.certificate import Decomposition
from lyapcore.proofs.rounding import Rounding
from lyapcore.sos import Module, Program


class RoundedMinimum(NamedTuple):
    """p - value equals the decomposition on the region, but for about `error` at most."""

    value: float
    error: float
    decomposition: Decomposition


class Minimum:
    """The largest `value` with p - value in the module, whose region lies in the unit box.

    The caller judges from `result` whether it is worth rounding.
    """

    def __init__(self, p: Polynomial, module: Module) -> None:
        program = Program(module.region.size, trusted=True)
        self._t = program.scalar()
        self._constraint = program.require(p - self._t, module)
        self.result = program.minimize(-self._t, bounded=True)
        self.value = self.result.value(self._t)

    def rounded(self, budget: float) -> RoundedMinimum:
        """Exact squares, whose rounding adds no more than `budget` to the error."""
        rounding = Rounding(self.result, budget)
        decomposition = rounding.decomposition(self._constraint)
        return RoundedMinimum(rounding.value(self._t), rounding.error, decomposition)
