"""Sum-of-squares programs: polynomial inequalities on a region, as a reduced SDP."""

from lyapcore.algebra.monomials import Space
from lyapcore.sos.affine import Affine
from lyapcore.sos.module import Module
from lyapcore.sos.program import Program, Result
from lyapcore.sos.region import Region

__all__ = ["Affine", "Module", "Program", "Region", "Result", "Space"]
