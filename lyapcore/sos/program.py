"""A sum-of-squares program: unknowns, constraints, and the way to an SDP and back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array, vstack

from lyapcore.algebra.monomials import Space
from lyapcore.algebra.polynomials import Floats, Polynomial, ring
from lyapcore.arguments import whole
from lyapcore.errors import InputError
from lyapcore.sdp import SDP, Outcome, Solution, solve
from lyapcore.sos.affine import Affine
from lyapcore.sos.declared import read_polynomials, read_symmetries, spell_symmetry
from lyapcore.sos.module import Module, check_space
from lyapcore.sos.quotient import basis_without
from lyapcore.sos.region import Region

MOST_VARIABLES = 10_000


@dataclass(frozen=True, eq=False)
class Constraint:
    """The requirement that a polynomial lies in a module, and so is nonnegative on its region."""

    polynomial: Affine
    module: Module


class Program:
    """Unknown numbers and polynomials in `size` variables, and inequalities among them.

    The regions' symmetries are checked, unless they are `trusted`. Then an unknown polynomial also
    has one monomial from each orbit, which is cheaper, and only stands for its group average.

    >>> from lyapcore.sos import Module, Program, Region, Space
    >>> program, p = Program(1), lc.ODE("x' = 0").polynomial("2x - x^2")
    >>> B = program.scalar()
    >>> _ = program.require(B - p, Module(Region(1), Space.up_to([1], [2])))
    >>> round(program.minimize(B).value(B), 6)  # the maximum of p
    1.0
    """

    def __init__(self, size: int, *, trusted: bool = False) -> None:
        self.size, self._trusted = whole("size", size, 1, MOST_VARIABLES), trusted
        self.unknowns = 0
        self.constraints: list[Constraint] = []
        self._normalisation: tuple[Constraint, Affine] | None = None

    def scalar(self, *, at_least: float | None = None) -> Affine:
        """A new unknown number."""
        number = self.combination([ring(self.size).constant(1)])
        if at_least is not None:
            self.require(
                number - at_least, Module(Region(self.size), Space.up_to([self.size], [0]))
            )
        return number

    def combination(self, basis: Sequence[Polynomial]) -> Affine:
        """A new unknown linear combination of polynomials.

        >>> from lyapcore.sos import Program
        >>> p = lc.ODE("x' = 0").polynomial
        >>> Program(1).combination([p("x^2"), p("1 + x^4")])
        <polynomial affine in 2 unknowns>
        """
        basis = read_polynomials(basis, self.size)
        return Affine.sum([Affine.of(p, j) for p, j in zip(basis, self.new_unknowns(len(basis)))])

    def polynomial(self, region: Region, space: Space, *, without: Sequence[int] = ()) -> Affine:
        """A new unknown polynomial from the space, unchanged by the region's symmetries.

        It does not depend on the variables whose places are listed in `without`.

        >>> from lyapcore.sos import Program, Region, Space
        >>> Program(2).polynomial(Region(2), Space.up_to([2], [2]), without=[1])  # a + b x + c x^2
        <polynomial affine in 3 unknowns>
        """
        check_space(region, space)
        self._check(region)
        places = [whole("a variable's place", i, 0, self.size - 1) for i in without]
        monomials = basis_without(region, space, places)
        p = Affine(monomials, np.ones(len(monomials)), self.new_unknowns(len(monomials)))
        return p if self._trusted else p.averaged(region.mixers)

    def require(self, polynomial: Affine | Polynomial | float, module: Module) -> Constraint:
        """Require that a polynomial is nonnegative on a region, by lying in its module."""
        if not isinstance(module, Module):
            raise InputError(f"Expected a Module(region, squares), but got {module!r:.60}.")
        p, region = self._own(polynomial), module.region
        self._check(region)
        for g in () if self._trusted else region.symmetries:
            if g in region.group and not p.is_invariant(g):
                raise InputError(
                    f"The symmetry {spell_symmetry(g)} is false: it changes the polynomial that "
                    "must be nonnegative. Correct it, or leave it out of the region."
                )
        self.constraints.append(Constraint(p, module))
        return self.constraints[-1]

    def normalise(self, constraint: Constraint, value: Affine) -> None:
        """Fix the scale of a homogeneous program: the constraint's Gram traces sum to `value`.

        >>> from lyapcore.sos import Module, Program, Region, Space
        >>> program, p = Program(1), lc.ODE("x' = 0").polynomial("1 + x^2")
        >>> c = program.scalar()
        >>> constraint = program.require(c * p, Module(Region(1), Space.up_to([1], [1])))
        >>> program.normalise(constraint, 1)  # The Gram matrix is c I.
        >>> round(program.minimize(-c).value(c), 6)
        0.5
        """
        self._normalisation = constraint, self._number(value)

    def sdp(self, objective: Affine | float) -> SDP:
        """The SDP that minimises a number. Each constraint has its own run of rows.

        >>> from lyapcore.sos import Program
        >>> program = Program(1)
        >>> program.sdp(program.scalar(at_least=2))
        <SDP with 1 rows, 1 free variables, blocks (1,)>
        """
        if not self.constraints:
            raise InputError("The program has no constraints. Add one with `require`.")
        columns = [
            c.module.quotient.reduce(c.module.orbit_sums(c.polynomial, self.unknowns))
            for c in self.constraints
        ]
        if self._normalisation:
            columns.append(csr_array(self._coefficients(self._normalisation[1])[None]))
        affine = vstack(columns, format="csr")
        blocks, start = [], 0
        for c in self.constraints:
            traced = self._normalisation is not None and c is self._normalisation[0]
            blocks += [_placed(m, start, affine.shape[0], traced) for m in c.module.matrices]
            start += c.module.rows
        cost = self._coefficients(self._number(objective))[:-1]
        return SDP(tuple(blocks), -affine[:, :-1], affine[:, [-1]].toarray().ravel(), cost)

    def minimize(
        self,
        objective: Affine | float,
        *,
        solver: str = "builtin",
        bounded: bool = False,
        monitor: Callable[[Solution, float], bool | None] | None = None,
        checkpoint: Path | None = None,
        tolerance: float = 1e-9,
    ) -> Result:
        """Solve the program. On a region known to be `bounded`, facial reduction is skipped.

        `monitor` sees each iterate with its error, and ends the solve by returning True.
        """
        sdp = self.sdp(objective)

        def error(solution: Solution) -> float:
            return float(abs(sdp.residual(solution.grams, solution.free)).sum())

        solution = solve(
            sdp,
            solver=solver,
            faces=not bounded,
            monitor=monitor and (lambda iterate: monitor(iterate, error(iterate))),
            checkpoint=checkpoint,
            tolerance=tolerance,
        )
        return Result(self, solution, error(solution))

    def new_unknowns(self, count: int) -> np.ndarray:
        """Reserve unknowns, and return their indices."""
        self.unknowns += count
        return np.arange(self.unknowns - count, self.unknowns)

    def _check(self, region: Region) -> None:
        if region.size != self.size:
            raise InputError(
                f"The region has {region.size} variables, and the program {self.size}."
            )
        if region.symmetries and not self._trusted:
            read_symmetries(region.symmetries, self.size, region.inequalities, region.equalities)

    def _own(self, given: object) -> Affine:
        p = Affine.given(given, self.size)
        if not np.isfinite(p.coefficients).all():
            raise InputError("A coefficient is infinite, or is not a number.")
        if (p.unknowns >= self.unknowns).any():
            raise InputError("The polynomial has unknowns of another program.")
        return p

    def _number(self, given: object) -> Affine:
        p = self._own(given)
        if p.exponents[p.coefficients != 0].any():
            raise InputError(
                "Expected a number, known or unknown, but it depends on the variables."
            )
        return p

    def _coefficients(self, number: Affine) -> Floats:
        width = self.unknowns + 1
        return np.bincount(number.unknowns % width, number.coefficients, width).astype(float)


@dataclass(frozen=True, repr=False)
class Result:
    """A solver's answer in the program's terms. It is floating point, and so no proof.

    `error` sums the sizes of the coefficients by which the identities fail.

    >>> from lyapcore.sos import Module, Program, Region, Space
    >>> program, p = Program(1), lc.ODE("x' = 0").polynomial("2x - x^2")
    >>> B = program.scalar()
    >>> constraint = program.require(B - p, Module(Region(1), Space.up_to([1], [1])))
    >>> result = program.minimize(B)
    >>> round(result.value(B), 6)
    1.0
    >>> result.grams(constraint)[0].round(4).tolist()  # B - p = (1 - x)^2
    [[1.0, -1.0], [-1.0, 1.0]]
    """

    program: Program
    solution: Solution
    error: float

    @property
    def outcome(self) -> Outcome:
        return self.solution.outcome

    def value(self, number: Affine | float) -> float:
        """The value that the solution gives to an unknown number."""
        return float(Affine.given(number, self.program.size).at(self.solution.free)[1].sum())

    def grams(self, constraint: Constraint) -> tuple[Floats, ...]:
        """The Gram matrix of each block of the constraint's module."""
        constraints = self.program.constraints
        start = sum(len(c.module.blocks) for c in constraints[: constraints.index(constraint)])
        return self.solution.grams[start : start + len(constraint.module.blocks)]

    def difference(self, constraint: Constraint, free: Floats, grams: Sequence[Floats]) -> Floats:
        """The constraint's polynomial less its squares, as orbit sums, at any point."""
        module = constraint.module
        difference = module.orbit_sums(constraint.polynomial, len(free)) @ np.append(free, 1.0)
        for block, gram in zip(module.blocks, grams):
            difference -= block.orbit_sums @ gram.ravel()
        return difference

    def __repr__(self) -> str:
        return f"<{self.outcome} solution, objective {self.solution.objective:.7g}>"


def _placed(matrix: csr_array, start: int, rows: int, traced: bool) -> csr_array:
    """A module's rows among all the rows; the last of those sums the traces."""
    size = int(np.sqrt(matrix.shape[1]))
    parts = [csr_array((start, size**2)), matrix]
    parts.append(csr_array((rows - start - matrix.shape[0] - traced, size**2)))
    if traced:
        parts.append(csr_array(np.eye(size).reshape(1, -1)))
    return vstack(parts, format="csr")
