"""Smaller sets of k-vectors that lose no exponent.

A restriction is a list of equalities that the flow preserves. Programs work modulo them, so V
keeps its degree but need only work on the smaller set. docs/restrictions.md has the proofs.
"""

import random
from collections.abc import Sequence
from itertools import combinations
from math import comb
from typing import Any

from flint import fmpq, fmpq_mat

from lyapcore.algebra.exterior import contract, contract_twice, plucker
from lyapcore.algebra.polynomials import (
    Polynomial,
    extend,
    from_terms,
    lie_derivative,
    normalised,
    ring,
    total,
)
from lyapcore.algebra.subspaces import coefficient_matrices, identity, kernel
from lyapcore.bounds.result import NoBound
from lyapcore.bounds.stage import Stage
from lyapcore.bounds.tangent import Piece, compound, tangent_scale
from lyapcore.certificates.restrictions import MOST_DIRECTIONS
from lyapcore.certificates.rounding import Rounding
from lyapcore.certificates.witness import Witness
from lyapcore.errors import InputError
from lyapcore.sdp import Outcome
from lyapcore.sos import Module, Program, Region, Space

MOST_MONOMIALS = 2000
"""Limits the search for conserved quantities, and the proof that their gradients never vanish."""


def restricted(stage: Stage, k: int, names: Sequence[str]) -> tuple[list[Piece], dict[str, Any]]:
    """The pieces that stand for all k-vectors, and what the checker needs to rebuild them.

    Raises NoBound if the system lacks what one of the named restrictions needs.
    """
    n, statement = stage.system.dimension, dict[str, Any]()
    if n > MOST_DIRECTIONS:
        raise InputError(
            f"restrict needs at most {MOST_DIRECTIONS} variables, not {n}; leave it out."
        )
    statement["blades"] = "decomposable" in names or "isotropic" in names
    form, gradients = None, []
    if "isotropic" in names:
        statement["form"] = form = symplectic_form(stage)
        k = min(k, n - k)  # A coisotropic blade is the complement of an isotropic one.
    if "conserved" in names:
        integrals, statement["independence"] = regular_integrals(stage)
        statement["conserved"] = integrals
        gradients = [_gradient(stage, H) for H in integrals]

    pieces = []
    # A k-vector is a tangent one, plus tangent ones of lower order times transverse directions.
    for j in range(min(k, n - len(gradients)), max(k - len(gradients), 0) - 1, -1):
        size = stage.size + comb(n, j)
        y = dict(zip(combinations(range(n), j), ring(size).gens()[stage.size :]))
        relations = plucker(y, n) if statement["blades"] else []
        if form is not None:
            relations += contract_twice(form, y).values()
        for gradient in gradients:
            relations += contract([extend(p, size) for p in gradient], y).values()
        distinct = {str(p / p.leading_coefficient()): normalised(p) for p in relations if p}
        A = tuple(map(tuple, compound(stage, j)))
        pieces.append(Piece(j, identity(len(y)), tuple(range(len(y))), A, (*distinct.values(),)))
    return pieces, statement


def symplectic_form(stage: Stage) -> fmpq_mat:
    """A constant, invertible, antisymmetric matrix whose product with Df is symmetric."""
    n = stage.system.dimension
    basis = [fmpq_mat(n, n) for _ in range(comb(n, 2))]
    for E, (i, j) in zip(basis, combinations(range(n), 2)):
        E[i, j], E[j, i] = 1, -1
    matrices = coefficient_matrices(compound(stage, 1)).values()
    faults = [[c for M in matrices for c in (E * M + M.transpose() * E).entries()] for E in basis]
    solutions, rng = kernel(faults), random.Random(0)
    for attempt in range(4):
        form = fmpq_mat(n, n)
        for solution in solutions:
            weight = rng.randint(1, 99) if attempt else 1
            form = sum((weight * c * E for c, E in zip(solution, basis)), form)
        if form.det() != 0:
            return form / max(form.entries())
    raise NoBound("The restriction 'isotropic' needs a Hamiltonian system; leave it out.")


def regular_integrals(stage: Stage) -> tuple[list[Polynomial], Witness]:
    """Conserved polynomials, with a witness that their gradients are independent everywhere."""
    chosen, witness = list[Polynomial](), None
    for H in _integrals(stage) if stage.boxed else ():
        gradients = [_gradient(stage, G) for G in (*chosen, H)]
        top = {tuple(range(stage.system.dimension)): ring(stage.size).constant(1)}
        for gradient in gradients:
            top = contract(gradient, top)
        if proof := _positive(total([p**2 for p in top.values()], stage.size), stage):
            chosen, witness = [*chosen, H], proof
    if witness is None:
        raise NoBound(
            "The restriction 'conserved' needs a conserved polynomial whose gradient vanishes "
            "nowhere in a bounded domain, and none was found; leave it out."
        )
    return chosen, witness


def _integrals(stage: Stage) -> list[Polynomial]:
    """The conserved constraints, then the other conserved polynomials of low degree."""
    constraints = stage.region.equalities + stage.region.inequalities
    found = [p for p in constraints if not lie_derivative(p, stage.field)]
    space = Space.up_to([stage.size], [stage.growth + 2])
    if space.dimension <= MOST_MONOMIALS // 4:
        basis = [from_terms(m[None], [1]) for m in space.monomials()[1:]]
        changes = [lie_derivative(p, stage.field).to_dict() for p in basis]
        monomials = list(set().union(*changes))
        for solution in kernel([[change.get(m, 0) for m in monomials] for change in changes]):
            found.append(normalised(total([c * p for c, p in zip(solution, basis)], stage.size)))
    return found


def _gradient(stage: Stage, H: Polynomial) -> list[Polynomial]:
    """In the units of the tangent vectors, on which it acts."""
    return [H.derivative(i) * s for i, s in enumerate(tangent_scale(stage))]


def _positive(p: Polynomial, stage: Stage) -> Witness | None:
    """A witness that the polynomial is positive on the region, if a small one exists."""
    old, degree = stage.region, max(1, (int(p.total_degree()) + 1) // 2)
    if not p or comb(stage.size + 2 * degree, stage.size) > MOST_MONOMIALS:
        return None
    symmetries = tuple(g for g in old.group if g.substitute(p) == p)
    region = Region(old.size, old.inequalities, old.equalities, symmetries)
    program, unit = Program(stage.size), max(map(abs, p.coeffs()), default=fmpq(1))
    t = program.scalar()
    constraint = program.require(p / unit - t, Module(region, Space.up_to([old.size], [degree])))
    result = program.minimize(-t, bounded=True)
    if result.outcome is not Outcome.OPTIMAL or result.value(t) < 1e-6:
        return None
    rounding = Rounding(result, budget=result.value(t) / 4)
    return rounding.witness(constraint) * unit if rounding.error < result.value(t) / 2 else None
