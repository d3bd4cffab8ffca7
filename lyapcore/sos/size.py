"""The size of a module's SDP, counted without building it."""

from math import ceil, sqrt

import numpy as np
from scipy.linalg import null_space

from lyapcore.algebra.monomials import Space
from lyapcore.algebra.polynomials import Floats, terms
from lyapcore.progress import in_time
from lyapcore.sos.quotient import Quotient
from lyapcore.sos.region import Region

MOST_FORMS = 20_000
MOST_BLOCKS = 10
"""How many blocks of equal order stand for those into which a Gram matrix splits."""


def estimate(region: Region, squares: Space) -> tuple[int, list[int]]:
    """About how many rows Module(region, squares) has, and the orders of its blocks."""
    rows = _traces(region, squares.products().filled()).mean()
    commutant = np.square(_traces(region, squares)).mean()
    count = min(len(region.group), MOST_BLOCKS)
    # Multipliers of inequalities are smaller; half of the first Gram matrix covers each.
    orders = [ceil(sqrt(commutant / count))] * count
    return round(rows), orders + [ceil(orders[0] / 2)] * count * len(region.inequalities)


def _traces(region: Region, space: Space) -> Floats:
    """The trace of each group element on the space modulo the equalities, by Molien's series."""
    traces = np.zeros(len(region.group))
    series = [_series(region, space, i) for i in range(len(space.sizes))]
    for degree in space.degrees:
        traces += np.prod([s[d] for s, d in zip(series, degree)], axis=0)
    return traces


def _series(region: Region, space: Space, index: int) -> Floats:
    """The traces on the forms of each degree in one group of variables."""
    run, top = space.runs[index], max(d[index] for d in space.degrees)
    size = space.sizes[index]
    linear, degrees, forms = [np.zeros(size)], [], []
    for h in region.equalities:
        exponents, coefficients = terms(h)
        if exponents[:, run].sum() == exponents.sum() and space.multipliers(h).dimension:
            if (exponents.sum(axis=1) == 1).all():
                linear.append(coefficients @ exponents[:, run])
            elif index and np.ptp(exponents.sum(axis=1)) == 0:
                forms.append(h)
            else:
                degrees.append(int(h.total_degree()))
    basis = null_space(np.array(linear))
    sources, signs = (table[:, run] for table in region.arrays)
    matrices = basis.T @ (signs[..., None] * basis[sources - run.start])
    powers = [
        np.linalg.matrix_power(matrices, j).trace(axis1=1, axis2=2) for j in in_time(range(top + 1))
    ]
    series = np.ones((top + 1, len(matrices)))
    for d in range(1, top + 1):
        series[d] = sum(powers[j] * series[d - j] for j in range(1, d + 1)) / d
    for d in range(2, top + 1) if forms else ():
        series[d] *= _forms_left(region, space, index, d) / series[d, 0]
    for degree in degrees[: max(size - 1, 1)]:
        series[degree:] = series[degree:] - series[: max(top + 1 - degree, 0)]
    return series


def _forms_left(region: Region, space: Space, index: int, degree: int) -> int:
    """Count forms modulo relations that depend on each other, as Plücker's do, by elimination."""
    forms = space.having([tuple(degree * (i == index) for i in range(len(space.sizes)))])
    if forms.dimension > MOST_FORMS:
        return forms.dimension
    return len(Quotient(Region(region.size, (), region.equalities), forms).basis)
