"""Bounds on time averages, and the sphere projection programs C1 and C2 that are made of them.

On a bounded trajectory dV/dt averages to zero, so Phi + dV/dt <= B gives mean(Phi) <= B. A sum of
Lyapunov exponents is such a mean, over the dynamics of the state and a unit k-vector.
"""

from itertools import product

from flint import fmpq

from lyapcore.algebra.polynomials import Polynomial, ring
from lyapcore.bounds.settings import Settings
from lyapcore.bounds.solving import Formulation
from lyapcore.bounds.tangent import Bundle
from lyapcore.sos import Affine, Module, Program, Space


def average(
    bundle: Bundle, settings: Settings, Phi: Polynomial, unit: fmpq, degree: int = 0
) -> Formulation:
    """The least B with B - Phi - dV/dt >= 0. `unit` and `degree` are the size and degree of Phi."""
    program, V, V_dot, squares = _auxiliary_function(bundle, settings, degree)
    B = program.scalar()
    decrease = program.require(B - Phi / unit - V_dot, squares)
    return Formulation(
        bundle, program, V=V, objective=B, decrease=decrease, unit=unit, weight=fmpq(0)
    )


def exponent_sum(bundle: Bundle, settings: Settings) -> Formulation:
    """C1: M_k is the mean of Phi_k."""
    return average(bundle, settings, bundle.Phi[0], bundle.scaled.rate)


def dimension(bundle: Bundle, settings: Settings) -> Formulation:
    """C2: the least B >= 0 with (1 - B) Phi_k + B Phi_(k+1) + dV/dt <= 0."""
    program, V, V_dot, squares = _auxiliary_function(bundle, settings)
    B, unit = program.scalar(at_least=0), bundle.scaled.rate
    Psi = (1 - B) * bundle.Phi[0] + B * bundle.Phi[1]
    decrease = program.require(-Psi / unit - V_dot, squares)
    return Formulation(
        bundle, program, V=V, objective=B, decrease=decrease, unit=unit, rate=fmpq(0)
    )


def _auxiliary_function(
    bundle: Bundle, settings: Settings, observable_degree: int = 0
) -> tuple[Program, Affine, Affine, Module]:
    """A new program, its V, dV/dt along z' = A z - Phi z, and the squares for the inequality."""
    functions, squares = spaces(bundle, settings, observable_degree)
    program, n = Program(bundle.region.size, trusted=True), bundle.scaled.size
    V = program.polynomial(bundle.region, functions, without=bundle.law.lost)
    rates = [Phi for Phi, size in zip(bundle.Phi, bundle.sizes[1:]) for _ in range(size)]
    z, Az = ring(program.size).gens()[n:], bundle.law.field[n:]
    projected = bundle.scaled.law.joined([a - Phi * zi for a, Phi, zi in zip(Az, rates, z)])
    return program, V, projected.change(V) / bundle.scaled.rate, Module(bundle.region, squares)


def spaces(bundle: Bundle, settings: Settings, observable_degree: int = 0) -> tuple[Space, Space]:
    """The space for V, and the space whose squares reach every term of the inequality.

    V is even in each tangent vector, so only even degrees count. A piece of rank 1 is a single
    point up to sign, on which V need not depend.
    """
    wide = [piece.rank > 1 for piece in bundle.factors]
    nu_z = settings.tangent_degree // 2 if any(wide) else 0
    cap = settings.degree + 2 * nu_z if settings.total_degree is None else settings.total_degree

    def tangent(top: int, narrow: int) -> list[tuple[int, ...]]:
        ranges = [range(top + 1) if w else [narrow] for w in wide]
        return [d for d in product(*ranges) if sum(b for b, w in zip(d, wide) if w) <= top]

    functions, squares = set(), set()
    for half in range(min(nu_z, cap // 2) + 1):
        nu_x = min(settings.degree, cap - 2 * half)
        reach = (max(bundle.scaled.law.degree_of_change(nu_x), observable_degree) + 1) // 2
        functions |= {(a, *(2 * b for b in d)) for a in range(nu_x + 1) for d in tangent(half, 0)}
        squares |= {(a, *d) for a in range(reach + 1) for d in tangent(half + 1, 1)}
    top = tuple(map(max, zip(*squares)))
    if top in squares:
        # On a sphere, a polynomial of the top degree's parity is a form of that degree.
        squares = {d for d in squares if d[1:] == top[1:]}
    return Space(bundle.sizes, frozenset(functions)), Space(bundle.sizes, frozenset(squares))
