"""Truncated quadratic modules: sums of squares on a region, as blocks of an SDP."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array, vstack

from lyapcore.algebra.elimination import eliminate
from lyapcore.algebra.irreducibles import partner_bases
from lyapcore.algebra.monomials import MonomialIndex, Space, encode
from lyapcore.algebra.polynomials import Exponents, Polynomial, from_terms, normalised, ring, terms
from lyapcore.errors import InputError
from lyapcore.progress import in_time
from lyapcore.sos.affine import Affine
from lyapcore.sos.quotient import Quotient, products
from lyapcore.sos.region import Region


@dataclass(frozen=True, repr=False)
class Block:
    """The term constraint * b' X b, where b = combinations @ monomials and X is a Gram matrix."""

    constraint: Polynomial
    monomials: Exponents
    combinations: csr_array
    orbit_sums: csr_array

    @property
    def size(self) -> int:
        return int(self.combinations.shape[0])

    @property
    def basis(self) -> list[Polynomial]:
        """The polynomials b."""
        rows = self.combinations
        return [
            from_terms(self.monomials[rows.indices[a:b]], [int(c) for c in rows.data[a:b]])
            for a, b in pairwise(rows.indptr)
        ]

    def __repr__(self) -> str:
        return f"<Gram block of order {self.size}>"


class Module:
    """The polynomials s_0 + sum of s_i g_i + multiples of the equalities, on a region g_i >= 0.

    s_0 is a sum of squares of polynomials from `squares`, and each s_i g_i has no higher degree.
    Constraints may involve the first group of variables to any degree; only equalities may involve
    the others. Everything is taken modulo the equalities and averaged over the region's group.
    """

    def __init__(self, region: Region, squares: Space) -> None:
        check_space(region, squares)
        self.region = region
        self.quotient = Quotient(region, squares.products().filled())
        constraints = [ring(region.size).constant(1), *region.distinct(region.inequalities)]
        self.blocks = [block for g in constraints for block in self._blocks(g, squares)]
        self.matrices = tuple(
            self.quotient.reduce(block.orbit_sums) for block in in_time(self.blocks)
        )

    @property
    def rows(self) -> int:
        return len(self.quotient.basis)

    def orbit_sums(self, p: Affine, unknowns: int) -> csr_array:
        """A column for each unknown of `p`, then one for its known part."""
        columns = p.unknowns % (unknowns + 1)
        return self.quotient.orbit_sums(encode(p.exponents), p.coefficients, columns, unknowns + 1)

    def _blocks(self, g: Polynomial, squares: Space) -> Iterator[Block]:
        drop = (int(g.total_degree()) + 1) // 2
        space = squares.having((d[0] - drop, *d[1:]) for d in squares.degrees if d[0] >= drop)
        if not space.dimension:
            return
        monomials = space.monomials()
        relations = self._relations(space, monomials)
        for combinations in partner_bases(monomials, self.region.stabiliser(g)):
            # Dependent polynomials would make every moment matrix singular.
            own = _components(relations, combinations)
            if len(kept := eliminate(own, prefer_last=True).kept):
                basis = combinations[kept]
                yield Block(g, monomials, basis, self._gram_terms(g, monomials, basis))

    def _relations(self, space: Space, monomials: Exponents) -> csr_array:
        """The multiples of the equalities that lie in the space, as rows over its monomials."""
        table, rows = MonomialIndex(monomials), [csr_array((0, len(monomials)))]
        for h in map(normalised, self.region.equalities):
            multipliers = space.multipliers(h).monomials()
            codes, values, which = products(h, multipliers)
            shape = (len(multipliers), len(monomials))
            rows.append(csr_array((values, (which, table.find(codes))), shape=shape))
        return vstack(rows, format="csr")

    def _gram_terms(self, g: Polynomial, monomials: Exponents, basis: csr_array) -> csr_array:
        """Where each entry in the upper triangle of the Gram matrix goes."""
        size, entries = basis.shape[0], basis.tocoo()
        a, b = np.nonzero(entries.row[:, None] <= entries.row)
        codes = encode(monomials)[entries.col]
        values = entries.data[a] * entries.data[b] * (1 + (entries.row[a] < entries.row[b]))
        columns = entries.row[a] * size + entries.row[b]
        exponents, coefficients = terms(g)
        return sum(
            self.quotient.orbit_sums(codes[a] + codes[b] + code, c * values, columns, size * size)
            for code, c in in_time(zip(encode(exponents), coefficients))
        )


def check_space(region: object, space: object) -> None:
    if not (isinstance(region, Region) and isinstance(space, Space)):
        raise InputError(
            f"Expected a Region and a Space, but got {region!r:.40} and {space!r:.40}."
        )
    if sum(space.sizes) != region.size:
        raise InputError(
            f"The region has {region.size} variables and the space {sum(space.sizes)}. "
            f"Give a space such as Space.up_to([{region.size}], [2])."
        )


def _components(vectors: csr_array, basis: csr_array) -> csr_array:
    """The coordinates of each row's orthogonal projection on the span of the basis."""
    if not vectors.shape[0]:
        return csr_array((0, basis.shape[0]))
    return vectors @ basis.T @ csr_array(np.linalg.inv((basis @ basis.T).toarray()))
