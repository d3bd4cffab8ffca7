"""Programs in just the first so many coordinates, which are put in their box before the rest."""

from collections.abc import Sequence
from dataclasses import replace

from lyapcore.algebra.polynomials import Polynomial, from_terms, normalised, total
from lyapcore.sos import Module, Region, Space
from lyapcore.sos.quotient import basis_without


def reach(p: Polynomial) -> int:
    """How many leading coordinates a polynomial needs."""
    return max((i + 1 for i, e in enumerate(p.degrees()) if e > 0), default=0)


def module_among(region: Region, degree: int, count: int) -> Module:
    """For polynomials of this degree in so many coordinates."""
    return Module(_within(region, count), _space(region.size, (degree + 1) // 2, count))


def invariants(
    region: Region, degree: int, count: int, without: Sequence[int] = ()
) -> list[Polynomial]:
    """A basis of the symmetric polynomials of this degree in so many coordinates."""
    monomials = basis_without(_within(region, count), _space(region.size, degree, count), without)
    orbits = [[g.substitute(from_terms(m[None], [1])) for g in region.mixers] for m in monomials]
    return [normalised(total(orbit, region.size)) for orbit in orbits]


def _within(region: Region, count: int) -> Region:
    if count == region.size:
        return region
    return replace(
        region,
        inequalities=tuple(g for g in region.inequalities if reach(g) <= count),
        equalities=tuple(h for h in region.equalities if reach(h) <= count),
    )


def _space(size: int, degree: int, count: int) -> Space:
    if count == size:
        return Space.up_to([size], [degree])
    return Space.up_to([count, size - count], [degree, 0])
