"""Smaller sets of k-vectors that lose no exponent.

A restriction is a list of equalities that the flow preserves. Programs work modulo them, so V
keeps its degree but need only work on the smaller set. docs/checker.md has the proofs.
"""

import random
from collections.abc import Sequence
from itertools import combinations
from math import comb

from flint import fmpq, fmpq_mat

from lyapcore.algebra.compounds import contract, contract_twice, plucker
from lyapcore.algebra.polynomials import Polynomial, extend, from_terms, normalised, ring, total
from lyapcore.algebra.subspaces import coefficient_matrices, identity, kernel
from lyapcore.bounds.tangent import Piece, along_frame, compound, up_to_scale
from lyapcore.checker.multivectors import MOST_DIRECTIONS
from lyapcore.errors import InputError, NoBound
from lyapcore.proofs.certificate import Decomposition, Restriction
from lyapcore.proofs.minimum import Minimum
from lyapcore.regions.scaled import ScaledSystem
from lyapcore.sdp import Outcome
from lyapcore.sos import Module, Region, Space

MOST_MONOMIALS = 2000
"""Limits the search for conserved quantities, and the proof that their gradients never vanish."""


def restricted(
    scaled: ScaledSystem, k: int, names: Sequence[str]
) -> tuple[list[Piece], Restriction]:
    """The pieces that stand for all k-vectors, and what the checker needs to rebuild them.

    Raises NoBound if the system lacks what one of the named restrictions needs.
    """
    n = scaled.system.dimension
    if n > MOST_DIRECTIONS:
        raise InputError(
            f"restrict needs at most {MOST_DIRECTIONS} variables, not {n}; leave it out."
        )
    blades = "decomposable" in names or "isotropic" in names
    form, integrals, independence = None, None, None
    if "isotropic" in names:
        form = symplectic_form(scaled)
        k = min(k, n - k)  # A coisotropic blade is the complement of an isotropic one.
    if "conserved" in names:
        integrals, independence = regular_integrals(scaled)
    gradients = [_gradient(scaled, H) for H in integrals or ()]

    pieces = []
    # A k-vector is a tangent one, plus tangent ones of lower order times transverse directions.
    for j in range(min(k, n - len(gradients)), max(k - len(gradients), 0) - 1, -1):
        size = scaled.size + comb(n, j)
        y = dict(zip(combinations(range(n), j), ring(size).gens()[scaled.size :]))
        relations = plucker(y, n) if blades else []
        if form is not None:
            relations += contract_twice(form, y).values()
        for gradient in gradients:
            relations += contract([extend(p, size) for p in gradient], y).values()
        distinct = {up_to_scale(p): normalised(p) for p in relations if p}
        A = tuple(map(tuple, compound(scaled, j)))
        pieces.append(Piece(j, identity(len(y)), tuple(range(len(y))), A, (*distinct.values(),)))
    return pieces, Restriction(
        blades=blades, form=form, independence=independence, conserved=integrals
    )


def symplectic_form(scaled: ScaledSystem) -> fmpq_mat:
    """A constant, invertible, antisymmetric matrix whose product with Df is symmetric."""
    n = scaled.system.dimension
    basis = [fmpq_mat(n, n) for _ in range(comb(n, 2))]
    for E, (i, j) in zip(basis, combinations(range(n), 2)):
        E[i, j], E[j, i] = 1, -1
    matrices = coefficient_matrices(compound(scaled, 1)).values()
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


def regular_integrals(scaled: ScaledSystem) -> tuple[list[Polynomial], Decomposition]:
    """Conserved polynomials, with evidence that their gradients are independent everywhere."""
    if not scaled.system.lift.is_polynomial:
        raise NoBound("The restriction 'conserved' needs polynomial equations; leave it out.")
    chosen, decomposition = list[Polynomial](), None
    for H in _integrals(scaled) if scaled.boxed else ():
        gradients = [_gradient(scaled, G) for G in (*chosen, H)]
        top = {tuple(range(scaled.system.dimension)): ring(scaled.size).constant(1)}
        for gradient in gradients:
            top = contract(gradient, top)
        if proof := _positive(total([p**2 for p in top.values()], scaled.size), scaled):
            chosen, decomposition = [*chosen, H], proof
    if decomposition is None:
        raise NoBound(
            "The restriction 'conserved' needs a conserved polynomial whose gradient vanishes "
            "nowhere in a bounded domain, and none was found; leave it out."
        )
    return chosen, decomposition


def _integrals(scaled: ScaledSystem) -> list[Polynomial]:
    """The conserved constraints, then the other conserved polynomials of low degree."""
    constraints = scaled.region.equalities + scaled.region.inequalities
    found = [p for p in constraints if not scaled.law.change(p)]
    space = Space.up_to([scaled.size], [scaled.law.degree_of_change(2)])
    if space.dimension <= MOST_MONOMIALS // 4:
        basis = [from_terms(m[None], [1]) for m in space.monomials()[1:]]
        changes = [scaled.law.change(p).to_dict() for p in basis]
        monomials = list(set().union(*changes))
        for solution in kernel([[change.get(m, 0) for m in monomials] for change in changes]):
            found.append(normalised(total([c * p for c, p in zip(solution, basis)], scaled.size)))
    return found


def _gradient(scaled: ScaledSystem, H: Polynomial) -> list[Polynomial]:
    """In the units of the tangent vectors, on which it acts."""
    return list(
        along_frame(scaled, [[H.derivative(i) for i in range(scaled.system.dimension)]])[0][0]
    )


def _positive(p: Polynomial, scaled: ScaledSystem) -> Decomposition | None:
    """Evidence that the polynomial is positive on the region, if a small one exists."""
    old, degree = scaled.region, max(1, (int(p.total_degree()) + 1) // 2)
    if not p or comb(scaled.size + 2 * degree, scaled.size) > MOST_MONOMIALS:
        return None
    symmetries = tuple(g for g in old.group if g.substitute(p) == p)
    region = Region(old.size, old.inequalities, old.equalities, symmetries)
    unit = max(map(abs, p.coeffs()), default=fmpq(1))
    least = Minimum(p / unit, Module(region, Space.up_to([old.size], [degree])))
    if least.result.outcome is not Outcome.OPTIMAL or least.value < 1e-6:
        return None
    _, error, decomposition = least.rounded(budget=least.value / 4)
    return decomposition * unit if error < least.value / 2 else None
