"""Coordinates for invariant polynomials modulo the equalities of a region."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.sparse.linalg import SuperLU, splu

from lyapcore.algebra.elimination import eliminate
from lyapcore.algebra.monomials import Codes, MonomialIndex, Space, act, encode, sign_classes
from lyapcore.algebra.polynomials import Exponents, Floats, Indices, Polynomial, terms
from lyapcore.errors import InputError, Stalled
from lyapcore.progress import in_time
from lyapcore.sos.region import Region

Multiple = tuple[Polynomial, Exponents, Floats]
"""An equality, with the monomials and coefficients of its multiplier."""


class Quotient:
    """The group averages of the polynomials in a space, as functions on the region.

    An average has one coordinate for each orbit of monomials: the signed sum of the orbit's
    coefficients. Multiples of the equalities then remove the orbits of lowest degree. On a sphere
    that makes every polynomial homogeneous, and no multiplier is left to solve for.
    """

    def __init__(self, region: Region, space: Space) -> None:
        monomials = space.monomials()
        self._region, self._table = region, MonomialIndex(monomials)
        self._find_orbits(monomials)
        self._multiples = [
            (h, self._invariant_multipliers(h, space)) for h in region.distinct(region.equalities)
        ]
        relations = vstack(
            [csr_array((0, len(self._representatives)))]
            + [self._multiples_of(h, multipliers).T for h, multipliers in self._multiples],
            format="csr",
        )
        self._elimination = eliminate(relations, prefer_last=False)
        self._used = relations[self._elimination.used]

    @property
    def basis(self) -> Exponents:
        """Monomials whose averages are a basis."""
        return self._representatives[self._elimination.kept]

    def orbit_sums(self, codes: Codes, values: Floats, columns: Indices, width: int) -> csr_array:
        """Add terms up by orbit, with a column for each of `width` polynomials."""
        places = self._table.find(codes)
        if (places < 0).any():
            raise InputError(
                "A polynomial has a higher degree than the squares that should represent it; "
                "raise the degree of the module."
            )
        live = self._signs[places] != 0
        places = places[live]
        return csr_array(
            (values[live] * self._signs[places], (self._orbits[places], columns[live])),
            shape=(len(self._representatives), width),
        )

    def reduce(self, orbit_sums: csr_array) -> csr_array:
        """Coordinates in the basis."""
        reduced = self._elimination.normal_form @ orbit_sums
        reduced.data[abs(reduced.data) < 1e-14 * abs(reduced.data).max(initial=0)] = 0
        reduced.eliminate_zeros()
        return reduced

    def divide(self, orbit_sums: Floats, step: float) -> tuple[list[Multiple], Floats]:
        """Take multiples of the equalities out of a polynomial, and return what remains.

        The multipliers' coefficients are whole multiples of `step`.
        """
        removed = self._elimination.removed
        ends = np.cumsum([len(monomials) for _, monomials in self._multiples], dtype=int)
        weights = np.zeros(ends.max(initial=0))
        if len(removed):
            exact = self._factors.solve(orbit_sums[removed])
            weights[self._elimination.used] = step * np.rint(exact / step)
        parts = np.split(weights, ends)
        multiples = [(h, m[w != 0], w[w != 0]) for (h, m), w in zip(self._multiples, parts)]
        return multiples, orbit_sums - weights[self._elimination.used] @ self._used

    @cached_property
    def _factors(self) -> SuperLU:
        try:
            return splu(self._used[:, self._elimination.removed].T.tocsc())
        except RuntimeError as error:  # The factor is singular.
            raise Stalled(
                "The equalities of this program are too nearly dependent for floating point. "
                "Try another degree, or split=False."
            ) from error

    def _find_orbits(self, monomials: Exponents) -> None:
        """Give each monomial its orbit and its sign there; the sign is 0 if it averages to 0."""
        even = np.flatnonzero(sign_classes(monomials, self._region.sign_changes) == 0)
        first, signs = even.copy(), np.ones(len(even), np.int8)
        cancels = np.zeros(len(even), bool)
        candidates = monomials[even]
        for g in in_time(self._region.mixers[1:]):
            codes, sign = act(g, candidates)
            image = self._table.find(codes)
            cancels |= (image == even) & (sign < 0)
            earlier = image < first
            first[earlier], signs[earlier] = image[earlier], sign[earlier]
        live = even[~cancels]
        representatives, orbits = np.unique(first[~cancels], return_inverse=True)
        self._representatives = monomials[representatives]
        self._orbits = np.zeros(len(monomials), np.intp)
        self._signs = np.zeros(len(monomials), np.int8)
        self._orbits[live], self._signs[live] = orbits, signs[~cancels]

    def _invariant_multipliers(self, h: Polynomial, space: Space) -> Exponents:
        monomials = space.multipliers(h).monomials()
        return monomials[sign_classes(monomials + terms(h)[0][0], self._region.sign_changes) == 0]

    def _multiples_of(self, h: Polynomial, multipliers: Exponents) -> csr_array:
        return self.orbit_sums(*products(h, multipliers), len(multipliers))


def basis_without(region: Region, space: Space, variables: Sequence[int]) -> Exponents:
    """A basis for the polynomials that are free of some variables, which the group permutes."""
    if variables:
        # Otherwise 1 might be represented by sin^2 + cos^2, and be left out with them.
        free = (h for h in region.equalities if all(h.degrees()[i] <= 0 for i in variables))
        region = replace(region, equalities=tuple(free))
    monomials = Quotient(region, space).basis
    return monomials[~monomials[:, list(variables)].any(axis=1)]


def products(p: Polynomial, monomials: Exponents) -> tuple[Codes, Floats, Indices]:
    """The terms of p times each monomial: their codes, values, and which monomial it was."""
    exponents, coefficients = terms(p)
    codes = encode(monomials)[:, None] + encode(exponents)
    count = len(monomials)
    return codes.ravel(), np.tile(coefficients, count), np.arange(count).repeat(len(p))
